"""The ensemble of a `Poisson` world, through time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import TINY, Array, log
from ...numerics.chebyshev import chebyshev_rule
from ...numerics.linear.sparse import Stepper
from ...numerics.refinement import Budget, WorkLimitError
from ...numerics.space.blur import SIDES
from ...numerics.time.curve import Curve, sample_times
from ...numerics.time.sparse_flow import SparseFlow, partial_sums
from ...numerics.time.varying import varying_flow
from ...results.law import TabulatedLaw, possible
from ..marginals import Marginal
from ..trials.readings import FREE, UPPER
from .chain import NEGLIGIBLE, PulseChain, Setting, UnboundedError
from .click_equation import EXITS, OUTPUTS, STRAY, ClickEquation

_TIME_SHARE, _SMOOTHER = 0.03, 0.5  # of tol, for the steps in time at level 0; and for each level
_WORK, _WINDOW_WORK = 2e10, 5e7  # multiplications in one solve, some seconds; and beside a window's
# In waits for a click: the first time at which a rate of response is resolved, from the start and
# after a threshold jumps; and one implicit step towards the long run.
_FIRST, _AFTER_A_JUMP, _LEAP = 1e-3, 1e-7, 1e7
_MAX_LEAPS = 40
_SETTLING = 1e3  # waits, before which steady rates of response may only not have begun
_LEAST_RATE, _RAREST = 1e-13, 1e-10  # of response, for each click: rounding, and with three digits
_NODES, _NARROWING = 6, 0.7  # in time, of a panel at level 0; and its most e-folds of width
_FEW = 1e-4  # of the trials: until only so many are left, rates may be ever less exact
_BESIDE, _SHORTEST = 1e-12, 1e-9  # relative: on either side of a jump; and of a panel


@dataclass(frozen=True)
class _Window:
    """The (2, outputs) values over some time, the state at its end, and an atom at its start."""

    curve: Curve
    state: Array
    atom: Array
    steady: bool = False  # whether the generator stays as it is from here on


class Clicks(PulseChain[Array]):
    """Krylov's windows cross constant coefficients, and Radau's method any others."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.equation, self._budget = ClickEquation(setting), Budget(_WORK)
        self._wait, events = 1 / self.equation.mesh.rate, setting.events
        pulses = (
            () if events is None else zip(events.time, events.shift, events.variance, strict=True)
        )
        self._pulses = {t: (shift, math.sqrt(variance)) for t, shift, variance in pulses if t}
        self._tied = 1.0  # the factor that reports have put on trials which have only guessed
        self._time_tol = _TIME_SHARE * _SMOOTHER**setting.level * self.problem.tol

    def first(self) -> Array:
        return self.equation.first()

    def run(self, state: Array, start: float, times: Array) -> tuple[Array, Array]:
        found, reached = (
            np.tile(state @ self.equation.outputs(start)[:, UPPER], (len(times), 1)),
            start,
        )
        first = min(self._wait, times[times > start].min(initial=np.inf) - start)
        for window in self._windows(state, start, times[-1], first):
            state, reached = window.state, window.curve.edges[-1]
            within = (window.curve.edges[0] < times) & (times <= reached)
            found[within] = window.curve(times[within])[:, :, UPPER]
        if (later := times > reached).any():  # all has stuck, and only the world goes on
            chosen = np.tile(state[:, -2:] @ self.problem.stuck_chances, (later.sum(), 1))
            found[later] = self.dynamics.resting.after_switching(chosen, times[later] - reached)
        return found[..., None], state

    def conditioned(self, state: Array, t: float, report: int) -> Array:
        tied = self._tied * self.equation.still_tied(t)
        weighed = self.equation.weighed(state, t, report, tied)
        self._tied *= 1 / 2 / weighed.sum()
        return np.asarray(weighed / weighed.sum())

    def settled(self) -> Array:
        """By implicit steps so long that each leaves next to nothing of any mode but the last."""
        state, shares = self.first()[:, :-2], self.dynamics.occupancy(0.0)[:, None]
        (matrix,), _ = self.equation.system(Segment(0, math.inf, True), chebyshev_rule(1), False)
        leap = Stepper(matrix, True, None, self._budget).implicit_euler(_LEAP * self._wait, 0)
        for _ in range(_MAX_LEAPS):
            previous, state = state, leap(state.ravel()).reshape(2, -1)
            state *= shares / (state.sum(axis=1, keepdims=True) + (shares == 0))  # against rounding
            self.check_ends((state @ self.equation.outputs(0.0)[:-2, STRAY]).sum(axis=0))
            if partial_sums((state - previous).ravel()) <= NEGLIGIBLE * self.problem.tol:
                return np.pad(state, ((0, 0), (0, 2)))
        raise WorkLimitError("the belief takes too long to settle")

    def switched(self, state: Array) -> Array:
        return np.asarray((state / state.sum(axis=1, keepdims=True))[::-1])

    def marginal(self, state: Array, t: float) -> Marginal:
        return self.equation.marginal(state, t)

    def responses(self) -> TabulatedLaw:
        end, negligible = self.problem.horizon, self.problem.unfinished
        curves, atoms, earlier, free = [], [], np.full((2, 2), np.nan), 1.0
        for window in self._windows(self.first(), 0.0, end, _FIRST * self._wait):
            curves.append(replace(window.curve, values=window.curve.values[..., EXITS]))
            atoms.append(window.atom.T.ravel())
            t, free = window.curve.edges[-1], max(window.state[:, :-2].sum(), 0.0)
            rates = curves[-1].values[-1, -1] / max(free, negligible)
            slack = self._time_tol * rates.sum() + _LEAST_RATE / self._wait / len(curves)
            if (
                window.steady
                and t < end
                and np.abs(rates - earlier).max() <= slack
                and t > _SETTLING * self._wait
            ):
                curve, free = self._exponential_tail(t, free, rates.clip(0))
                curves.append(curve)
                atoms.append(np.zeros(4))
                break
            earlier = rates
        times, masses = np.array([curve.edges[0] for curve in curves]), possible(np.array(atoms))
        rate, occurs = Curve.join(curves), masses.any(axis=1)
        law = partial(_log_rates, rate), rate.edges, rate.edges[-1], times[occurs], masses[occurs]
        return TabulatedLaw(*law, free * (free > negligible))

    def _exponential_tail(self, t: float, free: float, rates: Array) -> tuple[Curve, float]:
        """The rates of response from `t` on, once they are steady shares; and what is left."""
        rate, end = float(rates.sum()) + TINY, self.problem.horizon
        if rate * self._wait < _RAREST and np.isinf(end):
            raise UnboundedError("the responses are too rare to wait for; give a deadline")
        length = min(end - t, math.log(2 * max(free / (self.problem.unfinished), 1)) / rate)
        edges = np.linspace(0, length, 2 + int(2 * rate * length))
        values = np.multiply.outer(free * np.exp(-rate * sample_times(edges)), rates)
        return Curve(t + edges, values, np.zeros(len(values))), free * math.exp(-rate * length)

    def _windows(self, state: Array, start: float, end: float, first: float) -> Iterator[_Window]:
        """Until the `end`, or until nothing is free. No time before `first` is asked about."""
        problem, reached = self.problem, start
        if not start:
            first = min(first, self.equation.mesh.first_move)
        for segment in self._panels(start, end):
            is_rough = reached == start or self._is_cut(segment)
            if self._is_cut(segment):
                soonest = _AFTER_A_JUMP if self.dynamics.rest_variance else _FIRST
                first = min(first, soonest * self._wait)
            for window in self._through(segment, state, first, is_rough):
                yield window
                state = window.state
                if problem.sticks and abs(state[:, :-2].sum()) <= problem.unfinished:
                    return
            reached, first = segment.end, self._wait
        if problem.line.closed and (reached < end or end >= problem.line.end):
            yield from self._closing(state, reached, end)
        elif end in self._pulses:
            yield self._instant(end, *self.equation.jumped(state, end, *self._pulses[end]))

    def _is_cut(self, segment: Segment) -> bool:
        """Whether it starts with a jump of the beliefs or of a threshold."""
        return segment.displaced or segment.start in self._pulses

    def _through(
        self, segment: Segment, state: Array, first: float, is_rough: bool
    ) -> Iterator[_Window]:
        """The windows of one `segment`, from the `state` just before it."""
        problem, size = self.problem, self.equation.size
        state, atom = self._entering(state, segment)
        keeps_stuck = problem.sticks and problem.readout is not None
        width = size + 2 if keeps_stuck else size
        is_last = segment.constant and segment.end >= problem.line.end
        has_pole = self._is_cut(segment) and self.dynamics.rest_variance > 0
        for curve, flat in self._cross(segment, state[:, :width], first, is_rough):
            by_state = curve.values.reshape(*curve.values.shape[:3], 2, OUTPUTS)
            values, *integrals = np.moveaxis(by_state, 2, 0)
            if has_pole and integrals and curve.edges[0] == segment.start:
                # The rate is as 1/√t, and in the first panel only its integral is of use.
                values[0, ..., EXITS] = integrals[0][0, -1, :, EXITS] / np.diff(curve.edges)[0]
            self._budget.spend(_WINDOW_WORK)
            self.check_ends(np.abs(values[:, -1, :, STRAY].sum(axis=1)).max(axis=0))
            state = np.pad(flat.reshape(2, -1), ((0, 0), (0, size + 2 - width)))
            yield _Window(Curve(curve.edges, values, np.zeros(len(values))), state, atom, is_last)
            atom = np.zeros((2, 2))

    def _closing(self, state: Array, reached: float, end: float) -> Iterator[_Window]:
        """The beliefs wait through the last moments of the thresholds, and stick as those meet."""
        equation, met = self.equation, self.problem.line.end
        if reached < met:
            values = np.zeros((2, OUTPUTS))
            values[:, UPPER] = state @ equation.outputs(reached)[:, UPPER]
            yield _Window(_steady(reached, min(met, end), values), state, np.zeros((2, 2)))
        if end >= met:
            before, after = equation.ends(np.array([reached * (1 - _BESIDE), met]))
            yield self._instant(met, *equation.displaced(state, before, after))

    def _entering(self, state: Array, segment: Segment) -> tuple[Array, Array]:
        """After what happens at the start of a `segment`; and the (2, sides) that stick then."""
        t, atom = segment.start, np.zeros((2, 2))
        if self.dynamics.given is not None:
            state = np.outer(self.dynamics.occupancy(segment.inside(t)), state.sum(axis=0))
        if segment.displaced:
            before, after = self.equation.ends(t * (1 + _BESIDE * SIDES))
            state, atom = self.equation.displaced(state, before, after)
        if t in self._pulses:
            state, across = self.equation.jumped(state, t * (1 + _BESIDE), *self._pulses[t])
            atom = atom + across
        return state, atom

    def _instant(self, t: float, state: Array, atom: Array) -> _Window:
        values = np.zeros((2, OUTPUTS))
        values[:, UPPER] = state[:, -2:] @ self.problem.stuck_chances
        return _Window(_steady(t, t * (1 + _BESIDE), values), state, atom)

    def _cross(
        self, segment: Segment, state: Array, first: float, rough: bool
    ) -> Iterator[tuple[Curve, Array]]:
        rule = chebyshev_rule(1 if segment.constant else _NODES + self.setting.level)
        matrices, outputs = self.equation.system(segment, rule, state.shape[1] > self.equation.size)
        span = state.ravel(), segment.start, segment.end
        if not segment.constant:
            return varying_flow(matrices, outputs, *span, self._time_tol, self._budget)
        stepper = Stepper(matrices[0], True, None, self._budget)
        flow = SparseFlow(
            stepper,
            outputs[0],
            self._time_tol,
            partial(self._allowed, segment.start if self._is_cut(segment) else -self._wait),
            partial_sums,
        )
        return flow.advance(*span, first, rough)

    def _allowed(self, since: float, t: Array, values: Array) -> Array:
        """For responses, masses are held to the mass that is free, and rates to their own size."""
        values = np.abs(values.reshape(len(t), 2, OUTPUTS))
        allowed = np.full(values.shape, self._time_tol)
        allowed[..., EXITS], allowed[..., STRAY] = np.inf, NEGLIGIBLE * self.problem.tol
        if self.problem.readout is None:
            free = values[..., FREE].sum(axis=1)

            rates = np.maximum(values[..., EXITS].sum(axis=(1, 2)), free / (t - since + TINY))
            allowed[..., EXITS] = (
                self._time_tol * rates[:, None, None] / np.sqrt(free.clip(_FEW))[:, None, None]
            )
            allowed[..., UPPER] = np.inf
        return allowed.reshape(len(t), -1)

    def _panels(self, start: float, end: float) -> Iterator[Segment]:
        """Intervals in which the generator is constant, or is followed by a few nodes."""
        pending = []
        for whole in reversed(self.problem.line.segments):
            low, high = max(whole.start, start), min(whole.end, end)
            edges = [low, *(t for t in self._pulses if low < t < high), high] if low < high else []
            pending += [
                replace(whole, start=a, end=b, displaced=whole.displaced and a == whole.start)
                for a, b in reversed(list(pairwise(edges)))
            ]
        while pending:
            segment = pending.pop()
            if self._has_closed(segment):
                return
            if segment.constant or self._is_smooth(segment):
                yield segment
            elif segment.end - segment.start > _SHORTEST * segment.end:
                middle = (segment.start + segment.end) / 2
                pending += [
                    replace(segment, start=middle, displaced=False),
                    replace(segment, end=middle),
                ]
            else:
                yield segment

    def _has_closed(self, segment: Segment) -> bool:
        """Whether the thresholds meet so soon after its start that nothing happens before."""
        line = self.problem.line
        if not line.closed or segment.end < line.end or self._is_cut(segment):
            return False
        length = segment.end - segment.start
        return length <= max(self._time_tol * min(self._wait, line.end), _SHORTEST * line.end)

    def _is_smooth(self, segment: Segment) -> bool:
        rule, length = chebyshev_rule(_NODES + self.setting.level), segment.end - segment.start
        t = segment.start + length * rule.points
        ends = self.equation.ends(t)
        widths = np.diff(ends).clip(TINY)
        drifts = self.dynamics.resting.discounting(ends.clip(-1, 1), t) * length
        effects = np.hstack([widths.min() / widths, ends / widths, drifts])
        return bool(
            np.ptp(np.log(widths)) <= _NARROWING
            and rule.error(effects).max() <= math.sqrt(self._time_tol)
        )


def _steady(start: float, end: float, values: Array) -> Curve:
    return replace(Curve.line(start, end, values, values), errors=np.zeros(1))


def _log_rates(rates: Curve, t: Array) -> Array:
    return log(possible(rates(t).swapaxes(1, 2).reshape(len(t), 4)))
