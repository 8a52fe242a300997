"""Grids, fluxes, quadrature, and what is read from a grid."""
