"""The same questions, answered by simulating the stochastic differential equation or the pulses.

The sampler shares the model with the solver (coefficients, breaks in time, the observer's flow)
and the classes of results. It shares no grid or integrator, so each checks the other's numerics.
"""

from .continuum.questions import track
from .histories import schedules
from .mixture import mixture
from .pulsed.stimuli import pulses
from .questions import free_response, interrogate, paths, stationary
from .since_switch import since_switch

__all__ = [
    "free_response",
    "interrogate",
    "mixture",
    "paths",
    "pulses",
    "schedules",
    "since_switch",
    "stationary",
    "track",
]
