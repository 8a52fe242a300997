"""The solver for a world of N states, whose belief has N − 1 dimensions.

Equation   `equation`
Plan       `pilot` finds where the belief goes, `axes` and `plan` fit a lattice to that, and
           `resolution` makes it finer until the answers agree
Evolve     `lattice` (`rotated` or `ordered`) has the nodes, `generator` the rates between them, and
           `evolution` their flow
Read off   `interrogation` (with `choices`), `densities` (with `negatives`), and `passage` (with
           `exits`, `response_times` and `slow_mode`)

Some problems need no lattice. `gaussian` and `fourier` have the choices of a linear observer,
`line` (with `corridors` and `corridor_law`) the responses of a static belief on one channel,
`symmetric` those of a symmetric world, and `single` follows one observer.
"""
