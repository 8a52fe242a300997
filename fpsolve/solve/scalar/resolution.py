"""How finely to solve at first, and what to make finer when the error is too large."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import Refinable, WorkLimitError, refine

T = TypeVar("T")
Goal = Literal["masses", "rates", "density"]

FINEST_TOLERANCE = 1e-10  # rounding sets in near here
_COARSEST_TOLERANCE = 1e-2  # a coarser grid would not be in the asymptotic range


class _Calibration(NamedTuple):
    """`levels` grids at `_FINENESS` leave this `error` in a rate, on the validation's models."""

    above_tol: float
    levels: int
    error: float


# Many levels of a coarse grid are cheapest.
_LOOSE, _FINENESS = 3e-5, 0.9
_FOR_RATES = (_Calibration(_LOOSE, 4, 1e-4), _Calibration(3e-9, 5, 1e-6), _Calibration(0, 6, 1e-8))
_USUAL = _FOR_RATES[1]
_MASSES_ARE_EASIER = 100  # than rates, which are derivatives of the density at a boundary
_DENSITY_FINENESS = 2.2  # at 1e-6: a density is interpolated between the nodes of the base grid
_DENSITY_ORDER = 8  # of that interpolation
_LEAST_FINENESS = 0.65  # below it the levels no longer converge regularly
_FOR_LOGARITHMS = 1e-2  # the relative error of a density whose logarithm is wanted
_DEEP_SHARE = 0.3  # of a relative error, for each of the grid and the steps
_DEEP_WORK = 6e6  # two or three seconds, which a read may take unannounced
_EXTINCTION = 45.0  # e-folds: 3e-20 of the trials move no moment by the finest tolerance
_DEPTH_MARGIN = 8.0  # e-folds beyond tol, as the action leaves out a density's prefactor

# The shares of tol that each source of error may use.
_STEP_SHARE = 0.1  # asked of each time step or window
_SPACE_SHARE, _TIME_SHARE, _EDGE_SHARE = 0.5, 0.3, 0.1

_SAFETY = 1.1  # on the fineness that the order of convergence predicts
_MIN_REFINEMENT, _MAX_REFINEMENT = 1.2, 3.0  # less is not worth a solve; more is a wild guess
_MIN_FACTOR, _MAX_FACTOR = 0.01, 0.3  # on the tolerance in time, for the same reasons
_TIGHTEST = 1e-13  # the time integrators' own rounding
_DEEPER, _WIDER = 5.0, 1.4  # for a domain whose edge was felt: 150 times less mass, at least
# A gross error in time differs between levels, and so passes for one in space. It is gross if it is
# this many times too large, and at least this share of what seems to be in space.
_GROSS, _GROSS_SHARE = 50.0, 0.03
_ROUNDING = 1e-9  # an error below this which falls by less than `_STALLED` is rounding
_STALLED = 0.7
_SECONDARY_ATTEMPTS = 2  # spent on the secondary errors alone, while each halves them
_SECONDARY_AT_ONCE = 10  # times tol: how much of them counts while the answer itself is refined
_SECONDARY_IF_LOOSE = 300  # times tol: who wants few digits of the whole wants fewer of its parts
_ROOM = 0.98  # of the limit on nodes, as the count is only about proportional to the fineness
_WORTHWHILE = 1.15  # the least gain in fineness for which a last solve at that limit is made


@dataclass(frozen=True)
class Resolution:
    """The settings of one attempt.

    Attributes
    ----------
    tol : what is aimed at
    levels : how many grids are extrapolated
    fineness : cells per length scale, relative to the default
    time : the integrators' tolerance on the masses
    depth : the domain ends where the probability has fallen by e^−depth
    margin : a factor on that distance
    scales : the sizes of the outputs, as far as an earlier attempt has shown them
    fast : whether constant coefficients may take the fast path
    floor : if positive, each mass above this share of the total is held to a relative error
    extinction : the e-folds after which the mass that is left no longer matters to any answer
    work : after which a run stops short, in steps of one mass under constant coefficients
    """

    tol: float
    levels: int
    fineness: float
    time: float
    depth: float
    margin: float = 1.0
    scales: Array | float = np.inf
    fast: bool = True
    floor: float = 0.0
    extinction: float = _EXTINCTION
    work: float = np.inf

    @classmethod
    def deep(cls, depth: float, extinction: float, tol: float = _FOR_LOGARITHMS) -> "Resolution":
        """Settings for a relative error of `tol`, down to e^−depth of what is left."""
        usual = cls.first(tol * _DEEP_SHARE)
        return replace(
            usual,
            tol=FINEST_TOLERANCE,
            levels=usual.levels + (tol < _LOOSE),  # a steep front converges more slowly
            time=tol * _DEEP_SHARE,
            depth=depth,
            fast=False,
            floor=float(np.exp(-depth)),
            extinction=extinction,
            work=_DEEP_WORK,
        )

    @classmethod
    def first(cls, tol: float, goal: Goal = "rates") -> "Resolution":
        """Settings that meet `tol` at the first attempt on most problems."""
        tol = min(max(tol, FINEST_TOLERANCE), _COARSEST_TOLERANCE)
        if goal == "density":
            levels = _USUAL.levels - (tol > _LOOSE)
            fineness = _DENSITY_FINENESS * (_USUAL.error / tol) ** (1 / _DENSITY_ORDER)
        else:
            target = tol * (_MASSES_ARE_EASIER if goal == "masses" else 1)
            _, levels, error = next(row for row in _FOR_RATES if target > row.above_tol)
            fineness = _FINENESS * (error / target) ** (1 / _order(levels))
        depth = _DEPTH_MARGIN - np.log(tol)
        return cls(tol, levels, max(fineness, _LEAST_FINENESS), _STEP_SHARE * tol, depth)


def _order(levels: int) -> int:
    """Of the error estimate, which is the error of the extrapolant before the last."""
    return 2 * levels - 2


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """An answer, with its error by source, in the sense in which `tol` is meant.

    `secondary` is the (space, time) error of rare outcomes. It is worth some work to bring under
    the tolerance, but is not part of the estimate. `scales` are the sizes of the outputs, for the
    next attempt's error control.
    """

    value: T
    space: float
    time: float = 0.0
    edge: float = 0.0
    secondary: tuple[float, float] = (0.0, 0.0)
    scales: Array | float = np.inf

    @property
    def error(self) -> float:
        total = float(self.space + self.time + self.edge)
        return max(total, FINEST_TOLERANCE / 2) if np.isfinite(total) else np.inf


def resolve(attempt: Callable[[Resolution], Attempt[T]], tol: float, goal: Goal) -> tuple[T, float]:
    """The answer of `attempt` at a resolution that meets `tol`, and its error."""
    first = Resolution.first(tol, goal)
    best = refine(_Refinement(attempt, first.tol), first, tol)
    return best.value, best.error


class _Refinement(Refinable[Resolution, Attempt[T]]):
    """Refines whichever of the grid, the steps and the domain is at fault."""

    def __init__(self, attempt: Callable[[Resolution], Attempt[T]], aim: float) -> None:
        self.attempt, self.aim = attempt, aim
        self.solved = 0.0  # the fineness of the last attempt that was within the limits

    def solve(self, settings: Resolution, earlier: Sequence[Attempt[T]]) -> Attempt[T]:
        attempt = self.attempt(settings)
        self.solved = settings.fineness
        return attempt

    def is_done(self, attempts: Sequence[Attempt[T]], tol: float) -> bool:
        met = np.logical_or.accumulate([attempt.error <= self.aim for attempt in attempts])
        secondary = [sum(a.secondary) for a, good in zip(attempts, met, strict=True) if good]
        if not secondary:
            return False
        enough = self.aim * (_SECONDARY_IF_LOOSE if self.aim > _LOOSE else 1)
        stalled = len(secondary) > 1 and secondary[-1] > secondary[-2] / 2
        return secondary[-1] <= enough or stalled or len(secondary) > _SECONDARY_ATTEMPTS

    def finer(self, settings: Resolution, attempts: Sequence[Attempt[T]]) -> Resolution:
        *earlier, latest = attempts
        before = min((attempt.error for attempt in earlier), default=np.inf)
        if self.aim < before < _ROUNDING and latest.error > max(_STALLED * before, self.aim):
            raise WorkLimitError("refining further no longer helps")
        cap = np.inf if latest.error <= self.aim else _SECONDARY_AT_ONCE * self.aim
        secondary_space, secondary_time = np.minimum(latest.secondary, cap)
        space = max(latest.space, secondary_space) / (_SPACE_SHARE * self.aim)
        time = max(latest.time, secondary_time) / (_TIME_SHARE * self.aim)
        if not space <= 1 and not time > max(_GROSS, _GROSS_SHARE * space):
            settings = _finer_in_space(settings, space)
        if not time <= 1:
            settings = _finer_in_time(settings, time, latest.scales)
        if latest.edge > _EDGE_SHARE * self.aim:
            depth, margin = settings.depth + _DEEPER, settings.margin * _WIDER
            settings = replace(settings, depth=depth, margin=margin)
        return settings

    def recover(
        self, settings: Resolution, error: WorkLimitError, attempts: Sequence[Attempt[T]]
    ) -> Resolution:
        """As fine a grid as the limit allows."""
        finest = _ROOM * settings.fineness / error.excess
        if not attempts or not finest > _WORTHWHILE * self.solved:
            raise error
        return replace(settings, fineness=finest)


def _finer_in_space(resolution: Resolution, excess: float) -> Resolution:
    factor = _SAFETY * np.nan_to_num(excess, nan=np.inf) ** (1 / _order(resolution.levels))
    factor = float(np.clip(factor, _MIN_REFINEMENT, _MAX_REFINEMENT))
    return replace(resolution, fineness=resolution.fineness * factor)


def _finer_in_time(resolution: Resolution, excess: float, scales: Array | float) -> Resolution:
    # Holding each output to its own scale goes straight at the fault, so that is tried first.
    newly_scaled = np.isfinite(scales).any() and not np.isfinite(resolution.scales).any()
    factor = 1 / 2 if newly_scaled else np.clip(1 / (2 * excess), _MIN_FACTOR, _MAX_FACTOR)
    return replace(resolution, time=max(resolution.time * factor, _TIGHTEST), scales=scales)
