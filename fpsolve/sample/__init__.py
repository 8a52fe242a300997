"""The same questions, answered by simulating the stochastic differential equation.

The sampler shares the model classes with the solver and nothing else, so each checks the other.
"""

from .continuum.questions import track
from .questions import free_response, interrogate, paths, stationary
from .since_switch import since_switch

__all__ = ["free_response", "interrogate", "paths", "since_switch", "stationary", "track"]
