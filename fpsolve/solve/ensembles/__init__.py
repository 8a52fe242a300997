"""The solver for worlds whose pulses are random: `Discrete` and `Poisson`.

Each is a Markov `chain` on the belief and the state. A `Discrete` world takes `steps`, on a
`lattice` if noise or the observations smooth the belief, and on `atoms` if not. A `Poisson` world
has a generator, in `clicks`, on the elements of `click_mesh`. `resolution` repeats a solve ever
more finely, and `questions` and `responses` read off.
"""
