"""Checks of fpsolve against methods that share nothing with it. Not installed with the package."""
