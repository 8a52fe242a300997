"""What a first passage's logarithms cost: nothing near the peak, and a deep solve further out."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ....model.functions import UndefinedError
from ....model.scope import computation
from ....numerics.arrays import SMALL, TINY, Array, log
from ....numerics.refinement import WorkLimitError
from ....results.law import TWO_STATE_OUTCOMES, VALUE, Law, at_possible_times
from ....results.tails import density_bounds, within
from ..evolve import MASSES
from ..planning.passage import FirstPassage
from ..planning.thresholds import RAREST
from ..resolution import Resolution
from ..response_times import Responses
from ..special.horizon import Horizon
from .certainty import all_respond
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

    efforts, rough_efforts = 1 + len(_DEPTHS), 1

    @cached_property
    def _free_masses(self) -> Array:
        """The main solve's own bounds on them."""
        law, history = self.main.law, self.main.history
        possible = self.main.bulk.channels.possible
        errors = np.where(
            possible, np.minimum(self.error, self._relative_errors * law.mass + TINY), 0
        )
        errors = np.where(possible & (law.mass < SMALL), self.error, errors)
        unanswered = 0.0 if all_respond(history) else self.error
        masses = np.append(law.mass, law.undecided)
        return within(log(masses), np.append(errors, unanswered), axis=0)

    def _free_densities(self, t: Array) -> Array:
        return density_bounds(self.main.law.log_density(t), self._density_error(t))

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
            return self._free_densities(t)
        deep = partial(self._deep_density, effort=effort)
        return at_possible_times(deep, t, self.main.law.end, (3, 4))

    def _deep_density(self, t: Array, effort: int) -> Array:
        """The early tail, which fits ask about most, needs a solve only until the median time."""
        bounds, median = self._free_densities(t), self._typical[0]
        for rows, until in (
            (t <= median, median),
            (t > median, self._horizon(_DEPTHS[effort - 1][1])),
        ):
            rows &= t <= self._reach(effort)
            if rows.any() and (deep := self._solve(effort, until)):
                bounds[rows] = deep.log_density(t[rows])
        return bounds

    def _reach(self, effort: int) -> float:
        """The time past which an effort cannot get: its phase's end, or where a cheaper gave up."""
        first, *later = self.main.history.phases
        reach = first.run.end if later else np.inf
        for (cheaper, _), deep in list(self._solves.items()):
            if cheaper < effort and deep and deep.history.cut_short:
                reach = min(reach, deep.run.end)
        return reach

    def log_mass(self, effort: int) -> Array:
        deep = self._whole(effort) if effort and self._may_sharpen_masses(effort) else None
        return deep.log_mass(self.passage.deadline) if deep else self._free_masses

    def _whole(self, effort: int) -> Deep | None:
        return self._solve(effort, self._horizon(_DEPTHS[effort - 1][1]))

    def _may_sharpen_masses(self, effort: int) -> bool:
        """Whether an effort would leave fewer trials unaccounted for than those before it."""
        if effort == 1:
            first, *later = self.main.history.phases
            return not later or first.run.curve.values[-1, -1, -1, MASSES].sum() < self.error
        cheaper = self._whole(effort - 1) if self._may_sharpen_masses(effort - 1) else None
        if cheaper is None or cheaper.history.cut_short:
            return False
        if effort < len(_DEPTHS):
            return True
        # The last effort only goes on for longer, which is of use if the trials are dying out.
        dying = cheaper.log_left()[VALUE] < -_DEPTHS[0][1]
        return bool(dying and cheaper.run.end < self.passage.deadline and not cheaper.ceased)

    def conditional(self, mask: Array, probability: float, tol: float) -> tuple[Law, float] | None:
        if self.main.law.heavy or len(self.main.history.phases) > 1 or self.main.law.atoms.any():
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
        settled = last.constant and last.end >= self.passage.deadline
        steady_from = last.start if settled else np.inf
        main = self.main.history
        ceased = not (main.all_responded or history.cut_short) and main.last.end < until
        return Deep(history, self.main.bulk.channels, steady_from, self.main.law.heavy, ceased)
