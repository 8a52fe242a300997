"""Which state is named when the observer is asked, and in which true state.

A *joint table* has the shape (…, true state, choice), and sums to 1. An answer about two states
needs none, as its accuracy, its `p_upper` and the chance of each true state fix all four entries.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.multi_state import MultiState
from ..model.pulse_worlds import Discrete
from ..numerics.arrays import TINY, Array
from ..numerics.refinement import warn_tolerance
from .answer import Answer, NoTruthError
from .estimate import Estimate, proportion

_ROW_TOLERANCE = 1e-2  # of a solved row of the confusion matrix: what moments and densities hold to


class Table(NamedTuple):
    """A solved joint table, the error in each row, and the largest in an entry or a choice."""

    joint: Array
    row_errors: Array
    error: float


@dataclass(frozen=True, eq=False)
class LazyTable:
    """One that need not be solved until it is used, as it may cost far more than the accuracy."""

    solve: Callable[[], Table]

    @cached_property
    def table(self) -> Table:
        return self.solve()

    def after_lapses(self, rate: float) -> Table:
        return self.table._replace(joint=joint_after_lapses(self.table.joint, rate))


def mixed_table(tables: Sequence[LazyTable], weights: Array) -> Table:
    parts = zip(*(each.table for each in tables), strict=True)
    joint, row_errors, error = (np.tensordot(weights, part, 1) for part in parts)
    return Table(joint, row_errors, float(error))


@dataclass(frozen=True, eq=False, repr=False)
class Choices(Answer):
    """The base of the answers that have an `accuracy`, or for given pulses only a `p_upper`."""

    # For more than two states: the table if it is sampled, and if it is solved.
    _joint: Array | None = field(default=None, kw_only=True)
    _lazy: LazyTable | None = field(default=None, kw_only=True)

    def probability(self, outcome: int | str) -> Any:
        """The probability of an outcome, in the shape of `accuracy`.

        Parameters
        ----------
        outcome : "correct", "error", or a choice
            A choice is the index of a `MultiState`'s state, or among two "upper" or "lower".
        """
        outcome = _check_outcome(self.world, outcome)
        if isinstance(outcome, int):
            self._warn_of_choices()
            p = joint_of(self)[..., outcome].sum(axis=-1).clip(0, 1)[()]
            return proportion(p, trials) if (trials := getattr(self, "trials", None)) else p
        p = getattr(self, "accuracy" if outcome in ("correct", "error") else "p_upper")
        if outcome in ("correct", "upper"):
            return p
        return Estimate(1 - p, p.standard_error) if isinstance(p, Estimate) else 1 - p

    @property
    def confusion(self) -> Array:
        """(…, true state, choice): the probability of each choice, given the true state.

        Both axes are in the order of ``world.states``. Each row sums to 1, or is NaN if that state
        does not occur. A solved row holds to `error_estimate` over the probability of its state,
        and warns if it is not known to 0.01.
        """
        confusion, _ = confusion_of(self)
        if self._warn_of_choices():
            return confusion
        if hasattr(self, "error_estimate") and (errors := row_errors(self)).max() > _ROW_TOLERANCE:
            state = self.world.states[errors.argmax() % errors.shape[-1]]
            warn_tolerance(
                f"the confusion matrix may be off by {min(errors.max(), 1):.1e} in the row of "
                f"state {state}, as that is error_estimate over the state's probability; lower "
                "tol, or ask about that state alone with given="
            )
        return confusion

    def _warn_of_choices(self) -> bool:
        error = self._lazy.table.error if self._lazy else 0.0
        if is_rough := error > getattr(self, "error_estimate", np.inf):
            warn_tolerance(
                f"each choice's probability may be off by {min(error, 1):.1e}, as it "
                "may where states are nearly alike or level; error_estimate holds for the accuracy "
                "only. Use fp.sample for the choices"
            )
        return is_rough

    def _occupancy(self) -> Array:
        """(…, 2): the probability of each of two true states."""
        if self._parts:
            return np.asarray(sum(weight * part._occupancy() for weight, part in self._parts))
        if isinstance(self.world, Discrete):
            raise AttributeError("confusion is not defined for a solved Discrete world")
        times = np.asarray(getattr(self, "times", np.inf))
        if self.given is None:
            return _two_state_occupancy(self.world, times)
        if np.ndim(self.given):
            states = [given.state_at(t) for given, t in zip(self.given, times, strict=True)]
        else:
            states = self.given.state_at(times)
        return np.asarray(np.equal.outer(states, self.world.states), float)


def _check_outcome(world: Any, outcome: Any) -> int | str:
    """The outcome, with a choice between two states as "upper" or "lower"."""
    size, indexed = len(world.states), isinstance(world, MultiState)
    names = ("correct", "error", "upper", "lower")[: 4 if size == 2 else 2]
    if isinstance(outcome, str) and outcome in names:
        return outcome
    whole = isinstance(outcome, int | np.integer) and not isinstance(outcome, bool)
    if indexed and whole and 0 <= outcome < size:
        return names[2 + outcome] if size == 2 else int(outcome)
    indices = f", or a state from 0 to {size - 1}" if indexed else ""
    raise ValueError(f"outcome must be {', '.join(map(repr, names))}{indices}, not {outcome!r}")


def _two_state_occupancy(world: Any, times: Array) -> Array:
    if isinstance(world, MultiState):
        rates, prior = np.array([world.rates[0, 1], world.rates[1, 0]]), world.prior
    else:
        rates, prior = np.array(world.hazard), np.array([world.prior, 1 - world.prior])
    exponent = -rates.sum() * times[..., None] if rates.any() else np.zeros((*times.shape, 1))
    settled = rates[::-1] / max(rates.sum(), TINY)
    return np.asarray(prior * np.exp(exponent) - settled * np.expm1(exponent))


def joint_of(answer: Any) -> Array:
    """The joint table of the true state and the choice."""
    if len(answer.world.states) == 2:
        return _two_state_joint(answer)
    if answer._lazy:
        return np.asarray(answer._lazy.table.joint)
    if answer._joint is None:
        raise ValueError(
            "the choices were not kept, as states × states × times is too large; ask about fewer "
            "times"
        )
    return np.asarray(answer._joint)


def _two_state_joint(answer: Any) -> Array:
    if not hasattr(answer, "accuracy"):
        raise NoTruthError("confusion")
    occupancy = answer._occupancy()
    hits = (answer.accuracy + answer.p_upper - occupancy[..., 1]) / 2
    upper = np.stack([hits, answer.p_upper - hits], axis=-1).clip(0, occupancy)
    return np.stack([upper, occupancy - upper], axis=-1)


def confusion_of(answer: Any) -> tuple[Array, Array]:
    """The confusion matrix without its warning, and the probability of each true state."""
    joint = joint_of(answer)
    occupancy = joint.sum(axis=-1, keepdims=True)
    return joint / np.where(occupancy > 0, occupancy, np.nan), occupancy[..., 0]


def row_errors(answer: Any) -> Array:
    """The absolute error in each row of a solved confusion matrix; 0 where there is no row."""
    occupancy = joint_of(answer).sum(axis=-1)
    errors = answer._lazy.table.row_errors if answer._lazy else answer.error_estimate
    return np.asarray(np.where(occupancy > 0, errors / np.maximum(occupancy, TINY), 0))


def accuracy_of(joint: Array) -> Any:
    return np.trace(joint, axis1=-2, axis2=-1).clip(0, 1)


def joint_after_lapses(joint: Array, rate: float) -> Array:
    """The table if a share `rate` of the trials name any state with equal chance."""
    return np.asarray((1 - rate) * joint + rate * joint.mean(axis=-1, keepdims=True))
