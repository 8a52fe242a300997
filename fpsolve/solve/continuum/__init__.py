"""The solvers for a continuum of states."""
