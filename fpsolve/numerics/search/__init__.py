"""Maxima of functions whose values are costly."""
