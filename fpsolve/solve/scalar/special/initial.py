"""The first density: a point, unless the belief waits for evidence or needs a head start."""

import math

import numpy as np

from ....model.timeline import Timeline
from ....numerics.arrays import MAX_EXPONENT, Array
from ....numerics.time.curve import DEGREE, DERIVATIVE, POINTS
from ..equation import Equation
from ..resolution import Resolution
from ..start import Start
from .singular import past_singularity
from .zero_noise import drifting_belief, first_noise

_FAR = 3.0  # log odds beyond which the pull e^|y| makes a start hard to put on a grid
_MOMENTS = 6  # of the odds, from the zeroth; each reaches the one below it at second order in time
# The head start, in units of the fastest time, that leaves this error, and the most that is
# given. What the log-normal law neglects is skewness, which fades as this power of the time.
_HEAD_START, _AT_ERROR, _LONGEST_HEAD_START, _SKEWNESS_ORDER = 0.05, 1e-6, 0.1, 4.5
_EARLY_SAMPLES = 9  # of the coefficients during it
_LEAST_VARIANCE = 1e-14  # rounding


def initial(
    equation: Equation, line: Timeline, scale: float, asked: float, resolution: Resolution
) -> Start:
    """The initial condition, which comes before the first time that is `asked` about.

    `scale` is the shortest time on which the answer changes, if that is known. A belief that comes
    in from infinity may start later than is asked, as it is nowhere near 0 until then.
    """
    dynamics, segments = equation.dynamics, line.segments
    if wait := first_noise(dynamics, segments):
        point = float(drifting_belief(dynamics, np.array([wait]))[0])
        return Start(wait, point, equation.shares(wait))
    steady = len(segments) == 1 and segments[0].constant
    if start := _from_afar(equation, scale if steady else min(scale, segments[0].end), resolution):
        return start
    if line.singular:
        return past_singularity(equation, segments, min(scale, asked) / 2, resolution)
    return Start(0.0, dynamics.start, equation.shares(0.0))


def _from_afar(equation: Equation, soonest: float, resolution: Resolution) -> Start | None:
    """A head start for a Bayesian observer who starts certain, or nearly so.

    That belief comes in from infinity, which no grid reaches. The odds R = e^−|y| are finite,
    though, and their moments obey linear equations. So the solver starts a little later, from the
    log-normal law with the right mean and variance. Those equations need an even noise.
    """
    dynamics = equation.dynamics
    side, hazard = math.copysign(1, dynamics.start), dynamics.informed.assumed_hazard or (0.0, 0.0)
    back, away = hazard if side > 0 else hazard[::-1]
    if abs(dynamics.start) < _FAR or back == 0 or not dynamics.has_even_noise:
        return None
    share = min(
        _HEAD_START * (resolution.tol / _AT_ERROR) ** (1 / _SKEWNESS_ORDER), _LONGEST_HEAD_START
    )
    time = share / _fastest_rate(equation, soonest, side, back, away)
    if math.exp(-abs(dynamics.start)) > back * time:  # it would hardly have moved by then
        return None
    mass, first, second = _odds_moments(equation, side, back, away, time)[:3]
    variances = np.log(np.maximum(second * mass / first**2, 1 + _LEAST_VARIANCE))
    means = -side * (np.log(back * time * first / mass) - variances / 2)
    return Start.gaussian(time, mass, means, variances, resolution.depth)


def _fastest_rate(
    equation: Equation, soonest: float, side: float, back: float, away: float
) -> float:
    """Of all that could happen during the head start, a meeting with a threshold included."""
    dynamics = equation.dynamics
    early = np.linspace(0, _LONGEST_HEAD_START * min(soonest, 1 / back), _EARLY_SAMPLES)
    evidence, diffusion = np.abs(dynamics.evidence(early)).max(), dynamics.diffusion(early).max()
    threshold = side * equation.thresholds.initial[int(side < 0)]
    arrival = back * math.exp(min(threshold, MAX_EXPONENT))
    return float(max(back, away, *dynamics.world.hazard, 1 / soonest, evidence, diffusion, arrival))


def _odds_moments(equation: Equation, side: float, back: float, away: float, time: float) -> Array:
    """E[(R/(back·time))ᵏ; component] at `time`, by one Radau step.

    dR = (back + cR − away·R²) dt + R√(2D) dW, with c = back − away + D − side·g.
    """
    dynamics, states = equation.dynamics, equation.states_at(0.0)
    k, unit, count = np.arange(_MOMENTS), back * time, len(states)
    switching = equation.exchange.T - np.diag(equation.exchange.sum(axis=1))
    shared = np.kron(np.diag(k[1:] / time, -1) - np.diag(k[:-1] * away * unit, 1), np.eye(count))
    shared += np.kron(np.eye(_MOMENTS), switching)
    size = len(shared)
    system = np.kron(DERIVATIVE[1:, 1:], np.eye(size))
    for stage, t in enumerate(time * POINTS[1:]):
        diffusion, evidence = dynamics.diffusion(t)[states], dynamics.evidence(t)[states]
        growth = np.outer(k, back - away - side * evidence) + np.outer(k**2, diffusion)
        block = slice(stage * size, (stage + 1) * size)
        system[block, block] -= time * (shared + np.diag(growth.ravel()))
    start = np.outer((math.exp(-abs(dynamics.start)) / unit) ** k, equation.shares(0.0))
    stages = np.linalg.solve(system, np.outer(-DERIVATIVE[1:, 0], start).ravel())
    return stages.reshape(DEGREE, _MOMENTS, count)[-1]
