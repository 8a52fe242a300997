"""The ensemble of a `Poisson` world: the Fokker–Planck equation with jumps.

``∂p/∂t = −∂(f·p)/∂y + D·∂²p/∂y² + Σ± r±·(J± p − p) + switching``, for each state, where J± shifts
by a click and blurs by its noise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...model.pulse_worlds import click_size
from ...model.readout import chance_if_stuck, chance_of_upper
from ...model.reports import likelihood
from ...model.timeline import Segment
from ...numerics.arrays import Array, log
from ...numerics.chebyshev import chebyshev_rule
from ...numerics.linear.sparse import Stepper
from ...numerics.polynomials import gauss
from ...numerics.refinement import Budget, WorkLimitError
from ...numerics.time.curve import Curve
from ...numerics.time.sparse_flow import SparseFlow
from ...numerics.time.varying import varying_flow
from ...results.law import TabulatedLaw
from ..marginals import Marginal
from ..scalar.equation import Coefficients, Motion
from .chain import NEGLIGIBLE, UNFINISHED, Chain, Setting
from .click_mesh import ClickMesh

# The outputs, for each state of the world: the mass that chooses upper; the mass that is free; that
# near each open end; and the rate of sticking at each side.
_UPPER, _FREE, _STRAY, _EXITS = 0, 1, slice(2, 4), slice(4, 6)
_OUTPUTS = 6
_OUTER = 0.1  # of the way from the criterion to an open end: the stray mass is that within it
_TIME_SHARE, _SMOOTHER = 0.1, 0.5  # of tol, for the steps in time at level 0; and for each level
_WORK = 3e10  # multiplications in one solve: some ten seconds
_FIRST = 0.01  # of the wait for a click: the shortest time that the rates of response resolve
_FOR_EVER, _MAX_LEAPS = 1e7, 40  # waits for a click, in one implicit step; and so many at most
_NO_DEADLINE = 1e14  # such waits
_NODES, _NARROWING, _MAX_HALVINGS = 5, 0.4, 40  # of a varying panel at level 0; e-folds; to closure


class Clicks(Chain[Array]):
    """A state is (2, nodes + 2): the masses at each element's Gauss points, then what has stuck."""

    def __init__(self, setting: Setting) -> None:
        from scipy import sparse

        super().__init__(setting)
        problem, wall = self.problem, self.dynamics.observer.wall
        levels = problem.levels(np.zeros(1))[0]
        self.moves = np.array(problem.thresholds.functions)
        self.absorbs = self.moves | (levels == levels.clip(*setting.interval))
        if (self.moves & (np.abs(levels) > wall)).any():
            raise WorkLimitError("a threshold moves in from behind a wall")
        self.is_open = ~self.absorbs & (np.abs(setting.interval) < wall)
        self.mesh = ClickMesh(
            setting, self._ends(np.zeros(1))[0], (self.absorbs[0], self.absorbs[1])
        )
        self.elements = elements = self.mesh.elements
        rule, self.size = gauss(elements.order), elements.size
        self.x = rule.on(elements.edges).ravel()
        weights, at_nodes = np.outer(elements.widths, rule.weights).ravel(), elements.basis(self.x)
        self._to_coefficients = at_nodes
        self._to_masses = sparse.block_diag([(at_nodes * weights[:, None]).T, np.eye(2)], "csr")
        self._budget = Budget(_WORK)
        self._time_tol = _TIME_SHARE * _SMOOTHER**setting.level * problem.tol

    def first(self) -> Array:
        edges = self.mesh.y(self.elements.edges)
        y, masses, stuck = self.setting.first_points(edges, 0)
        x = self.mesh.x(y).clip(*self.elements.edges[[0, -1]])
        on_edge = (
            self.elements.edges[np.abs(self.elements.edges[:, None] - x).argmin(axis=0)]
            if len(x) < 99
            else x
        )
        x = np.where(np.abs(x - on_edge) < self.mesh.atom / 8, on_edge, x)
        state = np.append(
            masses @ self.elements.either_side(x), stuck * self._counted(np.zeros(1))[0]
        )
        return np.outer(self.dynamics.occupancy(0.0), state @ self._to_masses)

    def run(self, state: Array, start: float, times: Array) -> tuple[Array, Array]:
        found = np.tile(state @ self._outputs(start)[:, _UPPER], (len(times), 1))
        for curve, state in self._advance(state, start, times):  # noqa: B020
            within = (curve.edges[0] < times) & (times <= curve.edges[-1])
            found[within] = curve(times[within])[:, :, _UPPER]
            if curve.edges[-1] < times[-1]:  # in case that it is the last, as all has stuck
                later = times > curve.edges[-1]
                found[later] = self._stuck_later(state, curve.edges[-1], times[later])
        return found[..., None], state

    def conditioned(self, state: Array, t: float, report: int) -> Array:
        x, weights, y = self._criterion_rule(t)
        product = self.elements.product(
            x, weights * likelihood(self.rule, self._chance(x, y), report)
        )
        weighed = state[:, :-2] @ self._to_coefficients @ product
        weighed = np.hstack([weighed, state[:, -2:] * likelihood(self.rule, self._chances, report)])
        weighed = weighed @ self._to_masses
        return np.asarray(weighed / weighed.sum())

    def settled(self) -> Array:
        """By implicit steps so long that each leaves next to nothing of any mode but the last."""
        state, shares = self.first()[:, :-2], self.dynamics.occupancy(0.0)[:, None]
        matrix = self._system(Segment(0, math.inf, True), with_stuck=False)[0][0]
        leap = Stepper(matrix, True, None, self._budget).implicit_euler(
            _FOR_EVER / self.mesh.rate, 0
        )
        for _ in range(_MAX_LEAPS):
            previous, state = state, leap(state.ravel()).reshape(2, -1) * (shares > 0)
            state *= shares / (state.sum(axis=1, keepdims=True) + (shares == 0))  # against rounding
            self.check_ends((state @ self._outputs(0.0)[:-2, _STRAY]).sum(axis=0))
            if np.abs(np.cumsum(state - previous, axis=1)).max() <= NEGLIGIBLE * self.problem.tol:
                return np.pad(state, ((0, 0), (0, 2)))
        raise WorkLimitError("the belief takes too long to settle")

    def switched(self, state: Array) -> Array:
        return np.asarray((state / state.sum(axis=1, keepdims=True))[::-1])

    def profile(self, state: Array, t: float) -> Marginal:
        elements, (ends,) = self.elements, self._ends(np.array([t]))
        edges = self._beliefs(elements.edges, ends)
        masses = state[:, :-2].reshape(2, len(elements.widths), -1)
        is_atom = (elements.widths < 3 * self.mesh.atom) & (not self.dynamics.rest_variance)
        coefficients = (masses * ~is_atom[:, None]).reshape(2, -1) @ self._to_coefficients
        stretch = np.ptp(edges) / np.ptp(elements.edges)

        def values(y: Array) -> Array:
            return elements.function(
                coefficients / stretch, elements.edges[0] + (y - edges[0]) / stretch
            )

        # The two elements of an atom are one point, at the edge between them or at the wall.
        runs = np.flatnonzero(np.diff(is_atom, prepend=False, append=False)).reshape(-1, 2)
        sums = np.pad(np.cumsum(masses.sum(axis=2), axis=1), ((0, 0), (1, 0)))
        places = np.where(runs[:, 0] == 0, 0, (runs.sum(axis=1) + 1) // 2)
        atoms = edges[places], sums[:, runs[:, 1]] - sums[:, runs[:, 0]]
        return Marginal(
            edges[: 0 if self.mesh.on_lattice and elements.order == 1 else None], values, *atoms
        )

    def responses(self) -> TabulatedLaw:
        problem, curves, state = self.problem, [], self.first()
        first = min(_FIRST / self.mesh.rate, problem.horizon)
        end = min(problem.horizon, _NO_DEADLINE / self.mesh.rate)
        atoms: list[tuple[float, Array]] = []
        for curve, state in self._advance(state, 0.0, np.array([first, end]), atoms):  # noqa: B020
            curves.append(Curve(curve.edges, curve.values[..., _EXITS], curve.errors))
        free = max(state[:, :-2].sum(), 0.0)
        if (
            np.isinf(problem.horizon)
            and free > UNFINISHED * problem.tol
            and curves[-1].values[-1].sum() * end > NEGLIGIBLE
        ):
            raise WorkLimitError("the responses are too rare to wait for; give a deadline")
        rates = Curve.join(curves)
        times, masses = (
            np.array([t for t, _ in atoms]),
            np.reshape([m.T for _, m in atoms], (-1, 4)),
        )
        undecided = free * (free > UNFINISHED * problem.tol)
        return TabulatedLaw(
            partial(_log_rates, rates),
            rates.edges,
            rates.edges[-1],
            times,
            masses.clip(0),
            undecided,
        )

    def _advance(
        self,
        state: Array,
        start: float,
        times: Array,
        atoms: list[tuple[float, Array]] | None = None,
    ) -> Iterator[tuple[Curve, Array]]:
        """Curves of the (2, outputs) values, each with its last state, until `times[-1]`.

        If there is a list for the `atoms` of the response time, what sticks leaves the state.
        """
        line, with_stuck = self.problem.line, atoms is None and self.problem.sticks
        width = self.size + 2 * with_stuck
        for segment in self._panels(start, float(times[-1])):
            if self.dynamics.given is not None:
                state = np.outer(
                    self.dynamics.occupancy(segment.inside(segment.start)), state.sum(axis=0)
                )
            if segment.displaced:
                state = self._displaced(state, segment.start, atoms)
            matrices, outputs = self._system(segment, with_stuck)
            later = times[times > segment.start][0] - segment.start
            flat = state[:, :width].ravel()
            if segment.constant:
                stepper = Stepper(matrices[0], True, None, self._budget)
                flow = SparseFlow(stepper, outputs[0], self._time_tol, self._allowed)
                curves = flow.advance(
                    flat, segment.start, segment.end, min(later, 1 / self.mesh.rate), True
                )
            else:
                curves = varying_flow(
                    matrices,
                    outputs,
                    flat,
                    segment.start,
                    segment.end,
                    self._time_tol,
                    self._budget,
                )
            for curve, flat in curves:  # noqa: B020
                values = curve.values[:, :, 0].reshape(*curve.values.shape[:2], 2, _OUTPUTS)
                self.check_ends(np.abs(values[:, -1, :, _STRAY].sum(axis=1)).max(axis=0))
                state = np.pad(flat.reshape(2, -1), ((0, 0), (0, self.size + 2 - width)))
                yield Curve(curve.edges, values, np.zeros(len(values))), state
                if (
                    self.problem.sticks
                    and abs(state[:, :-2].sum()) <= UNFINISHED * self.problem.tol
                ):
                    return
        if line.closed and times[-1] >= line.end:
            state = self._displaced(state, line.end, atoms, closed=True)
            values = np.zeros((2, _OUTPUTS))
            values[:, _UPPER] = state[:, -2:] @ self._chances
            yield Curve.line(segment.end, line.end, values, values), state

    def _allowed(self, t: Array, values: Array) -> Array:
        """Masses are held to the mass that is free, and rates to that over the time so far."""
        values = np.abs(values.reshape(len(t), 2, _OUTPUTS))
        allowed = np.ones(values.shape)
        if self.problem.readout is None:
            allowed *= np.sqrt(values[..., _FREE].sum(axis=1)).clip(UNFINISHED)[:, None, None]
        exits = values[..., _EXITS].sum(axis=(1, 2), keepdims=True)
        allowed[..., _EXITS] = (
            np.inf
            if self.problem.readout
            else np.maximum(exits, allowed[..., _EXITS] / (t[:, None, None] + 1 / self.mesh.rate))
        )
        return np.asarray(self._time_tol * allowed.reshape(len(t), -1))

    def _panels(self, start: float, end: float) -> Iterator[Segment]:
        """Intervals in which the generator is constant, or is followed by a few nodes."""
        line = self.problem.line
        pending = [
            replace(s, start=max(s.start, start), end=min(s.end, end), displaced=s.displaced and s.start >= start)
            for s in line.segments[::-1] if s.start < end and s.end > start
        ]  # fmt: skip
        rule, first_width = chebyshev_rule(_NODES + self.setting.level), np.ptp(self.mesh.ends)
        while pending:
            segment = pending.pop()
            t = segment.start + (segment.end - segment.start) * rule.points
            if not segment.constant:
                ends, (start_ends,) = (
                    self._ends(t),
                    self._ends(segment.inside(np.array([segment.start]))),
                )
                if np.ptp(start_ends) < NEGLIGIBLE * self.problem.tol * first_width:
                    return
                drifts = self.dynamics.resting.discounting(ends.clip(-1, 1), t)
                logs = np.log(np.diff(ends))
                error = rule.error(
                    np.hstack([logs, ends / np.diff(ends), drifts * np.ptp(t)])
                ).max()
                if (np.ptp(logs) > _NARROWING or error > math.sqrt(self._time_tol)) and np.ptp(
                    t
                ) > 1e-12 * t[0]:
                    middle = (segment.start + segment.end) / 2
                    pending += [
                        replace(segment, start=middle, displaced=False),
                        replace(segment, end=middle),
                    ]
                    continue
            yield segment

    def _system(self, segment: Segment, with_stuck: bool) -> tuple[list[Any], Array]:
        """At each node in time: the generator, and the (outputs, entries) rows, for both states."""
        from scipy import sparse

        rule = chebyshev_rule(1 if segment.constant else _NODES + self.setting.level)
        length = (
            segment.end - segment.start
            if not segment.constant
            else min(segment.end - segment.start, 1)
        )
        times = segment.start + length * rule.points
        ends = self._ends(times)
        motion = Motion(
            tuple(self.mesh.x(self.mesh.ends)), ends, rule.derivative @ (ends - ends[0]) / length
        )
        coefficients = Coefficients(self.dynamics.resting, times, np.zeros(1, int), motion)
        drifts = np.broadcast_to(
            coefficients.drift(self.elements.points)[..., 0],
            (len(times), len(self.elements.points)),
        )
        world, kept = self.dynamics.world, slice(self.size + 2 * with_stuck)
        plus, minus = np.multiply(
            world.hazard, self.setting.switching and self.dynamics.given is None
        )
        switching = sparse.kron([[-plus, plus], [minus, -minus]], sparse.eye_array(kept.stop))
        matrices, outputs, jumps = [], [], self._fixed_jumps if not self.moves.any() else None
        for t, drift, stretch, counted in zip(
            times, drifts, motion.stretch.ravel(), self._counted(times), strict=True
        ):
            rest = self.elements.sparse_generator(
                drift, self.dynamics.rest_variance / 2 / stretch**2
            )
            up, down = jumps or self._jumps(stretch)
            blocks, rows = [], []
            for rates in (world.high, world.low), (world.low, world.high):
                block = (
                    self._to_coefficients
                    @ (rest + rates[0] * up + rates[1] * down)
                    @ self._to_masses
                )
                rows.append(self._outputs(t))
                rows[-1][:-2, _EXITS] = block[:, -2:].toarray()
                block = block @ sparse.diags_array(np.append(np.ones(self.size), counted))
                blocks.append(
                    sparse.vstack([block, sparse.csr_array((2, self.size + 2))], "csr")[kept, kept]
                )
            matrices.append((sparse.block_diag(blocks) + switching).T.tocsr())
            outputs.append(sparse.block_diag([row[kept].T for row in rows]).toarray())
        return matrices, np.array(outputs)

    def _jumps(self, stretch: float) -> tuple[Any, Any]:
        """J − I for a click of each sign. What passes a wall, or an open end, stops there."""
        from scipy import sparse

        observer, elements = self.dynamics.observer, self.elements
        shift = observer.gain * click_size(self.dynamics.world) / stretch
        shift = float(np.sign(shift)) if not self.moves.any() else shift
        at_ends = elements.basis(elements.edges[[0, -1]]) * ~self.absorbs[:, None]
        landing = sparse.block_array(
            [[sparse.eye_array(self.size), None], [at_ends, np.diag(1.0 * self.absorbs)]]
        )
        staying = sparse.eye_array(self.size, self.size + 2)
        up, down = (
            elements.jump(s, observer.pulse_noise / stretch) @ landing - staying
            for s in (shift, -shift)
        )
        return up, down

    @cached_property
    def _fixed_jumps(self) -> tuple[Any, Any]:
        return self._jumps(self.mesh.unit)

    def _outputs(self, t: float) -> Array:
        """(entries, outputs) for one state of the world, without the rates of sticking."""
        outputs, (x, weights, y) = np.zeros((self.size + 2, _OUTPUTS)), self._criterion_rule(t)
        upper = self.elements.integrals(x[None], (weights * self._chance(x, y))[None])[0]
        outputs[:, _UPPER] = np.append(self._to_coefficients @ upper, self._chances)
        outputs[:-2, _FREE] = 1
        limits = self.elements.edges[[0, -1]]
        middle = np.clip(0, *limits)
        outer = (self.x[:, None] - middle) * [-1, 1] > (1 - _OUTER) * np.abs(limits - middle)
        outputs[:-2, _STRAY] = outer * self.is_open
        return outputs

    def _criterion_rule(self, t: float) -> tuple[Array, Array, Array]:
        """Points, weights and the beliefs there, for a product with the chance of upper."""
        edges, (ends,), rule = self.elements.edges, self._ends(np.array([t])), self.elements.rule
        marks = np.interp(self.setting.marks, self._beliefs(edges, ends), edges)
        cuts = np.union1d(
            edges, marks[np.abs(marks[:, None] - edges).min(axis=1) > self.mesh.atom / 8]
        )
        x = rule.on(cuts).ravel()
        return x, np.outer(np.diff(cuts), rule.weights).ravel(), self._beliefs(x, ends)

    def _chance(self, x: Array, y: Array) -> Array:
        """On a lattice, the elements that touch the criterion hold only ties."""
        tie = self.mesh.on_lattice & (np.abs(x) < self.mesh.atom)
        return chance_of_upper(self.rule, np.where(tie, self.rule.criterion, y))

    def _displaced(
        self, state: Array, t: float, atoms: list[tuple[float, Array]] | None, closed: bool = False
    ) -> Array:
        """After the thresholds have jumped, or met. A belief that they pass keeps its value."""
        edges, rule = self.elements.edges, self.elements.rule
        before, after = self._ends(t * (1 + np.array([-1, 1]) * 1e-12))
        if closed:
            before = self._ends(np.array([t * (1 - 1e-9)]))[0]
        old, new = self._beliefs(edges, before), self._beliefs(edges, after)
        cuts = np.union1d(old, np.append(new, self.setting.marks).clip(*before))
        y, weights = rule.on(cuts).ravel(), np.outer(np.diff(cuts), rule.weights).ravel()
        x = np.interp(y, old, edges)
        masses = (
            self.elements.function(state[:, :-2] @ self._to_coefficients, x)
            * weights
            * np.ptp(edges)
            / np.ptp(old)
        )
        beyond = np.column_stack([y < after[0], y > after[1]])
        if atoms is not None:
            atoms.append((t, masses @ beyond))
        counted = (
            1.0 if self.problem.chances is not None else chance_of_upper(self.rule, y)[:, None]
        )
        inside = (masses * ~beyond.any(axis=1)) @ self.elements.basis(np.interp(y, new, edges))
        return np.asarray(
            np.hstack([inside, state[:, -2:] + masses @ (beyond * counted)]) @ self._to_masses
        )

    def _stuck_later(self, state: Array, t: float, times: Array) -> Array:
        """The (times, 2) mass that chooses upper, if nothing is free after `t`."""
        chosen = np.tile(state[:, -2:] @ self._chances, (len(times), 1))
        if self.dynamics.given is not None:
            return np.asarray(chosen.sum(axis=1, keepdims=True) * self.dynamics.occupancy(times))
        return self.dynamics.resting.after_switching(chosen, times - t)

    def _ends(self, t: Array) -> Array:
        """The (times, 2) ends of the domain."""
        return np.asarray(self.problem.levels(t).clip(*self.setting.interval))

    def _beliefs(self, x: Array, ends: Array) -> Array:
        low, high = self.mesh.x(self.mesh.ends)
        return (
            np.asarray(ends[0] + (ends[1] - ends[0]) * (x - low) / (high - low))
            if self.moves.any()
            else self.mesh.y(x)
        )

    @cached_property
    def _chances(self) -> Array:
        return np.ones(2) if self.problem.chances is None else self.problem.chances

    def _counted(self, t: Array) -> Array:
        """What a unit of mass counts for, if it sticks at each side at the times `t`."""
        steady = self.problem.chances is not None
        return (
            np.ones((len(t), 2)) if steady else chance_if_stuck(self.rule, self.problem.levels(t))
        )


def _log_rates(rates: Curve, t: Array) -> Array:
    return log(rates(t).swapaxes(1, 2).reshape(len(t), 4).clip(0))
