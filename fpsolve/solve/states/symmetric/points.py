"""Weighted beliefs, which define the inner product of Galerkin's method.

Any weight gives the right limit, so the numbers here are empirical and decide only how fast that is
reached. It is fastest if the weight is like the time that the belief spends in each place.

The answer changes most with the leader's log odds, which therefore have Gauss's points. The rivals'
shares are drawn from a seeded generator. Their noise multiplies only the residual of the solution.
"""

import numpy as np
from scipy.special import expit, log_softmax, softmax

from ....numerics.arrays import TINY, Array
from ....numerics.polynomials import gauss
from .race import Race

_FAR = 12.0  # a threshold that is nearer to the start shrinks the distances below in proportion
_BEHIND = 0.6  # of the start, where the leader's log odds begin
# The variance of the rivals' logarithms: at first, and for each step that the leader has gained.
_FIRST_VARIANCE, _VARIANCE_PER_GAIN = 0.1, 3.0
_UNEVEN = 0.5  # the spread of the logarithm of their spread, which varies with the time taken
_TEMPERING = 1.7  # the power of the long-run density: a rare threshold needs the bulk very exactly


def weighted_beliefs(race: Race, leads: int, shares: int, seed: int) -> tuple[Array, Array]:
    """Up to `leads` × `shares` posteriors short of the threshold, in columns, and their weights."""
    scale, rule = min(race.gap / _FAR, 1), gauss(leads)
    gains = (race.gap + _BEHIND * scale) * rule.points
    y = race.start - _BEHIND * scale + gains
    diffused = scale * (_VARIANCE_PER_GAIN * gains + _FIRST_VARIANCE * scale)
    confined = np.log1p(expit(-y) / (race.size - 1) / max(2 * race.hazard, TINY))
    spread = 1 / np.sqrt(1 / diffused + 1 / confined)

    uneven, *normals = np.random.default_rng(seed).standard_normal((race.size, 1, shares))
    rivals = log_softmax(np.array(normals) * np.exp(_UNEVEN * uneven) * spread[:, None], axis=0)
    x = np.concatenate([np.broadcast_to(y[:, None], (1, leads, shares)), rivals])

    # A density that grows towards the threshold is never built up, as the trials end there.
    falls = np.diff(race.log_density(y)).clip(max=0)
    weights = rule.weights * np.exp(_TEMPERING * np.append(0, falls.cumsum()))
    weights = weights[:, None] * softmax(x / scale, axis=0)[0]  # as far as it is the leader
    posterior = softmax(x, axis=0)
    inside = posterior[1:].max(axis=0) < expit(race.threshold)
    return posterior[:, inside], weights[inside]
