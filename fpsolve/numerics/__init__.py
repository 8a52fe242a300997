"""Numerical methods that know nothing of decisions."""
