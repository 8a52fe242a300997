"""Decision-making in a world that changes, by the Fokker–Planck equation.

State a world, an observer and a question; get an answer to a tolerance, with its error.

>>> import fpsolve as fp
>>> round(float(fp.interrogate(fp.TwoState(drift=5), 1).accuracy), 5)
0.75387
"""

from .model.functions import Piecewise
from .model.observers import Bayesian, Bounded, Discounting, Leaky
from .model.schedule import Schedule
from .model.two_state import TwoState
from .numerics.refinement import ToleranceWarning
from .solve.free_response import free_response
from .solve.interrogation import interrogate
from .solve.stationary import stationary

__version__ = "0.1.0"
