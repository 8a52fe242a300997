"""Random models, in the ranges that a fit to behaviour would visit.

Each family is drawn with noise 1 and thresholds near ±1, and then put into random units.
"""

from dataclasses import fields, is_dataclass, replace

import numpy as np

from .model import Model
from .shapes import Conflict, Growth, Hyperbola, Line, Weibull

#: Drift × threshold / noise², in most models and in the strong ones.
ORDINARY_DRIFT, STRONG_DRIFT = (0.1, 8), (8, 30)
#: The start's largest share of the way to a threshold.
OFF_CENTRE = 0.7
#: The most that discounting may cost on the way to a threshold, in nats: at e⁶ times the
#: time of free diffusion, a response already takes minutes.
HIGHEST_BARRIER = 6
#: Digits kept, so that a model can be read and typed again.
DIGITS = 4

#: The powers of length and of time in each field that has a unit.
_DIMENSIONS = {
    **dict.fromkeys(["height", "amplitude", "start", "wall"], (1, 0)),
    **dict.fromkeys(["drift", "steady", "speed"], (1, -1)),
    **dict.fromkeys(["time", "deadline", "delay"], (0, 1)),
    **dict.fromkeys(["leak", "hazard"], (0, -1)),
    "noise": (1, -0.5),
    "lapses": (0, np.array([0, 1])),
}


def _between(rng, low, high):
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random()


def _chance(rng, probability):
    return rng.random() < probability


def _decision_time(drift, distance=1.0):
    """Roughly that of a perfect integrator."""
    return distance**2 / np.hypot(1, drift * distance)


def _plain(rng, strong=0.25):
    """A perfect integrator between fixed thresholds, which the families vary."""
    drift = _between(rng, *(STRONG_DRIFT if _chance(rng, strong) else ORDINARY_DRIFT))
    lower = -_between(rng, 0.6, 1.6) if _chance(rng, 0.3) else -1.0
    start = rng.choice([lower, 1]) * rng.uniform(0, OFF_CENTRE) if _chance(rng, 0.7) else 0.0
    return Model(drift, 1.0, Line(lower), Line(1.0), start, prior=rng.choice([1, 0.5]))


def _shaped(model, shape, *parameters):
    lower, upper = (shape(side.height, *parameters) for side in (model.lower, model.upper))
    return replace(model, lower=lower, upper=upper)


def _collapse_time(rng, model):
    return _decision_time(model.drift) * _between(rng, 0.5, 10)


def _final_share(rng):
    return rng.uniform(0.1, 0.7) if _chance(rng, 0.5) else 0.0


def fixed(rng):
    model = _plain(rng, strong=0.4)
    return replace(model, lower=Line(-np.inf)) if _chance(rng, 0.2) else model


def linear(rng):
    model = fixed(rng)
    rate = rng.choice([-1, 0.5], p=[0.8, 0.2]) / _collapse_time(rng, model)
    lower = model.lower.height
    if np.isfinite(lower) and _chance(rng, 0.8):
        model = replace(model, lower=Line(lower, lower * rate))
    return replace(model, upper=Line(1.0, rate))


def weibull(rng):
    model = _plain(rng)
    shape = _between(rng, 0.3, 4)
    return _shaped(model, Weibull, _collapse_time(rng, model), shape, _final_share(rng))


def exponential(rng):
    model = _plain(rng)
    leak = rng.uniform(-1, 2) if _chance(rng, 0.3) else 0.0
    model = _shaped(model, Weibull, _collapse_time(rng, model), 1.0, _final_share(rng))
    return replace(model, leak=leak)


def hyperbolic(rng):
    model = _plain(rng)
    return _shaped(model, Hyperbola, _collapse_time(rng, model), _final_share(rng))


def growing(rng):
    model = _plain(rng, strong=0.1)
    time = _collapse_time(rng, model)
    if _chance(rng, 0.6):
        return _shaped(model, Weibull, time, 1.0, rng.uniform(1.2, 2))
    return _shaped(model, Growth, 4 * time)


def conflict(rng):
    """Around the published fits: drift 2.3, amplitude 0.27 and time 0.09 to 0.34 in these units."""
    amplitude = rng.choice([-1, 1]) * rng.uniform(0.1, 0.6)
    k = rng.choice([0.5, 1, 2, rng.uniform(0.5, 3)], p=[0.1, 0.2, 0.1, 0.6])
    drift = Conflict(_between(rng, 0.7, 6), amplitude, _between(rng, 0.03, 0.6), k)
    return replace(_plain(rng), drift=drift)


def leaky(rng):
    model = _plain(rng)
    return replace(model, leak=_between(rng, 0.1, HIGHEST_BARRIER))


def unstable(rng):
    return replace(_plain(rng), leak=-_between(rng, 0.1, 5))


def _switching(rng):
    model = _plain(rng, strong=0)
    rate = _between(rng, 0.02, 2) / _decision_time(model.drift)
    other = rate * _between(rng, 0.5, 2) if _chance(rng, 0.4) else rate
    return replace(model, hazard=(rate, other))


def switching_bayesian(rng):
    """The evidence is a log-likelihood ratio, so the unit of length is not free."""
    model = _switching(rng)
    height = _between(rng, 0.5, 5)
    model = _in_units(replace(model, drift=height / 2, observer="bayesian"), height, 1)
    reach = max(height, -model.lower.height)
    barrier = 4 * max(model.hazard) * (np.cosh(reach) - 1) / model.noise**2
    hazard = np.array(model.hazard) * min(1, HIGHEST_BARRIER / barrier)
    return replace(model, hazard=tuple(hazard))


def switching_leaky(rng):
    model = replace(_switching(rng), leak=_between(rng, 0.1, HIGHEST_BARRIER))
    one_sided = model.leak > 1 and model.drift < model.leak and _chance(rng, 0.4)
    return replace(model, lower=Line(-np.inf)) if one_sided else model


def switching_bounded(rng):
    model = _switching(rng)
    wall = max(1, -model.lower.height) * rng.uniform(1.05, 1.5)
    model = replace(model, observer="bounded", wall=wall)
    return replace(model, lower=Line(-np.inf)) if _chance(rng, 0.6) else model


def _by_general_solver(family):
    return lambda rng: replace(family(rng), observer="general")


FAMILIES = {
    "fixed, closed form": fixed,
    "linear, closed form": linear,
    "fixed, general": _by_general_solver(fixed),
    "linear, general": _by_general_solver(linear),
    "Weibull": weibull,
    "exponential": exponential,
    "hyperbolic": hyperbolic,
    "growing": growing,
    "conflict": conflict,
    "leaky": leaky,
    "unstable": unstable,
    "switching, Bayesian": switching_bayesian,
    "switching, leaky": switching_leaky,
    "switching, bounded": switching_bounded,
}


def _in_units(thing, length, time):
    """A model or a shape, with its lengths and its times multiplied and rounded."""
    changes = {}
    for field in fields(thing):
        value = getattr(thing, field.name)
        if is_dataclass(value):
            changes[field.name] = _in_units(value, length, time)
        elif not isinstance(value, str | None):
            of_length, of_time = _DIMENSIONS.get(field.name, (0, 0))
            scaled = np.ravel(value) * float(length) ** of_length * float(time) ** of_time
            rounded = tuple(float(f"{number:.{DIGITS}g}") for number in scaled)
            changes[field.name] = rounded if np.ndim(value) else rounded[0]
    return replace(thing, **changes)


def _needs_deadline(model):
    """Whether trials may trail a straight threshold for ever: a stated limit of the solver."""
    if model.observer != "general" or not model.upper.speed:
        return False
    return np.isinf(model.lower.height) or model.upper.speed > 0


def _with_options(rng, model):
    drift = getattr(model.drift, "steady", model.drift)
    time = _decision_time(drift / model.noise, (model.upper(0) - model.start) / model.noise)
    delay = time * _between(rng, 0.2, 3)
    deadline = time * _between(rng, 0.3, 30) if _chance(rng, 0.35) else np.inf
    return replace(
        model,
        deadline=min(deadline, 30 * time) if _needs_deadline(model) else deadline,
        tol=1e-4 if _chance(rng, 0.2) else model.tol,
        delay=(delay, delay * rng.uniform(0.05, 1) if _chance(rng, 0.6) else 0.0),
        lapses=(_between(rng, 0.002, 0.2), time * _between(rng, 1, 20)),
    )


def random_model(seed):
    """The family's name, and the model. Consecutive seeds take the families in turn."""
    rng = np.random.default_rng(seed)
    family = list(FAMILIES)[seed % len(FAMILIES)]
    model = _with_options(rng, FAMILIES[family](rng))
    length = 1 if model.observer == "bayesian" else _between(rng, 0.05, 100)
    return family, _in_units(model, length, _between(rng, 0.01, 1000))
