"""The Fokker–Planck equation with jumps, for a `Poisson` world, as sparse matrices.

``∂p/∂t = −∂(f·p)/∂y + D·∂²p/∂y² + Σ± r±·(J± p − p) + switching``, for each state of the world,
where J± shifts by a click and blurs by its noise. A state is (2, nodes + 2): the masses at each
element's Gauss points, and then what has stuck at each side.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...model.pulse_worlds import click_size
from ...model.readout import chance_of_upper
from ...model.reports import likelihood
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.chebyshev import Chebyshev
from ...numerics.polynomials import gauss
from ...numerics.refinement import WorkLimitError
from ...numerics.space.blur import SIDES
from ..marginals import Marginal
from ..scalar.equation import Coefficients, Motion
from ..trials.readings import FREE, READINGS, STUCK, UPPER
from .chain import Setting
from .click_mesh import ClickMesh, PulseMesh

#: The outputs, for each state of the world, are the readings with a rate of sticking in place of
#: each stuck mass, and then the mass near each open end.
EXITS, STRAY, OUTPUTS = STUCK, slice(READINGS, READINGS + 2), READINGS + 2
_OUTER = 0.1  # of the way from the criterion to an open end: the stray mass is that within it
_REMEMBERED = 8  # matrices of given pulses, which often repeat
_TIMES_AT_REST = 9  # at which a belief on the criterion is checked to have been left there
_FEW_POINTS = 100  # first beliefs, that may be atoms on the edges


class ClickEquation:
    """On a domain whose ends follow any thresholds that move."""

    def __init__(self, setting: Setting) -> None:
        from scipy import sparse

        self.setting, self.problem = setting, setting.problem
        self.dynamics, self.rule = self.problem.dynamics, self.problem.rule
        levels, wall = self.problem.levels(np.zeros(1))[0], self.dynamics.observer.wall
        moving = np.array(self.problem.thresholds.functions)
        if (moving & (np.abs(levels) > wall)).any():
            raise WorkLimitError("a threshold moves in from behind a wall")
        self.moves, self.absorbs = moving.any(), moving | (levels == levels.clip(*setting.interval))
        self.is_open = ~self.absorbs & (np.abs(setting.interval) < wall)
        self.mesh = (ClickMesh if setting.events is None else PulseMesh)(
            setting, self.ends(np.zeros(1))[0], self.absorbs
        )
        self.elements = elements = self.mesh.elements
        rule, self.size = gauss(elements.order), elements.size
        self.x, weights = rule.on(elements.edges).ravel(), np.outer(elements.widths, rule.weights)
        self._to_coefficients = elements.basis(self.x)
        weighted = self._to_coefficients * weights.reshape(-1, 1)
        self._to_masses = sparse.block_diag([weighted.T, np.eye(2)], "csr")
        self._jump = lru_cache(_REMEMBERED)(self._jump_matrix)

    def ends(self, t: Array) -> Array:
        """The (times, 2) ends of the domain."""
        return np.asarray(self.problem.levels(t).clip(*self.setting.interval))

    def first(self) -> Array:
        edges = self.elements.edges
        y, masses, stuck = self.setting.first_points(self.mesh.y(edges), 0)
        x = self.mesh.x(y).clip(edges[0], edges[-1])
        if len(x) < _FEW_POINTS:
            x = self._on_edges(x)
        state = np.append(masses @ self._points(x), stuck * self.problem.counted(np.zeros(1)))
        shares = self.dynamics.occupancy(0.0) if self.setting.events is None else np.full(2, 1 / 2)
        return np.outer(shares, state @ self._to_masses)

    def system(
        self, segment: Segment, rule: Chebyshev, with_stuck: bool
    ) -> tuple[list[Any], Array]:
        """At each of the `rule`'s times: the generator, and the (outputs, entries) rows."""
        from scipy import sparse

        length = min(segment.end - segment.start, 1 if segment.constant else np.inf)
        times, world = segment.start + length * rule.points, self.dynamics.world
        ends, (low, high) = self.ends(times), self.mesh.x(self.mesh.ends)
        motion = Motion((low, high), ends, rule.derivative @ (ends - ends[0]) / length)
        coefficients = Coefficients(self.dynamics.resting, times, np.zeros(1, int), motion)
        drifts, kept = (
            coefficients.drift(self.elements.points)[..., 0],
            slice(self.size + 2 * with_stuck),
        )
        plus, minus = np.multiply(
            world.hazard,
            self.setting.switching and self.dynamics.given is None and self.setting.events is None,
        )
        switching = sparse.kron([[-plus, plus], [minus, -minus]], sparse.eye_array(kept.stop))

        carried = sparse.diags_array(1.0 - self._balanced(drifts).repeat(self.elements.order))

        matrices, outputs = [], []
        for t, drift, stretch in zip(times, drifts, motion.stretch.ravel(), strict=True):
            rest = carried @ self.elements.sparse_generator(
                drift, self.dynamics.rest_variance / 2 / stretch**2
            )

            counted = sparse.diags_array(
                np.append(np.ones(self.size), self.problem.counted(np.array([t])))
            )
            blocks, rows = [], np.tile(self.outputs(t), (2, 1, 1))
            for row, clicks in zip(
                rows, self._clicks(stretch) if self.moves else self._fixed_clicks, strict=True
            ):
                block = self._to_coefficients @ (rest + clicks) @ self._to_masses
                row[:-2, EXITS] = block[:, -2:].toarray()
                block = sparse.vstack(
                    [block @ counted, sparse.csr_array((2, self.size + 2))], "csr"
                )
                blocks.append(block[kept, kept])
            matrices.append((sparse.block_diag(blocks) + switching).T.tocsr())
            outputs.append(np.vstack([np.kron(np.eye(2)[k], rows[k, kept].T) for k in range(2)]))
        return matrices, np.array(outputs)

    def _balanced(self, drifts: Array) -> Array:
        """Which elements hold an atom on a point from which all the (times, points) `drifts` lead.

        It stays there, whereas the flow would stretch the elements' width into a spread.
        """
        drifts = drifts.reshape(len(drifts), len(self.elements.widths), -1)
        pairs = self._holds_atom[:-1] & self._holds_atom[1:] & (not self.dynamics.rest_variance)
        pairs &= ((drifts[:, :-1, 0] < 0) & (drifts[:, 1:, -1] > 0)).all(axis=0)
        return np.asarray(np.append(pairs, False) | np.append(False, pairs))

    def outputs(self, t: float) -> Array:
        """(entries, outputs) for one state of the world, without the rates of sticking."""
        outputs, (x, weights, chance) = np.zeros((self.size + 2, OUTPUTS)), self._criterion_rule(t)
        upper = self.elements.integrals(x[None], (weights * chance)[None])[0]
        outputs[:, UPPER] = np.append(self._to_coefficients @ upper, self.problem.stuck_chances)
        outputs[:-2, FREE] = 1
        limits = self.elements.edges[[0, -1]]
        middle = np.clip(0, *limits)
        outer = (self.x[:, None] - middle) * [-1, 1] > (1 - _OUTER) * np.abs(limits - middle)
        outputs[:-2, STRAY] = outer * self.is_open
        return outputs

    def still_tied(self, t: float) -> float:
        """The share of trials that start on the criterion, and that nothing has moved by `t`."""
        dynamics, criterion = self.dynamics, self.rule.criterion
        y, masses, _ = self.setting.first_points(np.zeros(0), 0)
        times = t * np.linspace(0, 1, _TIMES_AT_REST)
        pull = dynamics.resting.discounting(np.full((len(times), 1), criterion), times)
        levels = self.problem.levels(times)
        is_passed = (SIDES * (levels - criterion) <= 0).any()
        if t and (dynamics.rest_variance or pull.any() or is_passed):
            return 0.0
        return float(masses[y == criterion].sum() * np.exp(-self.mesh.rate * t))

    def weighed(self, state: Array, t: float, report: int, tied: float) -> Array:
        """Multiplied by the likelihood of a `report` at `t`.

        So much mass is `tied` at the criterion. Half of that lies on each side, but it guesses.
        """
        if self.moves and self.mesh.ties_recur and t:
            raise WorkLimitError(
                "with a threshold that moves, ties cannot be told from the beliefs beside them; "
                "give the observer some noise, or use fp.sample"
            )
        x, weights, chance = self._criterion_rule(t)
        product = self.elements.product(x, weights * likelihood(self.rule, chance, report))
        free = state[:, :-2] @ self._to_coefficients @ product
        if tied and (self.moves or not self.mesh.ties_recur):
            edges = self.elements.edges
            at = np.interp(
                [self.rule.criterion], self._beliefs(edges, self.ends(np.array([t]))[0]), edges
            )
            atom = tied * self._points(self._on_edges(at)).toarray()[0]
            free += np.outer(state.sum(axis=1), atom / 2 - atom @ product)
        stuck = state[:, -2:] * likelihood(self.rule, self.problem.stuck_chances, report)
        return np.asarray(np.hstack([free, stuck]) @ self._to_masses)

    def displaced(self, state: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """Once the ends have jumped; and the (2, sides) masses that they passed."""
        edges, rule = self.elements.edges, self.elements.rule
        old, new = self._beliefs(edges, before), self._beliefs(edges, after)
        cuts = np.union1d(
            old, np.concatenate([new, after, self.setting.marks]).clip(old[0], old[-1])
        )
        y, weights = rule.on(cuts).ravel(), np.outer(np.diff(cuts), rule.weights).ravel()
        densities = self.elements.function(
            state[:, :-2] @ self._to_coefficients, np.interp(y, old, edges)
        )
        masses = densities * weights * np.ptp(edges) / np.ptp(old)
        beyond = np.column_stack([y < after[0], y > after[1]])
        # Such a belief keeps its own value.
        counted = chance_of_upper(self.rule, y)[:, None] if self.problem.chances is None else 1
        inside = (masses * ~beyond.any(axis=1)) @ self.elements.basis(np.interp(y, new, edges))
        state = np.hstack([inside, state[:, -2:] + masses @ (beyond * counted)]) @ self._to_masses
        return state, masses @ beyond

    def jumped(self, state: Array, t: float, shift: float, sigma: float) -> tuple[Array, Array]:
        """After a given pulse; and the (2, sides) masses that it took across."""
        stretch = np.ptp(self.ends(np.array([t]))) / np.ptp(self.mesh.x(self.mesh.ends))
        after = state[:, :-2] @ self._to_coefficients @ self._jump(shift / stretch, sigma / stretch)
        return after @ self._to_masses, after[:, -2:]

    def marginal(self, state: Array, t: float) -> Marginal:
        elements = self.elements
        edges = self._beliefs(elements.edges, self.ends(np.array([t]))[0])
        masses, stretch = (
            state[:, :-2].reshape(2, len(elements.widths), -1),
            np.ptp(edges) / np.ptp(elements.edges),
        )
        is_atom = self._holds_atom & (not self.dynamics.rest_variance)
        coefficients = (masses * ~is_atom[:, None]).reshape(2, -1) @ self._to_coefficients / stretch

        def values(y: Array) -> Array:
            return elements.function(coefficients, elements.edges[0] + (y - edges[0]) / stretch)

        # The two elements of an atom are one point, at the edge between them or at the wall.
        first, last = np.flatnonzero(np.diff(is_atom, prepend=False, append=False)).reshape(-1, 2).T
        sums = np.pad(np.cumsum(masses.sum(axis=2), axis=1), ((0, 0), (1, 0)))
        atoms = edges[np.where(first, (first + last + 1) // 2, 0)], sums[:, last] - sums[:, first]
        return Marginal(edges[:0] if self.mesh.only_atoms else edges, values, *atoms)

    def _on_edges(self, x: Array) -> Array:
        """With each place that is an edge but for rounding put on it."""
        edges = self.elements.edges
        nearest = edges[np.abs(edges[:, None] - x).argmin(axis=0)]
        return np.where(np.abs(x - nearest) < self.mesh.atom / 2, nearest, x)

    def _points(self, x: Array) -> Any:
        """The coefficients of a unit mass at each `x`, which fills an atom's element evenly."""
        elements = self.elements
        kept = np.logical_or.outer(~self._holds_atom, np.arange(elements.order) == 0)
        return elements.either_side(x) * kept.ravel()

    @property
    def _holds_atom(self) -> Array:
        return np.asarray(self.elements.widths < 2 * self.mesh.atom)

    def _jump_matrix(self, shift: float, sigma: float) -> Any:
        """J, on the coefficients. What passes a wall, or an open end, stops there."""
        from scipy import sparse

        at_ends = self._points(self.elements.edges[[0, -1]]) * ~self.absorbs[:, None]
        inside, beyond = sparse.eye_array(self.size), sparse.diags_array(1.0 * self.absorbs)
        landing = sparse.block_array([[inside, None], [at_ends, beyond]])
        return self.elements.jump(shift, sigma) @ landing

    def _clicks(self, stretch: float) -> tuple[Any, Any]:
        """Σ r·(J − I), in each state of the world."""
        from scipy import sparse

        if self.setting.events is not None:
            return 0, 0
        world, observer = self.dynamics.world, self.dynamics.observer
        shift, sigma = observer.gain * click_size(world) / stretch, observer.pulse_noise / stretch
        staying = sparse.eye_array(self.size, self.size + 2)
        up, down = (self._jump_matrix(size, sigma) - staying for size in (shift, -shift))
        return world.high * up + world.low * down, world.low * up + world.high * down

    @cached_property
    def _fixed_clicks(self) -> tuple[Any, Any]:
        return self._clicks(self.mesh.unit)

    def _criterion_rule(self, t: float) -> tuple[Array, Array, Array]:
        """Points and weights for a product with the chance of upper, and that chance."""
        edges, (ends,), rule = self.elements.edges, self.ends(np.array([t])), self.elements.rule
        marks = np.interp(self.setting.marks, self._beliefs(edges, ends), edges)
        is_new = np.abs(marks[:, None] - edges).min(axis=1) > self.mesh.atom / 2
        cuts = np.union1d(edges, marks[is_new])
        x, weights = rule.on(cuts).ravel(), np.outer(np.diff(cuts), rule.weights).ravel()
        tie = (np.abs(x) < self.mesh.tie_width) & (not self.moves)
        y = np.where(tie, self.rule.criterion, self._beliefs(x, ends))
        return x, weights, chance_of_upper(self.rule, y)

    def _beliefs(self, x: Array, ends: Array) -> Array:
        if not self.moves:
            return self.mesh.y(x)
        low, high = self.mesh.x(self.mesh.ends)
        return np.asarray(ends[0] + (ends[1] - ends[0]) * (x - low) / (high - low))
