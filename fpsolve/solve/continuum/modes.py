"""The Fourier modes, in y, of the joint density of a `DeltaRule`'s guess y and the state θ.

After that transform the joint equation is of first order in the wavenumber k. Along its
characteristic, a time u before the end, each mode obeys an ordinary differential equation,

    dφ/dt = Qᵀφ + i k·rate·e^(−rate·u)·tuning(θ)·φ,

and the noise only multiplies it by a Gaussian in k. The two terms are split symmetrically, and each
is advanced exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError

_MARGIN = 7  # standard deviations of the noise, beyond the reach of the filter: e⁻²⁴ wraps round
_DEPTH = 5  # e-folds below tol, to which the noise damps the last mode
_POINTS_PER_SD = 3  # they hold wavenumbers up to 3π/sd, which the noise damps below rounding
_MIN_POINTS = 100  # on each side of the centre, for a smooth plot
_POINT = 1e-14  # of the centre: so little noise is lost in rounding
_MAX_REACH = 1e4  # standard deviations: far past the limit on work, so no modes are made


@dataclass(frozen=True)
class Modes:
    """The Fourier modes of y − `centre` at one time, and the points that they are summed at."""

    centre: float
    y: Array
    k: Array
    damping: Array

    @classmethod
    def around(cls, centre: float, reach: float, sd: float, tol: float) -> "Modes":
        """For a noiseless filter within `reach` of `centre`, and noise of deviation `sd`."""
        if sd <= _POINT * abs(centre) and not reach:
            return cls(centre, np.array([centre]), np.zeros(1), np.ones(1))
        if reach > _MAX_REACH * sd:
            raise too_narrow(reach, sd)
        half = reach + _MARGIN * sd
        points = 2 * max(_MIN_POINTS, math.ceil(_POINTS_PER_SD * half / sd))
        k = np.arange(0, math.sqrt(2 * (_DEPTH - math.log(tol))) / sd, np.pi / half)
        y = centre + half * (np.arange(points) * 2 / points - 1)
        return cls(centre, y, k, np.exp(-((k * sd) ** 2) / 2))

    @property
    def weights(self) -> Array:
        return np.full(len(self.y), np.ptp(self.y) / (len(self.y) - 1) if len(self.y) > 1 else 1.0)

    def density(self, transforms: Array) -> Array:
        """From E exp(ik(z − centre)) along the last axis, to the density at `y`."""
        signs = 1 - 2 * (np.arange(len(self.k)) % 2)  # y begins half a period below the centre
        series = np.conj(transforms) * self.damping * signs
        return np.asarray(np.fft.irfft(series, len(self.y)) / self.weights)

    def evolved(
        self,
        start: Array,
        means: Array,
        rate: float,
        jump: Callable[[Array, float], None],
        steps: Array,
    ) -> Array:
        """The joint density after `steps`, listed from the last, from the density `start` of θ."""
        # The modes turn from the middle of one step to the middle of the next.
        ago = np.concatenate([[0], np.cumsum(steps) - steps / 2, [steps.sum()]])
        shares = -np.exp(-rate * ago[:-1]) * np.expm1(-rate * np.diff(ago))
        # Mode j = a·block + b turns by the product of two factors, which spares a table of all.
        block = math.isqrt(len(self.k) - 1) + 1
        transforms = np.tile(start.astype(complex), (math.ceil(len(self.k) / block), block, 1))
        rows, first = transforms.reshape(-1, len(start)), 1j * self.k[1:2].sum() * means
        within, among = np.ones((block + 1, len(start)), complex), np.ones_like(transforms[:, 0])
        for i in reversed(range(len(shares))):
            _powers(np.exp(shares[i] * first), within)
            transforms *= within[:-1]
            transforms *= _powers(within[-1], among)[:, None]
            if i:
                jump(rows, steps[i - 1])
        return self.density(rows[: len(self.k)].T)


def _powers(base: Array, out: Array) -> Array:
    """Fill the rows of `out`, of which the first is 1, with the powers of `base`."""
    for k in range(1, len(out)):
        np.multiply(out[k - 1], base, out=out[k])
    return out


def too_narrow(reach: float, sd: float) -> WorkLimitError:
    return WorkLimitError(
        f"the density is too much work: the guess ranges over {2 * reach:.3g}, its noise blurs it "
        f"by only {sd:.3g}, and each jump that it remembers takes a step; use "
        "sample.track(...).density(t)"
    )
