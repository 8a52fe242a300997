"""The solver for given pulses.

`problem` states a question, and `course` hands each trial to the cheapest method that meets the
tolerance: `exact` for a point or a Gaussian, `fixed_nodes` for a long run, `diffusing` for noise
between the pulses (on the batches of `trials`), and `carried` for anything. `interrogation`,
`responses` and `density` read off.
"""
