"""First-passage densities far from their peaks, where only the logarithm has digits.

The main solve's error is absolute. `bulk` keeps its densities positive and plausible below that
error, at no cost. `deep` solves again with relative errors, when a logarithm is asked for.
"""
