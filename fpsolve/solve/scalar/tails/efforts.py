"""What a first passage's logarithms cost: nothing near the peak, and a deep solve further out."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ....model.functions import UndefinedError
from ....model.scope import computation
from ....numerics.arrays import SMALL, TINY, Array
from ....numerics.refinement import WorkLimitError
from ....results.law import TWO_STATE_OUTCOMES, Law, at_possible_times
from ....results.tails import AbsoluteErrors
from ..equation import Equation
from ..phase import History
from ..plan import SIDES
from ..planning.passage import FirstPassage
from ..planning.thresholds import RAREST
from ..resolution import Resolution
from ..response_times import Responses
from ..special.horizon import Horizon
from .deep import Deep
from .rare import conditional_law

#: For each effort after the free one: the e-folds that are resolved below the mass that is left,
#: and those of that mass to which it is followed. The first is nine times cheaper than the second.
#: The last is spent only on the probability of no response.
_DEPTHS = ((35.0, 35.0), (120.0, 120.0), (120.0, RAREST))
# A rare outcome's moments are solved this many e-folds below the mass that tol stands for, in steps
# so that its synonyms share a solve, and no deeper than takes a few seconds.
_MARGIN, _DEPTH_STEP, _DEEPEST_MOMENTS = 12.0, 5.0, 150.0
_MOMENT_SHARE = 0.3  # of tol, for the density: a spread weighs its errors more than a mass does
_BULK_DEPTH = 18.0  # e-folds that the survivors have lost, at least, by the end of the main solve
_HEAVY_HORIZON = 1e4  # typical times, after which a heavy tail is its power law
# Whether any trial could wait for ever is judged at these multiples of the last time. It could if
# a threshold has by then receded, or the noise faded, by these factors.
_LATER, _RECEDED, _FADED = np.geomspace(1, 1e6, 13), 2.0, 1e-3
_FAR = 1e6  # times the width of the grid: where the drift says whether a belief comes back


@dataclass(frozen=True, eq=False)
class SolvedTails:
    """`Tails` whose later efforts are deep solves, each made when first needed and then kept.

    `main` is the solve that `passage` has had, and `error` its estimate.
    """

    passage: FirstPassage
    main: Responses
    error: float
    _solves: dict[tuple[int, float], Deep | None] = field(default_factory=dict)
    _precise: dict[tuple[float, float], Deep | None] = field(default_factory=dict)

    efforts = 1 + len(_DEPTHS)

    @cached_property
    def free(self) -> AbsoluteErrors:
        """The main solve's own bounds."""
        law, history = self.main.law, self.main.history
        possible = self.main.bulk.channels.possible
        errors = np.where(
            possible, np.minimum(self.error, self._relative_errors * law.mass + TINY), 0
        )
        errors = np.where(possible & (law.mass < SMALL), self.error, errors)
        unanswered = 0.0 if _all_respond(history) else self.error
        masses = np.append(law.mass, law.undecided)
        return AbsoluteErrors(
            law.log_density, self._density_error, masses, np.append(errors, unanswered)
        )

    @property
    def _relative_errors(self) -> Array:
        """Of each channel's mass. Only with constant coefficients and no end is none overlooked."""
        if len(self.main.history.line.segments) > 1 or self.passage.equation.varies:
            return np.full(4, 1 / TINY)
        if np.isfinite(self.passage.deadline):
            return np.full(4, 1 / TINY)
        masks = np.array(list(TWO_STATE_OUTCOMES.values()))
        return np.full(4, (masks.T * self.main.errors).max() + self.error)

    def _density_error(self, t: Array) -> Array:
        """What the panels account for, and the error in the mass at a typical density."""
        return self.main.bulk.errors(t) + self.error * self._typical[1]

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """The median time of the responses, and the median of their density."""
        fluxes = self.main.fluxes
        density = np.abs(fluxes.values).sum(axis=-1).ravel()
        masses = density * fluxes.weights
        if masses.sum() < self.error:
            return fluxes.times[-1], 1 / fluxes.times[-1]
        options = {"weights": masses, "method": "inverted_cdf"}
        time, height = (float(np.quantile(x, 0.5, **options)) for x in (fluxes.times, density))
        return time, max(height, masses.sum() / fluxes.times[-1])

    def log_density(self, t: Array, effort: int) -> Array:
        if effort in (0, len(_DEPTHS)):
            return self.free.log_density(t, 0)
        deep = partial(self._deep_density, effort=effort)
        return at_possible_times(deep, t, self.main.law.end, (3, 4))

    def _deep_density(self, t: Array, effort: int) -> Array:
        """The early tail, which fits ask about most, needs a solve only until the median time."""
        bounds, median = np.empty((len(t), 3, 4)), self._typical[0]
        for rows, until in (
            (t <= median, median),
            (t > median, self._horizon(_DEPTHS[effort - 1][1])),
        ):
            if rows.any():
                deep = self._solve(effort, until)
                found = deep.log_density(t[rows]) if deep else self.free.log_density(t[rows], 0)
                bounds[rows] = found
        return bounds

    def log_mass(self, effort: int) -> Array:
        deep = self._solve(effort, self._horizon(_DEPTHS[effort - 1][1])) if effort else None
        return deep.log_mass(self.passage.deadline) if deep else self.free.log_mass(0)

    def conditional(self, mask: Array, probability: float, tol: float) -> tuple[Law, float] | None:
        if self.main.law.heavy or len(self.main.history.phases) > 1 or self.main.law.instant_mass:
            return None
        depth = _MARGIN - np.log(probability * tol)
        if depth > _DEEPEST_MOMENTS:
            return None
        key = np.ceil(depth / _DEPTH_STEP) * _DEPTH_STEP, _MOMENT_SHARE * tol
        if key not in self._precise:
            self._precise[key] = self._solved(Resolution.deep(key[0], *key), self._horizon(key[0]))
        deep = self._precise[key]
        return conditional_law(deep, mask, self.passage.deadline) if deep else None

    def _horizon(self, depth: float) -> float:
        """A time by which an exponential tail has fallen by `depth` e-folds."""
        if self.main.law.heavy:
            return _HEAVY_HORIZON * self._typical[0]
        last = self.main.fluxes.edges[-1]
        return float(min(self.passage.deadline, last * depth / _BULK_DEPTH))

    def _solve(self, effort: int, until: float) -> Deep | None:
        if (effort, until) not in self._solves:
            self._solves[effort, until] = self._solved(Resolution.deep(*_DEPTHS[effort - 1]), until)
        return self._solves[effort, until]

    @computation()
    def _solved(self, resolution: Resolution, until: float) -> Deep | None:
        try:
            horizon = Horizon(replace(self.passage, deadline=until), resolution)
            history = horizon.follow(resolution)
        except (WorkLimitError, UndefinedError):  # the free bounds stand, and are warned of
            return None
        last = self.main.history.line.segments[-1]
        settled = last.constant and last.end >= self.passage.deadline and len(history.phases) == 1
        steady_from = last.start if settled else np.inf
        return Deep(history, self.main.bulk.channels, steady_from, self.main.law.heavy)


def _all_respond(history: History) -> bool:
    """Whether the chance of no response is exactly 0, and not merely small."""
    equation, run = history.last.equation, history.last
    if history.line.closed:
        return True
    if not history.all_responded or np.isfinite(history.end):
        return False
    try:
        return _confined(equation, run.end * _LATER, _FAR * np.ptp(run.plan.domain.interval))
    except UndefinedError:  # such as a threshold that overflows
        return False


def _confined(equation: Equation, t: Array, far: float) -> bool:
    """Whether noise goes on, and neither side lets the belief get away, at these later times."""
    dynamics, states = equation.dynamics, equation.states_at(t[-1])
    diffusion = dynamics.diffusion(t)[:, states].max(axis=1)
    if diffusion[-1] < _FADED * diffusion[0]:
        return False
    room = np.minimum(equation.thresholds.at(t) * SIDES, dynamics.wall)
    for side, (now, *_, later) in zip(SIDES, room.T, strict=True):
        if np.isfinite(later) and later <= max(_RECEDED * now, 0):
            continue
        away = side * (
            dynamics.evidence(t[-1])[states] + dynamics.discounting(np.array([side * far]), t[-1])
        )
        lasting = dynamics.occupancy(t[-1])[states] if equation.exchange.any() else None
        if np.isfinite(later) or (away.max() if lasting is None else lasting @ away) > 0:
            return False
    return True
