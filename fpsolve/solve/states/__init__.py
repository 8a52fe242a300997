"""The solver for a world of N states, whose belief has N − 1 dimensions.

Equation   `equation`
Plan       `pilot` finds where the belief goes, `axes` and `plan` fit a lattice to that, and
           `resolution` makes it finer until the answers agree
Evolve     `lattice` (`rotated` or `ordered`) gives the generator, and `evolution` its flow
Read off   `interrogation` (with `choices`), `densities`, and `passage` (with `response_times`)

`single` follows one observer, and needs no lattice.
"""
