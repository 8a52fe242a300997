"""``du/dt = −decay·u + rate·mean(u)``: a diagonal plus a matrix of rank one, in O(n) a step.

The spectrum is real, so the exponential is a contour integral of the resolvent, and the
trapezoidal rule on a hyperbola converges geometrically (Weideman and Trefethen's contour). That
makes an implicit step of any length from a few dozen complex backward Euler solves, each by the
Sherman–Morrison formula, and the same solves serve every time down to a fiftieth of the step.
"""

from functools import cache

import numpy as np

from ..arrays import Array, log

SOLVES = 44  # points on the contour: the error, exp(−0.7·solves), is then that of rounding
_WINDOW = 50  # the ratio of the last time to the first that one contour serves
_ANGLE, _REACH, _SCALE = 0.9381, 5.5582, 0.3452  # the best hyperbola for that window
_BLOCK = 1024  # nodes at once, so that (solves, nodes) arrays stay in the cache
_MAX_NEWTON, _NEWTON_TOLERANCE = 100, 1e-14  # it converges to rounding in far fewer steps
_LONGEST = 1e100  # of the fastest time: nothing changes any more, and later times would overflow


def growth(decay: Array, shares: Array, rate: float) -> float:
    """The largest eigenvalue: the root ν of ``rate·Σ shares/(ν + decay) = 1``.

    The least decay must be 0, so that a root very near its pole keeps its digits.
    """
    nu = rate * shares[decay.argmin()]
    for _ in range(_MAX_NEWTON):  # the harmonic mean is concave, so the steps rise to the root
        ratios = nu / (nu + decay)
        first, second = shares @ ratios, shares @ ratios**2
        step = first * (rate * first - nu) / second
        nu += step
        if step <= _NEWTON_TOLERANCE * nu:
            break
    return float(nu)


def advance(
    logs: Array, decay: Array, shares: Array, rate: float, times: Array, solves: int = SOLVES
) -> Array:
    """ln u, up to a constant, at increasing `times`, of which the last may be infinite.

    `shares` are the weights of the mean, and the error falls as exp(−0.7·solves).
    """
    decay = decay - decay.min()
    logs = logs - logs.max()
    longest = _LONGEST / max(decay.max(), rate, 1 / _LONGEST)
    times = np.where(np.isinf(times), times, np.minimum(times, longest))
    if rate == 0:
        return np.asarray(logs - times[:, None] * decay)
    decay = decay + growth(decay, shares, rate)  # which leaves the largest eigenvalue at 0
    result = np.empty((len(times), len(logs)))
    result[times == 0], result[np.isinf(times)] = logs, -np.log(decay)
    sources = np.stack([shares * np.exp(logs), shares / decay], axis=1)
    end = int(np.searchsorted(times, np.inf))
    while end and (step := times[end - 1]) > 0:
        start = int(np.searchsorted(times, step / _WINDOW, side="right"))
        fractions = times[start:end, None] / step
        jumped = _jumped(sources, decay, step, fractions, solves)
        # What has not jumped is kept in logarithms, where it stays exact however small it gets.
        stayed = logs - fractions * (step * decay)
        result[start:end] = np.logaddexp(stayed, log(np.maximum(jumped, 0)))
        end = start
    return result


def _jumped(sources: Array, decay: Array, step: float, fractions: Array, solves: int) -> Array:
    """The part of u that has jumped by these `fractions` of a `step`."""
    contour, weights = _hyperbola(solves)
    exponents = step * decay
    blocks = [slice(i, i + _BLOCK) for i in range(0, len(exponents), _BLOCK)]
    # 1/(z + e) = (z̄ + e)/|z + e|², so the long arrays can be real.
    moments = np.hstack([sources, exponents[:, None] * sources])
    sums = np.sum([_closeness(contour, exponents[b]) @ moments[b] for b in blocks], axis=0)
    arrived, slope = (contour.conj()[:, None] * sums[:, :2] + sums[:, 2:]).T
    # By the eigenvalue's own equation, Sherman and Morrison's denominator needs no subtraction.
    terms = np.exp(fractions * contour) * (weights * step * arrived / (contour * slope))
    parts = np.stack([(terms * contour.conj()).real, terms.real])
    jumped = np.empty((len(fractions), len(exponents)))
    for b in blocks:
        constant, linear = parts @ _closeness(contour, exponents[b])
        jumped[:, b] = constant + linear * exponents[b]
    return jumped


def _closeness(contour: Array, exponents: Array) -> Array:
    """1/|z + e|² for each point z and each real e."""
    squares = np.add.outer(contour.real, exponents)
    squares *= squares
    squares += contour.imag[:, None] ** 2
    return np.asarray(np.reciprocal(squares, out=squares))


@cache
def _hyperbola(solves: int) -> tuple[Array, Array]:
    """The upper half of the contour for a step of length 1, and its trapezoidal weights."""
    u = np.arange(solves) * (_REACH / solves)
    contour = _SCALE * solves * (1 + np.sin(1j * u - _ANGLE))
    weights = (_SCALE * _REACH / np.pi) * np.cos(1j * u - _ANGLE)
    weights[0] /= 2
    return contour, weights
