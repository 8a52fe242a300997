"""Grids, fluxes, linear solves and time stepping. Nothing here knows of decisions."""
