"""The degree and the panels of time for one smooth passage, from a coarse look at it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model.distributions import Distribution
from ...model.dynamics import Dynamics
from ...numerics.arrays import TINY, Array, midpoints
from ...numerics.space.grid import cumulative
from ..scalar.equation import Equation
from ..scalar.plan import SIDES

#: A tolerance; rounding in the dense matrices spoils a smaller one.
FINEST = 1e-9
#: In a plan. With more, the finite volumes' adaptive steps are faster.
MAX_PANELS = 200
# In units of width²/D: from where the thresholds fall a thousandfold first, to 80 lifetimes.
_TIMES = np.append(0, np.geomspace(1e-7, 8, 160))
_APPROACH = np.geomspace(0.9, 1e-4, 80)  # of the time at which the thresholds meet, before it
_ACROSS = np.linspace(0, 1, 5)  # where the drift is looked at
_ONSET_MARGIN = 7.0  # e-folds beyond tol: a density's prefactor, and a tenth of tol
#: Of tol, for the trials that are left at the end. They count heavily in the moments.
NEGLIGIBLE = 3e-4
_SPENT = 2.0  # times as many e-folds, which are planned for, as a leak slows the responses
_NARROWEST = 1e-3  # of the first width; thresholds that meet end every trial before that

# Calibrated on random models, for the first plan to meet tol on most of them. A panel spans this
# much ln t at a tolerance of 1, with an error of this order in its length; and never more than so.
_PANEL, _ORDER, _LONGEST = 3.9, 6.2, 1.1
_RELAXING = 0.6  # the share of the e-folds lost by which the tolerance eases; moments need the rest
# Panels shorten by these factors on: the standard deviations that the drift has covered, the
# e-folds that the trials have lost at the present rate, and those of the width likewise.
_DRIFT, _DECAY, _NARROWING = 0.6, 0.3, 1.0
# The degree grows with the first peak's narrowness, and as the root of the Péclet number.
_DEGREE, _PER_NARROWNESS, _PER_PECLET = 3.5, 0.6, 0.5
_LEAST_DEGREE = 7  # which the slowest mode needs
_SLIVER = 0.25  # of a panel: a shorter last one joins the one before
_CONSTANT_PANELS = 1.3  # times as many under constant coefficients, where they cost next to nothing
_LAG = 1.15  # in time, of a fall in the degree, whose jolt has to be small too
_LEAST_E_FOLDS, _HOPELESS = 1.25, 1000  # of accuracy, to the very end; and a degree
# For the solve that shows the error of the first, and has a third of it or less.
_MORE_PANELS, _MORE_DEGREES = 1.15, 3
_WARM_UP_DAMPING = 12.0  # of the stiff modes, in each step before the onset


class NotSmoothError(Exception):
    """Polynomials do not serve this problem."""


def is_smooth(dynamics: Dynamics) -> bool:
    """Whether the belief starts at a finite place, and no coefficient is known to have a break."""
    one_epoch = dynamics.given is None or not dynamics.given.switches
    return one_epoch and dynamics.smooth and not dynamics.timed and math.isfinite(dynamics.start)


@dataclass(frozen=True)
class Problem:
    """An `equation`, from its own start or from the distribution `start`."""

    equation: Equation
    deadline: float
    tol: float
    start: Distribution | None = None

    @property
    def span(self) -> Array:
        """The lowest and the highest start that count."""
        if self.start is None:
            return np.full(2, self.equation.dynamics.start)
        least = NEGLIGIBLE * self.tol
        return np.array([self.start.ppf(least), self.start.isf(least)])


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    """Plain data, which serves a nearby model too.

    Attributes
    ----------
    edges : of the panels, from the onset, before which too few trials respond to count
    degrees : in each panel. They fall as the belief spreads
    warm_up : the steps before the onset; 0 if nothing changes by then but thresholds out of reach
    end : no response comes later
    reach : (times, 3): times up to the onset, and how far down and up the belief can be by then
    """

    edges: Array
    degrees: Array
    warm_up: int
    end: float
    reach: Array

    def halving(self, panels: Array) -> "SpectralPlan":
        """With those of the first panels halved that the mask `panels` marks."""
        middles = midpoints(self.edges[: len(panels) + 1])[panels]
        repeats = 1 + np.pad(panels, (0, len(self.degrees) - len(panels)))
        edges = np.sort(np.append(self.edges, middles))
        return replace(self, edges=edges, degrees=self.degrees.repeat(repeats))

    def first(self, panels: int) -> "SpectralPlan":
        return replace(self, edges=self.edges[: panels + 1], degrees=self.degrees[:panels])

    def finer(self) -> "SpectralPlan":
        """With higher degrees, and more panels."""
        count = len(self.degrees)
        places = np.linspace(0, count, math.ceil(_MORE_PANELS * count) + 1)
        edges = np.exp(np.interp(places, np.arange(count + 1), np.log(self.edges)))
        edges[[0, -1]] = self.edges[[0, -1]]
        degrees = np.interp(places[:-1], np.arange(count), self.degrees)
        return replace(self, edges=edges, degrees=np.ceil(degrees).astype(int) + _MORE_DEGREES)


@dataclass(frozen=True)
class _Outline:
    """The problem at times that are far apart.

    Attributes
    ----------
    ends : (times, 2)
    drift : (times, beliefs, states), across the domain
    diffusion : (times, states)
    end : when the thresholds meet, or the deadline comes
    """

    t: Array
    ends: Array
    drift: Array
    diffusion: Array
    end: float

    @classmethod
    def of(cls, problem: Problem) -> "_Outline":
        dynamics, thresholds = problem.equation.dynamics, problem.equation.thresholds
        states, end = dynamics.states, problem.deadline
        first = np.ptp(thresholds.initial)
        t = _TIMES * (first**2 / dynamics.diffusion(0.0)[states].min())
        if not 0 < t[-1] < np.inf:
            raise NotSmoothError
        if end < t[-1]:
            t = np.append(t[t < end], end)
        ends = thresholds.at(t)
        widths = ends[:, 1] - ends[:, 0]
        if (widths <= 0).any() and widths[(met := int((widths <= 0).argmax())) - 1] > TINY**0.25:
            end = _meeting(problem.equation, t[met - 1], t[met])
            t = np.union1d(t[: met - 1], end - end * _APPROACH)
            ends = thresholds.at(t)
            widths = ends[:, 1] - ends[:, 0]
        usable = np.logical_and.accumulate((widths > _NARROWEST * first) & np.isfinite(widths))
        t, ends = t[usable], ends[usable]
        if len(t) < len(_ACROSS) or np.abs(ends).max() > dynamics.wall:
            raise NotSmoothError
        own = dynamics.discounting(ends[:, :1] + np.diff(ends) * _ACROSS, t)
        drift = dynamics.evidence(t)[:, None, states] + own[..., None]
        return cls(t, ends, drift, dynamics.diffusion(t)[:, states], end)


def make_plan(problem: Problem) -> SpectralPlan:
    """A plan that is likely to meet the tolerance, or `NotSmoothError`."""
    outline, e_folds = _Outline.of(problem), -math.log(problem.tol)
    t, ends = outline.t, outline.ends
    variance = cumulative(t, 2 * outline.diffusion.max(axis=1))
    pushes = np.column_stack([-outline.drift.min(axis=(1, 2)), outline.drift.max(axis=(1, 2))])
    ahead = cumulative(t, np.maximum(pushes, 0))
    ahead += np.sqrt(2 * (e_folds + _ONSET_MARGIN) * variance)[:, None]
    distances = (ends - problem.span) * SIDES
    slack = (distances - ahead).min(axis=1)
    if (first := int((slack <= 0).argmax())) < 2:
        raise NotSmoothError
    onset = float(np.interp(0, -slack[first - 1 : first + 1], t[first - 1 : first + 1]))
    progress = _Progress.of(outline, first - 1, variance)
    edges = progress.edges(onset, problem)
    degrees = progress.degrees(edges, problem.tol)
    held = not problem.equation.dynamics.varies
    steps = 0 if held else math.ceil((e_folds + _ONSET_MARGIN) / math.log(_WARM_UP_DAMPING))
    return SpectralPlan(
        edges, degrees, steps, outline.end, np.column_stack([t, ahead])[: first + 1]
    )


@dataclass(frozen=True)
class _Progress:
    """How the passage goes, from the last of the outline's times before the onset.

    Attributes
    ----------
    speeds : (times, 2), of the thresholds
    approach : of the belief to the nearer one
    rate, lost : at which diffusion alone ends the trials, and the e-folds that it has ended
    gone : those, with the e-folds that the drift has carried past a threshold
    """

    t: Array
    widths: Array
    drift: Array
    diffusion: Array
    spread: Array
    speeds: Array
    approach: Array
    rate: Array
    lost: Array
    gone: Array

    @classmethod
    def of(cls, outline: _Outline, first: int, variance: Array) -> "_Progress":
        t, ends, drift = outline.t[first:], outline.ends[first:], outline.drift[first:]
        diffusion, spread = outline.diffusion[first:].min(axis=1), np.sqrt(variance[first:])
        widths, speeds = ends[:, 1] - ends[:, 0], np.diff(ends, axis=0) / np.diff(t)[:, None]
        speeds = np.concatenate([speeds, speeds[-1:]])
        downward, upward = -drift[:, :2].min(axis=(1, 2)), drift[:, -2:].max(axis=(1, 2))
        approach = np.maximum(downward + speeds[:, 0], upward - speeds[:, 1]).clip(0)
        rate = diffusion * (np.pi / widths) ** 2
        lost = cumulative(t, rate)
        passed = (cumulative(t, approach) + approach[0] * t[0] - widths[0]).clip(0) / spread
        gone = lost + passed**2 / 2
        return cls(t, widths, drift, diffusion, spread, speeds, approach, rate, lost, gone)

    def edges(self, onset: float, problem: Problem) -> Array:
        t, logs = self.t, np.log(self.t)
        sharpness = np.sqrt(
            1
            + (_DRIFT * self.approach * t / self.spread) ** 2
            + (_DECAY * self.rate * t) ** 2
            + (_NARROWING * (self.speeds[:, 1] - self.speeds[:, 0]) * t / self.widths) ** 2
        )
        sharpness *= 1 if problem.equation.varies else _CONSTANT_PANELS
        allowed = np.exp(np.minimum(_RELAXING * self.gone + math.log(problem.tol), 0) / _ORDER)
        count = cumulative(logs, np.maximum(sharpness / (_PANEL * allowed), 1 / _LONGEST))
        last = np.interp(-_SPENT * math.log(NEGLIGIBLE * problem.tol), self.lost, count)
        first = np.interp(math.log(onset), logs, count)
        if not last - first <= MAX_PANELS:  # as where thresholds recede for ever
            raise NotSmoothError
        places = np.append(np.arange(first, last - _SLIVER), last)
        edges = np.exp(np.interp(places, count, logs))
        edges[0] = onset
        if last == count[-1]:
            edges[-1] = t[-1]
        return edges

    def degrees(self, edges: Array, tol: float) -> Array:
        relative = np.abs(self.drift[:, [0, -1]] - self.speeds[..., None]).max(axis=(1, 2))
        peclet = relative * self.widths / self.diffusion
        variances = 2 * (self.lost + self.rate[0] * self.t[0]) / np.pi**2  # in widths
        roughness = _PER_NARROWNESS**2 / variances + _PER_PECLET**2 * peclet
        e_folds = _LEAST_E_FOLDS - np.minimum(self.gone + math.log(tol), 0)
        needed = _DEGREE + np.sqrt(roughness * e_folds)
        degrees = np.interp(edges[:-1] / _LAG, self.t, np.maximum.accumulate(needed[::-1])[::-1])
        if not (len(degrees) and degrees[0] < _HOPELESS):
            raise NotSmoothError
        return np.ceil(degrees).astype(int).clip(_LEAST_DEGREE)


def _meeting(equation: Equation, apart: float, crossed: float) -> float:
    from scipy.optimize import bisect

    def is_open(t: float) -> float:
        low, high = equation.thresholds.at(t)
        return 1.0 if low < high else -1.0

    return float(bisect(is_open, apart, crossed, xtol=TINY))
