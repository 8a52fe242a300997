"""A drift or a start that is drawn on each trial: the mean of the answers at its single values.

`quadrature` finds the values and their weights, `distances` says how far two rules are apart, and
`questions` puts the answers together. `trials` does the same for a list of stimuli.
"""
