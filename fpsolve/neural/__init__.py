"""Populations of neurons whose firing rates carry out an observer's computation.

There is one population for each state of the world, and the most active one is the choice.
"""

from .circuits import Linear, Nonlinear, UnstableCircuitWarning

__all__ = ["Linear", "Nonlinear", "UnstableCircuitWarning"]
