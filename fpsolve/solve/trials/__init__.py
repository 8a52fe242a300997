"""The solver for many trials, each with its own stimulus and its own time.

The trials share their operators, so all move together as rows of one matrix. `equation` states the
problem and `epochs` the stimuli; `plan` chooses the domain and the polynomials, and `panels` cuts
time; `evolve` runs them; `interrogation` and `responses` read off; and `resolution` repeats that
more finely for the trials that need it. Any that are left go to the finite volumes, one by one.
"""
