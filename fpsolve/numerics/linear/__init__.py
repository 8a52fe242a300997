"""Banded and sparse linear solves."""
