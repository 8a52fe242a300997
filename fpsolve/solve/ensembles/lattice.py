"""A `Discrete` world's beliefs as signed masses on an even lattice.

A mass anywhere is shared among the nearest nodes by Lagrange's weights, which keeps the mean of any
smooth function to high order. So a step is that sharing after the discounting, a convolution by the
fast Fourier transform, and weights that cut at the bounds. The pulse's density need not be smooth,
as only its integrals are used.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...model.readout import chance_of_upper
from ...numerics.arrays import Array
from ...numerics.polynomials import gauss, lagrange
from ...numerics.refinement import WorkLimitError
from ...numerics.space.measures import ORDER, Measures
from ...numerics.space.merging import merged
from ..marginals import Marginal
from .chain import NEGLIGIBLE, Setting
from .observations import PulseLaw, between_multiples
from .steps import State, Steps

_STENCIL = np.arange(-3, 5)  # the nodes that share a mass which lies between 0 and 1
_MARGIN = len(_STENCIL) + 2  # nodes beyond the interval
_RULE = gauss(5)  # exact for those weights, and with room for a smooth factor
_DEVIATIONS = 8.0  # of the noise
_PROBES = 17  # beliefs and times at which the discounting is tried
MAX_NODES = 2**15
# The spacing at level 0: this share of the pulse's spread, and no more than that of the beliefs
# over which a nonlinear discounting bends.
_SPACING, _BEND = 0.15, 1.5
_ROUGH = 6  # times finer, if atoms leave steps


def spacing(setting: Setting, pulse: PulseLaw) -> float:
    """Between the nodes."""
    if pulse.is_flat.all() or (pulse.has_atoms and pulse.sigma):
        scale = 2 * pulse.sigma
    else:
        spread = np.ptp(pulse.quantiles(np.array([0.16, 0.84])), axis=1).max() / 2
        scale = pulse.unit / _ROUGH if pulse.has_atoms else math.hypot(spread, pulse.sigma)
    if setting.problem.dynamics.linear_leak is None:
        scale = min(scale, 2 * _BEND)
    return float(_SPACING * min(scale, np.ptp(setting.interval) / 4) / 2.0**setting.level)


class StepLattice(Steps):
    """Its points are the nodes, then one at each end for the mass that has stopped there.

    Any further ones are exact: the first beliefs; and if a pulse has atoms and no noise, the
    heaviest atoms of the belief, which may be ties.
    """

    def __init__(self, setting: Setting, pulse: PulseLaw) -> None:
        from scipy.fft import next_fast_len

        super().__init__(setting, pulse)
        self.stillness = NEGLIGIBLE * self.problem.tol
        self.h = h = spacing(setting, pulse)
        low, high = (self._covered() - self.rule.criterion) / h
        if high - low > MAX_NODES:
            raise WorkLimitError("the belief's range is too wide for the detail of a pulse")
        first, self.size = (
            math.floor(low) - _MARGIN,
            math.ceil(high) - math.floor(low) + 2 * _MARGIN,
        )
        self.nodes = self.rule.criterion + h * (first + np.arange(self.size))
        self.y = np.append(self.nodes, setting.interval)
        self.is_wall = np.abs(setting.interval) >= self.dynamics.observer.wall
        self.is_open = ~self.is_wall & (setting.interval != self.problem.levels(np.zeros(1))[0])

        # The transform's period has room for a jump off either end.
        blur = _DEVIATIONS * pulse.sigma
        reach = min(np.abs(pulse.extent).max(), h * self.size + blur)
        self._room = math.ceil((reach + blur) / h) + _MARGIN
        self._period = next_fast_len(self.size + 2 * self._room, real=True)
        if self._period > 8 * MAX_NODES:
            raise WorkLimitError("the noise is too wide for the belief's range")
        self._spectra = self._transform(pulse.shifts, reach)
        if pulse.sigma:  # shared out like any mass, as its own transform would ripple if narrow
            self._spectra *= self._transform(pulse.noise(), blur)
        self._cut: tuple[Array, Any] = np.full(2, np.nan), None
        self._exact = pulse.has_atoms and not pulse.sigma
        if self._exact:
            self._atoms, self._smooth = (
                pulse.atoms(),
                self._transform(pulse.shifts[~pulse.is_flat], reach),
            )

    def _covered(self) -> Array:
        """The interval, and wherever the discounting takes it before a pulse brings it back."""
        y, horizon = (
            np.linspace(self.setting.interval[0], self.setting.interval[1], _PROBES),
            self.problem.horizon,
        )
        t = (
            np.linspace(0, horizon, _PROBES)
            if self.dynamics.observer.timed and np.isfinite(horizon)
            else np.zeros(1)
        )
        moved = self.dynamics.flow(np.tile(y, (len(t), 1)), t, np.full(len(t), self.interval))
        return np.array([min(y[0], moved.min()), max(y[-1], moved.max())])

    def _transform(self, shifts: Measures, reach: float) -> Array:
        """(states, frequencies): of a jump by these `shifts`."""
        shifts = between_multiples(shifts, self.h, reach)
        (y, masses), states = shifts.quadrature(), shifts.owner.repeat(ORDER)
        nodes, weights = _shared(y / self.h)
        places = states[:, None] * self._period + nodes % self._period
        kernels = np.bincount(places.ravel(), (weights * masses[:, None]).ravel(), 2 * self._period)
        return np.fft.rfft(kernels.reshape(2, -1))

    def marginal(self, state: State, t: float) -> Marginal:
        low, high = self._bounds(self.problem.levels(self.dynamics.steps([t]) * self.interval)[0])
        if not np.array_equal(
            state.inside[: self.size], self._cuts(np.array([low, high]))[0][:-2]
        ) and self.dynamics.steps(t):
            raise WorkLimitError("a report since the last step has cut the density")
        values = partial(self._density, state.masses[:, : self.size] / self.h, low, high)
        is_atom = np.append(self.is_wall, np.ones(len(state.y) - len(self.y), bool))
        atoms = merged(
            state.y[self.size :][is_atom], state.masses[:, self.size :][:, is_atom], len(state.y), 0
        )
        return Marginal(np.union1d([low, high], self.nodes.clip(low, high)), values, *atoms)

    def _density(self, values: Array, low: float, high: float, y: Array) -> Array:
        nodes, weights = _shared((y.clip(low, high) - self.nodes[0]) / self.h)
        return np.asarray((values[:, nodes] * weights).sum(axis=2) * ((low <= y) & (y <= high)))

    def _at_points(self, y: Array, masses: Array, stuck: Array) -> State:
        none = np.zeros(len(self.y))
        return self._with_points(
            State(self.y, np.outer([0, 0], none), none, none[:, None], stuck), y, masses
        )

    def _with_points(self, state: State, y: Array, masses: Array) -> State:
        upper = np.vstack([state.upper, chance_of_upper(self.rule, y)[:, None]])
        inside = np.append(state.inside, np.ones(len(y)))
        return State(
            np.append(state.y, y), np.hstack([state.masses, masses]), inside, upper, state.stuck
        )

    def _observed(self, state: State, t: float, levels: Array) -> tuple[State, Array]:
        masses, points = np.hsplit(state.masses * state.inside, [len(self.y)])
        flow = self._flow(self.y, t) if self.dynamics.observer.timed else self._lattice_flow
        spectra, y = self._spectrum(masses, flow) * self._spectra, state.y[len(self.y) :]
        if len(y):
            heavy = np.zeros(len(y), bool)
            if self._exact:
                heavy[np.argsort(-points.sum(axis=0))[: self.size]] = True
            flow = self._flow(y, t)
            spectra += self._spectrum(points * ~heavy, flow) * self._spectra
            if heavy.any():
                spectra += self._spectrum(points * heavy, flow) * self._smooth
            y, points = y[heavy], points[:, heavy]

        jumped, bounds = np.fft.irfft(spectra, self._period), self._bounds(levels)
        inside, upper, outside = self._cuts(bounds)
        beyond, sticks = jumped @ outside, (bounds == levels) | (levels[0] >= levels[1])
        exits, stopped = beyond * sticks, beyond * ~sticks
        self.check_ends(stopped.sum(axis=0) * self.is_open)
        if not self._exact:
            return State(
                self.y, np.hstack([jumped[:, : self.size], stopped]), inside, upper, state.stuck
            ), exits
        y, points, more = self._jumped(y, points, *self._atoms, t, levels)
        y, points = np.append(y, self.setting.interval), np.hstack([points, stopped])
        state = State(
            self.y, np.pad(jumped[:, : self.size], ((0, 0), (0, 2))), inside, upper, state.stuck
        )
        return self._with_points(state, *merged(y, points, len(y), self._tie)), exits + more

    def _spectrum(self, masses: Array, flow: tuple[Any, Array]) -> Array:
        """Of the `masses` after the discounting."""
        sharing, astray = flow
        if np.abs(masses.sum(axis=0) @ astray).max() > NEGLIGIBLE * self.problem.tol:
            raise WorkLimitError("the discounting takes the belief far past its bounds")
        return np.fft.rfft((sharing @ masses.T).T, self._period)

    def _flow(self, y: Array, t: float) -> tuple[Any, Array]:
        """The sparse (nodes, points) shares after the discounting; and what leaves the lattice."""
        from scipy.sparse import csc_array

        rest = np.full(1, self.interval)
        places = (self.dynamics.flow(y[None], t - rest, rest)[0] - self.nodes[0]) / self.h
        ends = -_STENCIL[0], self.size - 1 - _STENCIL[-1]
        astray = np.column_stack([places < ends[0], places > ends[1]])
        nodes, weights = _shared(places.clip(*ends))
        columns = len(_STENCIL) * np.arange(len(y) + 1)
        return csc_array((weights.ravel(), nodes.ravel(), columns), (self.size, len(y))), astray

    @cached_property
    def _lattice_flow(self) -> tuple[Any, Array]:
        return self._flow(self.y, 0.0)

    def _bounds(self, levels: Array) -> Array:
        return np.asarray(levels.clip(*self.setting.interval))

    def _cuts(self, bounds: Array) -> tuple[Array, Array, Array]:
        """The points' shares `inside` and `upper`; and the whole period's beyond each end."""
        if not np.array_equal(bounds, self._cut[0]):
            chance = partial(chance_of_upper, self.rule)
            inside = self._shares(np.ones_like, *bounds)
            below = self._shares(np.ones_like, self.nodes[0] - _MARGIN * self.h, bounds[0])
            above = np.arange(self._period - self.size) < (self._period - self.size) / 2
            outside = np.column_stack(
                [np.append(below, ~above), np.append(1 - below - inside, above)]
            )
            upper = np.append(self._shares(chance, *bounds), chance(self.setting.interval))
            self._cut = bounds, (np.append(inside, [1, 1]), upper[:, None], outside)
        return self._cut[1]  # type: ignore[no-any-return]

    def _shares(self, function: Callable[[Array], Array], low: float, high: float) -> Array:
        """What each node's mass counts for in the integral of a `function` from `low` to `high`."""
        multiples = self.nodes[0] + self.h * np.arange(-_MARGIN, self.size)
        cuts = np.union1d([low, high], np.append(multiples, self.setting.marks).clip(low, high))
        y, weights = _RULE.on(cuts).ravel(), np.outer(np.diff(cuts), _RULE.weights).ravel()
        nodes, shares = _shared((y - self.nodes[0]) / self.h)
        sums = (shares * (weights * function(y) / self.h)[:, None]).ravel()
        return np.bincount(nodes.ravel() + 2 * _MARGIN, sums, self.size + 2 * _MARGIN)[
            2 * _MARGIN :
        ][: self.size]


def _shared(places: Array) -> tuple[Array, Array]:
    """The (places, stencil) whole numbers around each place, and Lagrange's weights on them."""
    whole = np.floor(places)
    return whole.astype(int)[:, None] + _STENCIL, lagrange(_STENCIL.astype(float), places - whole)
