"""Symmetric functions that vanish on the threshold, and the generator's effect on each.

Each is a factor that vanishes there, times a product of sums P_a = Σ_i T_a(z(y_i)) of Chebyshev's
polynomials. As on a hyperbolic cross, only one sum in a product may have a high degree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, exprel

from ....numerics.arrays import Array
from .race import Race

_LESSER_COST = 2.5  # of the degree: what each degree of the lesser sums takes, and one more each
# z = ln(odds + ε) + c·odds. Odds below ε, in units of the rivals' share at the threshold, hardly
# matter; and c, as a share of the steepness, widens the layer before a rare threshold. Empirical.
_SLIGHT_ODDS, _STRETCH = 0.6, 0.5
_NEAR = 2.0  # a threshold nearer to the start leaves a state that falls behind no time to return

#: A function of one state's log odds, and its first two derivatives, as (states, points) arrays.
Term = tuple[Array, Array, Array]


class Jet(NamedTuple):
    """At some points: a function, its (noises, points) response to each noise, and its drift."""

    value: Array
    noise: Array
    drift: Array

    def times(self, other: "Jet") -> "Jet":
        """By Itô's rule."""
        drift = self.value * other.drift + other.value * self.drift
        drift += np.einsum("kp,kp->p", self.noise, other.noise)
        noise = self.value * other.noise + other.value * self.noise
        return Jet(self.value * other.value, noise, drift)

    def exp(self) -> "Jet":
        """But for a constant factor, which keeps it from overflowing."""
        value = np.exp(self.value - self.value.max())
        return Jet(value, value * self.noise, value * (self.drift + (self.noise**2).sum(0) / 2))

    def standardised(self) -> "Jet":
        mean, spread = self.value.mean(), self.value.std()
        return Jet((self.value - mean) / spread, self.noise / spread, self.drift / spread)


def products(degree: int, lesser: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """The increasing degrees of the sums in each product. Each comes after its own beginning."""
    yield lesser
    left = degree - _LESSER_COST * (sum(lesser) + len(lesser))
    for last in range(lesser[-1] if lesser else 1, int(left) + 1):
        yield from products(degree, (*lesser, last))


def basis(race: Race, posterior: Array, degree: int) -> Array:
    """The (2, functions, points) values and drifts, at the columns of `posterior`."""
    y, drift, diffusion, loading = race.coefficients(posterior)

    def summed(term: Term) -> Jet:
        value, slope, bend = term
        noise = np.einsum("kip,ip->kp", loading, slope)
        return Jet(value.sum(axis=0), noise, (drift * slope + diffusion * bend).sum(axis=0))

    sums = [summed(term).standardised() for term in _chebyshev(_mapped(race, y), degree)]
    listed, partial = list(products(degree)), [summed(_log_vanishing(race, y)).exp()]
    found = np.empty((2, len(listed), posterior.shape[1]))
    for k, degrees in enumerate(listed):
        if degrees:
            partial[len(degrees) :] = [partial[len(degrees) - 1].times(sums[degrees[-1] - 1])]
        found[:, k] = partial[-1].value, partial[-1].drift
    return found


def _log_vanishing(race: Race, y: Array) -> Term:
    """ln[(1 − exp(−κ·(e^θ − eʸ)))/κ], which is the shape of the layer before a rare threshold."""
    odds, short = np.exp(y), -np.exp(race.threshold) * np.expm1(y - race.threshold)
    slope = -odds / (short * exprel(race.steepness * short))
    bend = slope * (1 + race.steepness * odds - slope)
    return np.log(short * exprel(-race.steepness * short)), slope, bend


def _mapped(race: Race, y: Array) -> Term:
    """z(y), scaled to [−1, 1]."""
    odds = np.exp(y)
    slight = _SLIGHT_ODDS * expit(-race.threshold) * (1 + (_NEAR / race.gap) ** 2)
    felt, stretched = odds / (odds + slight), _STRETCH * race.steepness * odds
    z = np.log(odds + slight) + stretched
    half = np.ptp(z) / 2
    return (z - z.min()) / half - 1, (felt + stretched) / half, (felt - felt**2 + stretched) / half


def _chebyshev(mapped: Term, degree: int) -> Iterator[Term]:
    """T_1(z), …, T_degree(z), by their recurrence and its derivatives."""
    z, slope, bend = now = mapped
    before = np.ones(z.shape), np.zeros(z.shape), np.zeros(z.shape)
    for _ in range(degree):
        yield now
        before, now = (
            now,
            (
                2 * z * now[0] - before[0],
                2 * (slope * now[0] + z * now[1]) - before[1],
                2 * (bend * now[0] + 2 * slope * now[1] + z * now[2]) - before[2],
            ),
        )
