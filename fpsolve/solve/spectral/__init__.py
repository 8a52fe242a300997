"""Problems in which everything is smooth, by Galerkin's polynomials.

A dozen or two polynomials then do the work of hundreds of cells, so this is tried first.
`choices` answers an interrogation. For a passage between two thresholds, `plan`
chooses the degree and the panels of time, `evolve` runs them, `errors` compares two runs, and
`responses` repeats that until they agree. A search takes its plans from `nearby` models.
Whatever it cannot show to be right is left to the finite volumes, as are its far `tails`.
"""
