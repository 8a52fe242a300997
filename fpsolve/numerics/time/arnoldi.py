"""The space that repeated implicit Euler steps span, and the exact flow within it."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_ZERO = 1e-30  # far below the rounding of a unit vector, or of an eigenvalue of at most 1
_FORGOTTEN = 32  # e-folds, after which a mode is down to 1e-14
_SLOWEST = 1e-12  # decay in one shift; a slower one is the rounding of a conserved mode
_MAX_POWER = 100  # e-folds either way: past all accuracy, yet clear of overflow and slow underflow
_ROUNDING = 4e-16  # of each mode's term: about two units in the last place


class Space:
    """An Arnoldi basis from `start`, orthonormal under `weights`.

    ``solve(b)`` gives (I − shift·A)⁻¹b, or if the steps are `exact`, exp(shift·A)·b. A new vector
    shorter than `negligible` exhausts the space.
    """

    def __init__(
        self,
        solve: Callable[[Array], Array],
        shift: float,
        start: Array,
        weights: Array | float = 1.0,
        negligible: float = _ZERO,
        exact: bool = False,
    ) -> None:
        self.start, self.exact = start, exact
        self.solve, self.shift, self.weights, self.negligible = solve, shift, weights, negligible
        self.norm = np.sqrt(start @ (start * weights))
        self._basis, self.hessenberg = start[None] / self.norm, np.zeros((1, 0))
        self.size, self.exhausted = 0, False

    @property
    def vectors(self) -> Array:
        return self._basis[: self.size]

    def grow(self, size: int, room: int = 0) -> None:
        """Extend the basis to `size` vectors, and reserve `room` for as many."""
        if len(self._basis) <= size:
            room = max(size, room)
            basis = np.empty((room + 1, self._basis.shape[1]))
            hessenberg = np.zeros((room + 1, room))
            basis[: self.size + 1] = self._basis[: self.size + 1]
            hessenberg[: self.size + 1, : self.size] = self.hessenberg[: self.size + 1, : self.size]
            self._basis, self.hessenberg = basis, hessenberg
        basis, weights = self._basis, self.weights
        for j in range(self.size, size):
            known = basis[: j + 1]
            vector = self.solve(basis[j])
            overlap = known.dot(vector * weights)
            vector -= overlap.dot(known)
            weighted = vector * weights
            again = known.dot(weighted)  # a second pass restores what rounding took from the first
            vector -= again.dot(known)
            length = max(vector.dot(weighted), 0) ** 0.5
            self.hessenberg[: j + 1, j], self.hessenberg[j + 1, j] = overlap + again, length
            self.size, self.exhausted = j + 1, bool(length < self.negligible)
            if self.exhausted:
                return
            np.divide(vector, length, out=basis[j + 1])


class Expansion:
    """The solution's coordinates in a space, as a sum of exponentials in time."""

    def __init__(self, space: Space) -> None:
        ritz, modes = np.linalg.eig(space.hessenberg[: space.size, : space.size])
        half, paired = ritz.imag >= 0, ritz.imag > 0  # one of each conjugate pair
        # The start is expanded in real vectors. A travelling peak makes the modes nearly parallel,
        # and a complex solve would then give a pair two weights that are far from conjugate.
        real = np.concatenate([modes.real[:, half], -modes.imag[:, paired]], axis=1)
        parts = np.linalg.solve(real, space.norm * np.eye(space.size)[0])
        weights = parts[: half.sum()].astype(complex)
        weights.imag[paired[half]] = parts[half.sum() :]
        self.modes = (modes[:, half] * weights).T
        ritz = np.where(np.abs(ritz) < _ZERO, _ZERO, ritz)[half].astype(complex)
        self.exponents, self.shift = np.log(ritz) if space.exact else 1 - 1 / ritz, space.shift
        self._parts = np.stack([self.modes.real, -self.modes.imag], axis=1).reshape(-1, space.size)

    @property
    def lifetime(self) -> float:
        """The time by which even the slowest mode has fallen to rounding."""
        return float(_FORGOTTEN * self.shift / max(-self.exponents.real.max(), _SLOWEST))

    def _powers(self, t: Array) -> Array:
        powers = ((t / self.shift)[..., None] * self.exponents.view(float)).view(complex)
        # The true generator has no growing mode. A spurious one is capped, and shows as an error.
        np.minimum(powers.real, _MAX_POWER, out=powers.real)
        return np.asarray(powers)

    def _growth(self, t: Array) -> Array:
        powers = self._powers(t)
        alive = powers.real > -_MAX_POWER
        return np.asarray(np.exp(powers, out=np.zeros_like(powers), where=alive))

    def at(self, t: Array) -> Array:
        """The coordinates at times `t`, along a last axis."""
        return np.asarray(self._growth(t).view(float) @ self._parts)

    def integrals(self, t: Array) -> Array:
        """Their integrals from 0."""
        still = self.exponents == 0
        areas = self.shift * np.expm1(self._powers(t)) / np.where(still, 1, self.exponents)
        return np.asarray(np.where(still, t[..., None], areas).view(float) @ self._parts)

    def rounding(self, t: Array) -> Array:
        """The error in the coordinates from cancellation among the modes."""
        return np.asarray(_ROUNDING * np.abs(self._growth(t)) @ np.abs(self.modes))
