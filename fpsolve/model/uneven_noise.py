"""What noise that depends on the belief does across a range of beliefs."""

import numpy as np

from ..numerics.arrays import SMALL, Array
from ..numerics.breaks import find_breaks
from .dynamics import Dynamics

_SCAN = 2048  # beliefs, as for the kinks of f
# A break is a jump if D changes by this share of itself across its rounding, which is a share of
# its place plus one of the range. A smaller jump moves no answer by the default tolerance.
_JUMP, _OF_PLACE, _OF_RANGE = 1e-6, 1e-13, 1e-15
# A zero of σ between two beliefs of the scan is closed in on in so many rounds of so many points,
# by when D is under this share of its value at the first belief.
_ROUNDS, _POINTS, _VANISHED = 12, 33, 1e-12


def noise_kinks(dynamics: Dynamics, low: float, high: float, times: Array) -> Array:
    """The beliefs at which σ is not smooth at any of `times`. A jump is refused."""
    unit = dynamics.diffusion(times).max() or 1.0

    def compressed(y: Array) -> Array:
        """Where D is vast, as on an open domain, it must not hide a feature where it is small."""
        return np.arcsinh(np.transpose(dynamics.internal_diffusion(y[None], times)) / unit)

    kinks = np.array(find_breaks(compressed, np.linspace(low, high, _SCAN)))
    for kink in kinks:
        rounding = _OF_PLACE * abs(kink) + _OF_RANGE * (high - low)
        around = np.clip(kink + rounding * np.array([-1, 0, 1]), low, high)
        if np.ptp(compressed(around), axis=0).max() > _JUMP:
            raise ValueError(
                f"internal_noise jumps at y = {round(kink, 9) + 0:g}, and the density would jump "
                "with it; make it continuous, for example with a ramp such as np.tanh((y - "
                "place) / 0.01) in place of the step"
            )
    return kinks


def require_noise_between(dynamics: Dynamics, low: float, high: float, times: Array) -> None:
    """Refuse a belief at which D is 0. Mass may gather there, and then has no density."""
    silent = times[~dynamics.evidence_diffusion(times)[:, dynamics.states].all(axis=1)]
    if not silent.size:
        return
    first = dynamics.internal_diffusion(np.array([[dynamics.start]]), silent) + SMALL
    y = np.linspace(low, high, _SCAN)
    for _ in range(_ROUNDS):
        shares = np.min(dynamics.internal_diffusion(y[None], silent) / first, axis=0)
        i = int(shares.argmin())
        if shares[i] <= _VANISHED:
            raise vanishing_noise(y[i])
        y = np.linspace(y[max(i - 1, 0)], y[min(i + 1, len(y) - 1)], _POINTS)


def vanishing_noise(y: float) -> ValueError:
    return ValueError(
        f"internal_noise vanishes at y = {round(y, 5) + 0:g} while the evidence has no noise, so "
        "the belief may have no density there; add a small constant to internal_noise, give the "
        "world some noise, or use fpsolve.sample"
    )
