"""A Krylov window for a chain: its shift, its panels, its sizes and its estimate of the error.

The shifts and the sizes are empirical. They decide only the speed, since every window is checked.
"""

import math

import numpy as np

from ..arrays import Array
from ..linear.banded import implicit_euler
from ..space.chain import Chain
from .arnoldi import Space
from .curve import Curve, sample_times
from .system import Advance, System
from .window import KrylovWindow

# From a rough start the best shift is near the earliest time: late times hold few modes, and
# converge anyway. It is that time for the usual ratio of last time to first, and follows the ratio
# weakly, up to a limit. A rate of exit at the start is harder to get right than a mass.
_USUAL_RATIO, _USUAL_RATIO_WITH_EXITS = 100, 1000
_RATIO_LIMIT, _RATIO_LIMIT_WITH_EXITS = 3, 1
_SHIFT_POWER = 0.2
# Smooth masses hold no fast modes, so their shift is longer: the lesser of these multiples.
_SHIFT_PER_LENGTH, _SHIFT_PER_AGE = 0.1, 4

_BASE_SIZE = 4  # vectors, to which each digit of the tolerance adds:
_SIZE_PER_DIGIT, _SIZE_PER_DIGIT_WITH_EXITS = 4.2, 5.5
_SMALL_SIZE = 14  # often enough for smooth masses; also what is added if the usual size fails
_MAX_SIZE = 72  # diagonalising costs the cube of the size
_TAIL = 3  # the last few terms of the expansion stand for those left out

# Panels for each factor of e in time: more would be sampled in vain, and fewer would be halved.
_PANELS, _PANELS_WITH_EXITS = 3, 4.5
_ONSET_PANELS, _ONSET = 8, 2.0  # and for the first e-folds, where a rate of exit rises steeply

# Multiples of the tolerance. Empirical: less costs vectors, and more shows in the answer.
_SOLVE_SHARE, _FINEST_SOLVE = 1e-4, 1e-13  # for a linear solve, down to its rounding
_MASS_SHARE = 0.4  # for the masses, whose error every later window inherits
_OUTPUT_SHARE = 2  # for the outputs, whose estimate adds up terms that partly cancel

# Ratios of the time reached to the first.
_FAR_ENOUGH = 20  # a fresh space then does better than a larger one
_TOO_SHORT = 2.5  # time steps would have been cheaper


def window(
    system: System,
    chain: Chain,
    masses: Array,
    origin: float,
    first: float,
    last: float,
    rough: bool,
) -> Advance | None:
    """Advance from `origin + first` towards `origin + last`, as far as one space is accurate.

    If `rough`, the masses are those at `origin` and the outputs up to `origin + first` are joined
    by a straight line. Otherwise they are the masses at `origin + first`. Returns None if no space
    gets far, as when a narrow peak is travelling.
    """
    krylov = _ChainWindow(system, chain, masses, origin, first, last, rough)
    panels = krylov.grow()
    if krylov.edges[panels] < min(krylov.edges[-1], _TOO_SHORT * first):
        return None
    curve, final = krylov.solution(panels)
    curve = Curve(origin + curve.edges, curve.values, curve.errors)
    if rough:
        initial = system.observe(chain, masses[None])[0]
        curve = Curve.join([Curve.line(origin, origin + first, initial, curve.values[0, 0]), curve])
    return Advance(curve, final.reshape(masses.shape), float(krylov.mass_errors[panels - 1]))


def _shift(first: float, last: float, rough: bool, exits: bool) -> float:
    if not rough:
        return min(_SHIFT_PER_LENGTH * (last - first), _SHIFT_PER_AGE * first)
    usual = _USUAL_RATIO_WITH_EXITS if exits else _USUAL_RATIO
    limit = _RATIO_LIMIT_WITH_EXITS if exits else _RATIO_LIMIT
    return float(first * min(last / first / usual, limit) ** _SHIFT_POWER)


def _usual_size(tolerance: float, exits: bool) -> int:
    per_digit = _SIZE_PER_DIGIT_WITH_EXITS if exits else _SIZE_PER_DIGIT
    return min(int(_BASE_SIZE - per_digit * math.log10(tolerance)), _MAX_SIZE)


def _edges(first: float, last: float, exits: bool) -> Array:
    """Edges in geometric progression, closer at first if a rate of exit has to rise steeply."""
    span = math.log(last / first)
    onset = min(span, _ONSET) if exits else 0.0
    density = _PANELS_WITH_EXITS if exits else _PANELS
    early = np.linspace(0, onset, math.ceil(_ONSET_PANELS * onset), endpoint=False)
    late = np.linspace(onset, span, math.ceil(density * (span - onset)) + 1)
    edges = first * np.exp(np.append(early, late))
    edges[-1] = last
    return edges if len(edges) > 1 else np.array([first, last])


class _ChainWindow(KrylovWindow):
    """Judges a space by the last terms of its expansion, and by the rounding in all of them."""

    def __init__(
        self,
        system: System,
        chain: Chain,
        masses: Array,
        origin: float,
        first: float,
        last: float,
        rough: bool,
    ) -> None:
        self.system, self.chain, self.origin, self.shape = system, chain, origin, masses.shape
        self.levels = len(system.grids.parts)
        self.total = float(np.abs(masses).sum()) / self.levels
        exits = bool(chain.exit.any())
        self.planned = _edges(first, last, exits)
        shift = _shift(first, last, rough, exits)
        accuracy = max(_SOLVE_SHARE * system.tolerance, _FINEST_SOLVE)
        # Orthonormal as densities, since in that sense the generator is nearly dissipative.
        weights = np.repeat(1 / system.grids.volumes, masses.shape[1])
        solve = implicit_euler(chain, shift, masses, accuracy)
        usual = _usual_size(system.tolerance, exits)
        sizes = [usual, min(usual + _SMALL_SIZE, _MAX_SIZE)]
        if not rough:
            sizes.insert(0, _SMALL_SIZE)
        space = Space(solve, shift, masses.ravel(), weights)
        super().__init__(space, sizes, usual, 0.0 if rough else first)

    def outputs_hold(self) -> Array:
        vectors = self.space.vectors
        self.seen = self.system.observe(self.chain, vectors.reshape(-1, *self.shape))
        alive = int(np.searchsorted(self.planned - self.since, self.expansion.lifetime))
        self.edges = self.planned[: max(alive, 1) + 1]
        self.terms = self.expansion.at(sample_times(self.edges) - self.since)
        norms, errors = np.abs(vectors).sum(axis=1) / self.levels, self._coordinate_errors()
        self.mass_errors = errors @ norms
        self.output_errors = _combined(errors, np.abs(self.seen))
        self.allowed = self._allowed(np.abs(self.terms[:, -1]) @ norms)
        return np.asarray((self.output_errors <= self.allowed).reshape(len(errors), -1).all(axis=1))

    def _coordinate_errors(self) -> Array:
        """The (panels, size) error of each coordinate."""
        rounding = self.expansion.rounding(self.edges - self.since)
        errors = rounding[1:] + rounding[:-1]
        tail = min(_TAIL, self.space.size // 2)
        if tail and not self.space.exhausted:
            errors[:, -tail:] += np.abs(self.terms[..., -tail:]).max(axis=1)
        return np.asarray(errors)

    def _allowed(self, left: Array) -> Array:
        """The error allowed in each panel's outputs, given a bound on the mass `left`."""
        ends = _combined(self.terms[:, -1], self.seen)
        # Before the rates peak, the error allowed is that at their peak.
        peak = np.abs(ends * self.system.per_time).max() + 1 / (self.origin + self.planned[-1])
        times = np.maximum(self.origin + self.edges[1:], 1 / peak)
        left = np.minimum(left, self.total)
        column = (-1,) + (1,) * (ends.ndim - 1)
        return _OUTPUT_SHARE * self.system.allowed(
            ends, times.reshape(column), left.reshape(column)
        )

    def masses_hold(self) -> Array:
        return np.asarray(self.mass_errors <= _MASS_SHARE * self.system.tolerance * self.total)

    def should_stop(self, panels: int) -> bool:
        far = self.edges[panels] > _FAR_ENOUGH * self.edges[0]
        return bool(far and self.space.size >= self.patience)

    def outputs(self, t: Array) -> Array:
        return _combined(self.expansion.at(t - self.since), self.seen)

    def sampled(self, panels: int) -> tuple[Curve, Array]:
        values = _combined(self.terms[:panels], self.seen)
        curve = Curve(self.edges[: panels + 1], values, self.output_errors[:panels])
        return curve, self.allowed[:panels]


def _combined(coordinates: Array, seen: Array) -> Array:
    """``tensordot(coordinates, seen, 1)``, without its overhead."""
    flat = coordinates @ seen.reshape(len(seen), -1)
    return np.asarray(flat.reshape(coordinates.shape[:-1] + seen.shape[1:]))
