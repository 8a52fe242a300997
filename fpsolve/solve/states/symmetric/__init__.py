"""The responses of the ideal observer of a symmetric world, by symmetric polynomials.

The chance of no response by a time t is a function of the belief that does not change when the
states are permuted, and it hardly feels more than two or three of them at once. So a hundred
products of sums Σ_i φ(y_i) do the work of a lattice of a million nodes, whatever the number of
states.

`race` is the equation, `basis` has the functions, `points` their inner product, and `modes` solves
the backward equation by Galerkin's method.
"""
