"""The solver for a scalar belief: equation → plan → evolve → read off.

`equation` and `start` state the problem. `planning` holds every heuristic, and makes a `plan`.
`evolve` runs a plan. Each question's module reads its answer from the run, with an estimate of
the error, and `resolution` decides whether to go round again. `special` has the cases that leave
this path.
"""
