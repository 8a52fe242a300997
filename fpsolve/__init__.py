"""Decision-making in a world that changes, by the Fokker–Planck equation.

State a world, an observer and a question; get an answer to a tolerance, with its error.

>>> import fpsolve as fp
>>> round(float(fp.interrogate(fp.TwoState(drift=5), 1).accuracy), 5)
0.75387
"""

from . import neural, sample
from .model.continuum import Continuum
from .model.functions import Piecewise
from .model.multi_state import MultiState
from .model.observers import Bayesian, Bounded, Discounting, Leaky
from .model.pulse_worlds import Discrete, Poisson
from .model.pulses import Pulses
from .model.readout import Readout
from .model.schedule import Schedule
from .model.trackers import DeltaRule
from .model.two_state import TwoState
from .numerics.refinement import ToleranceWarning
from .results.mixture import mixture
from .solve.inference import infer
from .solve.noise_free import noise_free
from .solve.questions import free_response, interrogate, since_switch, stationary
from .solve.track import track
from .study.cross_check import cross_check
from .study.divergence import kl_divergence
from .study.fitting.compare import compare
from .study.fitting.fit import fit
from .study.fitting.likelihood import likelihood
from .study.fitting.load import load_fit
from .study.sweep import sweep
from .study.tracking import best_learning_rate
from .study.tuning import best_leak, best_threshold, speed_accuracy

__version__ = "0.1.0"

__all__ = [
    "Bayesian",
    "Bounded",
    "Continuum",
    "DeltaRule",
    "Discounting",
    "Discrete",
    "Leaky",
    "MultiState",
    "Piecewise",
    "Poisson",
    "Pulses",
    "Readout",
    "Schedule",
    "ToleranceWarning",
    "TwoState",
    "best_leak",
    "best_learning_rate",
    "best_threshold",
    "compare",
    "cross_check",
    "fit",
    "free_response",
    "infer",
    "interrogate",
    "kl_divergence",
    "likelihood",
    "load_fit",
    "mixture",
    "neural",
    "noise_free",
    "sample",
    "since_switch",
    "speed_accuracy",
    "stationary",
    "sweep",
    "track",
]
