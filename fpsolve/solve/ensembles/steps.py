"""The ensemble of a `Discrete` world, one step at a time."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy.special import expit

from ...model.pulse_dynamics import TIE, switching_over
from ...model.readout import chance_of_upper
from ...model.reports import likelihood
from ...numerics.arrays import Array
from ...numerics.refinement import Budget, WorkLimitError
from ...results.law import TabulatedLaw
from .chain import PulseChain, Setting
from .observations import PulseLaw
from .step_law import law_of_steps

_WORK, _STEP_OVERHEAD = 2e8, 1500  # points in all the steps of one solve: some ten seconds
_FIRST_REVIEW, _REVIEWS = 24.0, 1.5  # the step at which a state is first kept, and then how often
_TEST_SCALES = 3.0 ** np.arange(-1, 7)  # times a pulse: for the functions that tell states apart
_LEAST_RATE = 1e-13  # of responding in a step: less has no two digits
_RATE_ROUNDING = 1e-15  # by which equal rates differ
_TRAVELLING = 0.02  # of its deviation: between two reviews a free walk spreads ten times as much
_RETURNED = 5.0  # times the stillness: two states that are each still may differ by so much
_LONGEST_CYCLE = 24  # steps. Rates with a longer one are followed step by step to the end


@dataclass(frozen=True, eq=False)
class State:
    """Masses at the beliefs `y`, of which a share is `inside` the thresholds and walls.

    Attributes
    ----------
    masses : (2, points)
    upper : (points, quantities), the shares that are inside and choose upper
    stuck : (2, sides), weighted by the chance of upper if that changes with time
    """

    y: Array
    masses: Array
    inside: Array
    upper: Array
    stuck: Array

    @property
    def free(self) -> Array:
        return np.asarray(self.masses @ self.inside)

    def mixed(self, matrix: Array) -> "State":
        """With the world's states exchanged by a (new, old) `matrix`."""
        return State(self.y, matrix @ self.masses, self.inside, self.upper, matrix @ self.stuck)


class Steps(PulseChain[State]):
    """A subclass holds the beliefs, and takes them through one observation."""

    #: A change in the state, over a third of all the steps so far, that counts as none.
    stillness: float
    #: How many of a state's first points stand for a density. The others are atoms.
    size = 0

    def __init__(self, setting: Setting, pulse: PulseLaw) -> None:
        super().__init__(setting)
        self.pulse, self.interval = pulse, self.dynamics.world.interval
        self._budget = Budget(_WORK)

    @abstractmethod
    def _observed(self, state: State, t: float, levels: Array) -> tuple[State, Array]:
        """After the discounting and the pulse that end at `t`; and the (2, sides) that stick."""

    @abstractmethod
    def _at_points(self, y: Array, masses: Array, stuck: Array) -> State:
        """The state whose masses are all inside, at exactly these beliefs."""

    def first(self) -> State:
        y, masses, stuck = self.setting.first_points(np.zeros(0), self.setting.level + 2)
        shares = self.dynamics.occupancy(0.0)
        return self._at_points(
            y, np.outer(shares, masses), np.outer(shares, stuck * self.problem.counted(np.zeros(1)))
        )

    def run(self, state: State, start: float, times: Array) -> tuple[Array, State]:
        step, last = int(self.dynamics.steps(start)), float(self.dynamics.steps(times[-1]))
        steps, which = np.unique(self.dynamics.steps(times), return_inverse=True)
        readings, still, states = [], False, self._march(state, step, last)
        for wanted in steps:
            while step < wanted and not still:
                step, state, _, still = next(states)
                still = still and self._stays(state, step, last)
            if step < wanted and self.problem.sticks:  # all has stuck, and only the world goes on
                step, state = wanted, state.mixed(self._switch(step, wanted - step))
            readings.append(self._read(state))
        return np.array(readings)[which], state

    def conditioned(self, state: State, t: float, report: int) -> State:
        rule, chances = self.rule, self.problem.stuck_chances
        lower, upper = likelihood(rule, np.arange(2), report)
        inside = lower * state.inside + (upper - lower) * state.upper[:, 0]
        stuck = state.stuck * likelihood(rule, chances, report)
        probability = (state.masses @ inside).sum() + stuck.sum()
        again = likelihood(rule, chance_of_upper(rule, state.y[:, None]), report)
        if not rule.noise:  # what a node has above the criterion is no tie, wherever the node is
            again[: self.size] = upper
        weighed = state.upper * again
        return State(state.y, state.masses / probability, inside, weighed, stuck / probability)

    def settled(self) -> State:
        states = self._march(self.first(), 0, math.inf)
        return next(
            state
            for step, state, _, still in states
            if still and self._stays(state, step, math.inf)
        )

    def switched(self, state: State) -> State:
        """That includes the observation of the step in which the switch comes."""
        swapped = state.mixed(np.eye(2)[::-1] / state.free)
        return self._observed(swapped, 0.0, self.problem.levels(np.zeros(1))[0])[0]

    def responses(self) -> TabulatedLaw:
        last = float(self.dynamics.steps(self.problem.horizon))
        state, exits, rates, cycle = self.first(), [], [], None
        negligible, reviewed, earlier = self.problem.unfinished, _FIRST_REVIEW, np.full(2, np.inf)
        for step, state, stuck, _ in self._march(self.first(), 0, last, review=False):
            exits.append(stuck.T.ravel())
            if (free := state.free.sum()) <= negligible:
                break
            rates.append(exits[-1] / (free + exits[-1].sum()))
            if step >= reviewed and self._is_steady(step):
                spread = _mean_and_deviation(state)
                travels = np.abs(spread - earlier).sum() > _TRAVELLING * spread[1]
                cycle = self._cycle(np.array(rates[round(step / _REVIEWS) :]), travels)
                if cycle is not None:
                    break
                reviewed, earlier = _REVIEWS * step, spread
        law, error = law_of_steps(
            np.reshape(exits, (-1, 4)),
            max(state.free.sum(), 0),
            cycle,
            last,
            self.interval,
            negligible,
        )
        self.omitted += error
        return law

    def _jumped(
        self, y: Array, masses: Array, shifts: Array, chances: Array, t: float, levels: Array
    ) -> tuple[Array, Array, Array]:
        """Atoms after a step with one of some `shifts`, exactly; and the (2, sides) that stick."""
        rest, wall = np.full(1, self.interval), self.dynamics.observer.wall
        y = self.dynamics.flow(y[None], t - rest, rest) if len(y) else y[None]
        y = self.problem.jumped(y, shifts, levels[None]).clip(-wall, wall).ravel()
        masses = (chances[:, :, None] * masses[:, None]).reshape(2, -1)
        if not self.problem.sticks:
            return y, masses, np.zeros((2, 2))
        shares = self.problem.stuck_shares(y, levels)
        free = ~shares.any(axis=1)
        return y[free], masses[:, free], masses @ shares

    @property
    def _tie(self) -> float:
        """Sums of the same pulses differ by rounding, but what a leak has shrunk is distinct."""
        return TIE * self.pulse.unit * (self.dynamics.linear_leak == 0)

    def _cycle(self, recent: Array, travels: bool) -> Array | None:
        """The (steps, channels) rates of responding that repeat from now on, if they are settled.

        Pulses of few sizes can reach a threshold only every second step, or more seldom still.
        While the belief `travels` or spreads, a rate of 0 may only not have begun.
        """
        if recent.max() <= _LEAST_RATE:
            crossing = np.ptp(self.setting.interval) / self.pulse.unit
            return None if travels or len(recent) <= _FIRST_REVIEW + crossing else np.zeros((1, 4))
        allowed = self.stillness * recent.sum(axis=1).mean() + _RATE_ROUNDING
        for period in range(1, min(_LONGEST_CYCLE, len(recent) // 2) + 1):
            cycles = recent[len(recent) % period :].reshape(-1, period, 4)
            if np.abs(cycles - cycles[-1]).max() <= allowed:
                return np.asarray(cycles[-1] * (cycles[-1] > _LEAST_RATE))
        return None

    def _march(
        self, state: State, step: int, last: float, review: bool = True
    ) -> Iterator[tuple[int, State, Array, bool]]:
        """Each further step's number, its state, what stuck in it, and whether all is still."""
        first, kept, due = step, np.full(1, np.inf), _FIRST_REVIEW
        for step in count(first + 1):
            if step > last:
                return
            try:
                self._budget.spend(len(state.y) + _STEP_OVERHEAD)
            except WorkLimitError:
                raise WorkLimitError(
                    f"the limit on work was reached after {step:,} steps"
                ) from None
            t, previous = step * self.interval, state
            levels = self.problem.levels(np.array([t]))[0]
            state, exits = self._observed(state.mixed(self._switch(step)), t, levels)
            if self.problem.sticks:
                state = replace(
                    state, stuck=state.stuck + exits * self.problem.counted(np.array([t]))
                )
            still = False
            if review and step - first >= due and self._is_steady(step):
                now, due = self._signature(state), _REVIEWS * (step - first)
                change = max(
                    np.abs(now - kept).max(), np.abs(now - self._signature(previous)).max()
                )
                still, kept = change <= self.stillness, now
                self.omitted = max(self.omitted, change if still else 0.0)
            yield step, state, exits, still

    def _stays(self, state: State, step: int, last: float) -> bool:
        """Whether beliefs that seem still at a `step` will be so at the `last`.

        Switches may be too rare to have shown yet. Then all that are to come are made at once, and
        the beliefs have to return to the same state. Those that are trapped do not.
        """
        if self.problem.sticks:
            return bool(state.free.sum() <= self.stillness)
        if self.dynamics.given is not None or not self.setting.switching:
            return True
        if not 0 < sum(self.dynamics.world.hazard) * self.interval * step < 1:
            shares = (
                self.dynamics.occupancy(last * self.interval) if last < math.inf else state.free
            )
            return bool(np.abs(state.free - shares).max() <= self.stillness)
        states = self._march(state.mixed(self._switch(step, last - step)), step, last)
        later = next((found for _, found, _, still in states if still), None)
        if later is None:
            return False
        change = np.abs(self._signature(later) - self._signature(state)).max()
        if change <= _RETURNED * self.stillness:
            self.omitted = max(self.omitted, change)
            return True
        if (last - step) * _STEP_OVERHEAD > _WORK:
            raise WorkLimitError(
                "the beliefs do not follow the world's rare switches, so every step has to be "
                "taken, and there are too many; ask about an earlier time"
            )
        return False

    def _is_steady(self, step: int) -> bool:
        """Whether all the steps from well before this one are alike."""
        given, problem = self.dynamics.given, self.problem
        if problem.thresholds.moving or self.dynamics.observer.timed:
            return False
        return given is None or max(given.switches, default=0) < step * self.interval / _REVIEWS**2

    def _switch(self, step: float, steps: float = 1) -> Array:
        """The (new, old) probabilities of the world's state, over so many `steps` from this one."""
        if self.dynamics.given is not None:
            return np.outer(np.arange(2) == self.dynamics.state_in_step(step), [1.0, 1.0])
        return self._one_switch if steps == 1 else self._switching(steps)

    @cached_property
    def _one_switch(self) -> Array:
        return self._switching(1)

    def _switching(self, steps: float) -> Array:
        if not self.setting.switching:
            return np.eye(2)
        plus, minus, _ = switching_over(self.dynamics.world.hazard, self.interval, steps)
        return np.array([[1 - plus, minus], [plus, 1 - minus]])

    def _read(self, state: State) -> Array:
        return np.asarray(
            state.masses @ state.upper + (state.stuck @ self.problem.stuck_chances)[:, None]
        )

    def _signature(self, state: State) -> Array:
        """The means of smooth functions of the belief, on every scale."""
        scales = _TEST_SCALES * (self.pulse.unit + self.pulse.sigma)
        tests = expit((state.y[:, None] - self.rule.criterion) / scales - 1)
        return np.hstack([state.masses * state.inside @ tests, state.stuck])


def _mean_and_deviation(state: State) -> Array:
    """Of the free beliefs."""
    weights = state.masses.sum(axis=0) * state.inside / state.free.sum()
    mean = weights @ state.y
    return np.array([mean, math.sqrt(abs(weights @ (state.y - mean) ** 2))])
