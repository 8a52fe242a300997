"""What the questions ask of a discretised ensemble."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...model.events import Events
from ...model.readout import criterion_marks
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.blur import SIDES
from ...results.law import TabulatedLaw
from ..marginals import Marginal
from ..pulses.problem import PulseProblem
from ..pulses.start import first_beliefs

S = TypeVar("S")

#: Of tol: a mass that may be left out, or be at an open end of the domain at any one time.
NEGLIGIBLE = 1e-3
_RETURNS = 30.0  # times the mass at an open end: empirical, for all that it has turned back
_PIECES = 4  # on each side of a noisy criterion, for a rule of low order


@dataclass(frozen=True)
class Setting:
    """One discretisation.

    Attributes
    ----------
    interval : (2,), the beliefs that are followed, unless a wall or a threshold comes first
    level : from −1; each halves the spacing
    earliest : the first time that is asked about
    switching : if not, the world keeps its state
    events : one trial's, in place of random clicks
    """

    problem: PulseProblem
    interval: Array
    level: int
    earliest: float
    switching: bool = True
    events: Events | None = None

    @property
    def marks(self) -> Array:
        """Beliefs between which the chance of upper is smooth."""
        return criterion_marks(self.problem.rule, _PIECES)

    def first_points(self, cuts: Array, halvings: int) -> tuple[Array, Array, Array]:
        """The first beliefs as points and masses, and the mass that starts past each threshold."""
        problem = self.problem
        low, high = problem.levels(np.zeros(1))[0]
        first = first_beliefs(problem, NEGLIGIBLE * problem.tol)[0]
        spread, atoms = first[~first.are_atoms], first[first.are_atoms]
        for cut in (*self.marks, low, high, *cuts) if len(spread) else ():
            spread = spread.split(cut)
        for _ in range(halvings):
            spread = spread.halves()
        y, masses = (
            np.append(*both)
            for both in zip(spread.quadrature(), (atoms.y[:, 0], atoms.masses), strict=True)
        )
        shares = problem.stuck_shares(y, np.array([low, high]))
        free = ~shares.any(axis=1)
        return y[free].clip(*problem.start_limits), masses[free], masses @ shares


class UnboundedError(WorkLimitError):
    """The belief wanders too far, or waits too long, for any method to follow it."""


class DomainError(Exception):
    """The belief gets to the open ends that the one argument marks."""


class PulseChain(ABC, Generic[S]):
    """The belief jointly with the world's state, of which +1 comes first. A chain's state is an S.

    Readings are (times, 2, quantities). The first quantity is the mass that chooses upper, before
    lapses, and any others only check it.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem = setting, setting.problem
        self.dynamics, self.rule = setting.problem.dynamics, setting.problem.rule
        #: What no comparison of levels would show.
        self.omitted = 0.0

    @abstractmethod
    def first(self) -> S:
        """The state at time 0."""

    @abstractmethod
    def run(self, state: S, start: float, times: Array) -> tuple[Array, S]:
        """The readings at increasing `times` from `start` on, and the state at the last."""

    @abstractmethod
    def conditioned(self, state: S, t: float, report: int) -> S:
        """Given the choice that was reported at `t`."""

    @abstractmethod
    def settled(self) -> S:
        """The state that no longer changes."""

    @abstractmethod
    def switched(self, state: S) -> S:
        """At the moment of a switch from the `settled` state, given each new state of the world."""

    @abstractmethod
    def marginal(self, state: S, t: float) -> Marginal:
        """The beliefs that have not stuck."""

    @abstractmethod
    def responses(self) -> TabulatedLaw:
        """Up to the problem's horizon, which may be infinite."""

    def check_ends(self, stray: Array) -> None:
        """Give up if so much mass at the two ends is too much."""
        if (short := np.abs(stray) > NEGLIGIBLE * self.problem.tol).any():
            raise DomainError(short * SIDES)
        self.omitted = max(self.omitted, _RETURNS * float(np.abs(stray).sum()))
