"""The chance of no response as a sum of exponentials, and the rates of responding from that."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ....numerics.arrays import Array
from ....numerics.linear.sparse import BreakdownError
from ....numerics.refinement import Budget
from ....numerics.time.curve import Curve, interpolation_error, sample_times
from ....numerics.time.sparse_flow import panel_edges
from ..lattice import check_fits
from ..plan import UNDECIDED_SHARE
from ..response_times import EDGE, LEFT, RATES
from .basis import basis, products
from .points import weighted_beliefs
from .race import Race

#: Below this, too little is resolved for the changes to show the error.
FIRST_DEGREE = 14

_LEADS = 1.7  # Gauss points for each degree; fewer alias, as the polynomials are not even in y
_OVERSAMPLING = 64  # points for each function; with fewer, their noise outweighs the truncation
_MAX_ENTRIES = 11_000_000  # functions × points, which take about 250 MB
_BLOCKS = 8  # of the points, so that no copy of them all is made
_INDEPENDENT = 1e-13  # a singular value just above rounding; the layer of a rare threshold is small
_ONSET_SHARE = 0.03  # of tol, for the responses before the onset, which polynomials cannot resolve
_EARLIER = 0.4  # squared deviations for each degree, so that the onset is refined with the rest
_GROWTH = 0.1  # e-folds: a mode that grows less may be a slow one, which its error has tipped over


@dataclass(frozen=True)
class Modes:
    """The chance of no response by t is Σ weights·exp(−rates·t), a real sum, unless t is tiny."""

    rates: Array
    weights: Array
    race: Race
    degree: int

    @classmethod
    def of(cls, race: Race, degree: int, budget: Budget) -> "Modes":
        size, leads = sum(1 for _ in products(degree)), math.ceil(_LEADS * degree)
        shares = math.ceil(_OVERSAMPLING * size / leads)
        check_fits(size * leads * shares, _MAX_ENTRIES)
        budget.spend(size**2 * leads * shares)
        posterior, weights = weighted_beliefs(race, leads, shares, seed=degree)
        start, roots = np.full(race.size, 1 / race.size), np.sqrt(weights)
        found = basis(race, np.column_stack([start, posterior]), degree)
        found[..., 1:] *= roots
        at_start, blocks = found[0, :, 0], np.array_split(found[..., 1:], _BLOCKS, axis=-1)
        change = _orthonormalising([values for values, _ in blocks])
        # The Gram matrix is the identity, but for the rounding of a nearly dependent basis.
        gram, generator, ones = np.zeros((len(change),) * 2), np.zeros(change.shape), 0.0
        for (values, drifts), root in zip(blocks, np.array_split(roots, _BLOCKS), strict=True):
            tests = change @ values
            gram += tests @ tests.T
            generator += tests @ drifts.T
            ones += tests @ root
        rates, vectors = np.linalg.eig(-np.linalg.solve(gram, generator @ change.T))
        amounts = np.linalg.solve(gram @ vectors, ones)  # of the modes, in the function 1
        return cls(rates / race.unit, change @ at_start @ vectors * amounts, race, degree)

    def curve(self, deadline: float, longest: float, tol: float) -> Curve:
        """As of a lattice: until the `deadline`, the `longest` time, or hardly a trial is left.

        In place of the mass at the edge, it has that which is not accounted for.
        """
        race, enough = self.race, UNDECIDED_SHARE * tol
        spurious = -self.rates.real * deadline > _GROWTH
        if (dropped := np.abs(self.weights[spurious]).sum()) > enough:
            raise BreakdownError("the polynomials were unstable")
        e_folds = math.log(race.size / (_ONSET_SHARE * tol))
        onset = race.onset(2 * e_folds + _EARLIER * (self.degree - FIRST_DEGREE))
        edges = panel_edges(onset, min(deadline, longest), rough=True, at_start=True)
        t = sample_times(edges).clip(onset)  # the first panel is not resolved
        rates, weights = self.rates[~spurious], self.weights[~spurious]
        terms = weights * np.exp(-t[..., None] * rates)
        left, rate = terms.sum(axis=-1).real, (terms @ rates).real
        count = 1 + int(np.logical_and.accumulate(left[:-1, -1] >= enough).sum())
        # On the threshold the leader's posterior is known, and each state leads equally often.
        channels = np.tile(expit([race.threshold, -race.threshold]), race.size) / race.size
        values = np.zeros((count, t.shape[1], 2, len(channels) + 2))
        values[..., RATES] = np.stack([rate, 1 - left], axis=-1)[:count, ..., None] * channels
        values[..., 0, LEFT], values[..., 0, EDGE] = left[:count], dropped + abs(1 - left[0, -1])
        return Curve(edges[: count + 1], values, interpolation_error(values.swapaxes(0, 1)))


def _orthonormalising(blocks: list[Array]) -> Array:
    """The matrix that makes some rows orthonormal, and leaves out those that add nothing."""
    triangle = np.zeros((0, len(blocks[0])))
    for block in blocks:
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.T]), mode="r"))
    lengths = np.linalg.norm(triangle, axis=0)
    _, sizes, directions = np.linalg.svd(triangle / lengths)
    kept = sizes > _INDEPENDENT * sizes[0]
    return np.asarray(directions[kept] / sizes[kept, None] / lengths)
