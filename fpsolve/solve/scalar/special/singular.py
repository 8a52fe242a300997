"""A head start past time 0, where a drift, a noise or a threshold's slope is infinite.

A drift of t^−1/2 or a Weibull threshold outruns diffusion at every scale, so no grid resolves a
point that starts under it. But while the belief is far from the thresholds and f has had no time to
act, it is Gaussian, with the integrals of the drift and of the diffusion as its moments.
"""

from collections.abc import Sequence

import numpy as np

from ....model.timeline import Segment
from ....numerics.arrays import TINY, Array
from ....numerics.polynomials import gauss
from ..equation import Equation
from ..plan import SIDES
from ..resolution import Resolution
from ..start import Start

_RULE = gauss(8)  # integrates a power of t to rounding, over a panel in which t doubles
_DOUBLINGS = 200  # back from the latest head start, to 1e-60 of it
_CONVERGING = 0.999  # the most that a panel may hold of what the next does: a power above −0.998
_SHARE = 0.1  # of tol, for what the Gaussian leaves out
_DETAIL = 0.1  # of the nearest length: the scale on which an answer feels a misplaced belief
_SHORTEST = 60  # doublings before the latest head start; a shorter one helps no grid


def past_singularity(
    equation: Equation, segments: Sequence[Segment], latest: float, resolution: Resolution
) -> Start:
    """The longest head start, up to `latest`, that leaves an error within the tolerance."""
    dynamics, states = equation.dynamics, equation.states_at(0.0)
    edges = min(latest, segments[0].end / 2) * 2.0 ** np.arange(-_DOUBLINGS, 1)
    t = _RULE.on(edges)
    pull = dynamics.discounting(np.full((t.size, 1), dynamics.start), t.ravel())
    drift = dynamics.evidence(t)[..., states] + pull.reshape(*t.shape, 1)
    moved, unseen = _integrals(drift, edges, "drift")
    variances, _ = _integrals(2 * dynamics.diffusion(t)[..., states], edges, "noise")
    times, moved, variances = (a[-_SHORTEST:] for a in (edges[1:], moved, variances))

    means, widths = dynamics.start + moved, np.sqrt(variances)
    room = np.minimum(equation.thresholds.at(times) * SIDES, dynamics.wall)
    gaps = (room[..., None] - np.multiply.outer(SIDES, means).swapaxes(0, 1)).min(axis=1)
    # The Gaussian is cut off at this depth, and the thresholds must not have touched it.
    untouched = (gaps > np.sqrt(2 * resolution.depth) * widths).all(axis=1)
    count = max(int(np.logical_and.accumulate(untouched).sum()), 1)

    length = _DETAIL * min(gaps[0].min(), widths[-1].max())
    errors = _neglected(equation, times[:count], means[:count], widths[:count], length)
    errors += unseen / length
    k = max(int(np.logical_and.accumulate(errors < _SHARE * resolution.tol).sum()) - 1, 0)
    variance = np.maximum(variances[k], np.spacing(np.abs(means[k])) ** 2 + TINY)
    shares = equation.shares(times[k])
    return Start.gaussian(times[k], shares, means[k], variance, resolution.depth, errors[k])


def _integrals(values: Array, edges: Array, name: str) -> tuple[Array, float]:
    """The integral from 0 to the end of each panel, and the part of it that was extrapolated."""
    pieces = np.einsum("q,pqs->ps", _RULE.weights, values) * np.diff(edges)[:, None]
    ratio = np.abs(pieces[0]) / (np.abs(pieces[1]) + TINY)
    if ratio.max() > _CONVERGING:
        raise ValueError(
            f"{name} grows so fast towards t = 0 that its effect on the belief is infinite; keep "
            "it finite there, for example by adding a small constant to t"
        )
    before = pieces[0] * ratio / (1 - ratio)  # the geometric series of a pure power
    steadiness = np.abs(ratio - np.abs(pieces[1]) / (np.abs(pieces[2]) + TINY)) / (1 - ratio)
    return before + np.cumsum(pieces, axis=0), float(np.max(np.abs(before) * steadiness))


def _neglected(
    equation: Equation, times: Array, means: Array, widths: Array, length: float
) -> Array:
    """What switching and the slopes of f and σ would have done to two moments by `times`."""
    dynamics = equation.dynamics
    first = dynamics.discounting(np.full((len(times), 1), dynamics.start), times)
    below, at, above = (dynamics.discounting(means + k * widths, times) for k in (-1, 0, 1))
    switched = equation.exchange.max() * np.ptp(means, axis=1, keepdims=True)
    in_mean = np.abs(at - first) + np.abs(above - 2 * at + below) + switched
    mixed = equation.exchange.max() * np.ptp(widths**2, axis=1, keepdims=True)
    in_variance = np.abs(above - below) * widths + mixed
    if not dynamics.has_even_noise:
        start = np.full((len(times), 1), dynamics.start)
        own = dynamics.internal_diffusion(np.hstack([start, means - widths, means + widths]), times)
        in_variance += 2 * np.ptp(own, axis=1, keepdims=True)
    return np.asarray((times[:, None] * (in_mean / length + in_variance / length**2)).max(axis=1))
