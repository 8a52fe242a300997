"""Mean and variance of the log-likelihood ratio between two SciPy distributions."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import Array

_MAX_OUTCOMES = 10_000_000  # in a sum, to bound memory
_TAIL = 1e-15  # the probability that a sum leaves out, which is rounding
_FAR_TAIL = 1e-13  # beyond it a quantile may round onto the support's end, where the ratio is NaN
_QUADRATURE = {"epsabs": 0, "epsrel": 1e-10, "limit": 100, "full_output": 1}  # as fine as any tol
_DIVERGES = 1e-7  # a relative error that is left so far above that marks an infinite integral


def log_ratio_moments(plus: Any, minus: Any) -> tuple[Array, Array]:
    """Return the means and the variances of ln f₊/f₋, under `plus` and under `minus`."""
    for name, law in (("plus", plus), ("minus", minus)):
        if not (hasattr(law, "support") and hasattr(law, "ppf")):
            raise TypeError(
                f"{name} must be a frozen scipy.stats distribution, such as norm(1, 2), not {law!r}"
            )
        if np.ndim(law.support()[0]) or np.isnan(law.support()[0]):
            raise ValueError(f"{name} must be one distribution with valid parameters")
    discrete = hasattr(plus, "logpmf")
    if discrete != hasattr(minus, "logpmf"):
        raise TypeError("plus and minus must be both discrete or both continuous")
    if tuple(plus.support()) != tuple(minus.support()):
        raise _conclusive()
    moments_under = _sum if discrete else _integrate
    with np.errstate(all="ignore"):
        moments = np.array([moments_under(law, plus, minus) for law in (plus, minus)])
    if not np.isfinite(moments).all():
        raise _conclusive()
    return moments[:, 0], moments[:, 1]


def _conclusive() -> ValueError:
    return ValueError(
        "plus and minus give an infinite drift or noise: one observation can all but rule out "
        "a state; use distributions with the same support and comparable tails"
    )


def _sum(law: Any, plus: Any, minus: Any) -> tuple[float, float]:
    listed = getattr(getattr(law, "dist", law), "xk", None)
    low, high = law.ppf(_TAIL), law.isf(_TAIL)
    if listed is not None:
        outcomes = listed + (law.support()[0] - listed[0])
    elif high - low < _MAX_OUTCOMES:
        outcomes = np.arange(low, high + 1)
    else:
        raise ValueError(f"plus and minus have over {_MAX_OUTCOMES:,} likely outcomes to sum")
    outcomes = outcomes[law.pmf(outcomes) > 0]
    weights, ratio = law.pmf(outcomes), plus.logpmf(outcomes) - minus.logpmf(outcomes)
    mean = weights @ ratio
    return mean, weights @ (ratio - mean) ** 2


def _integrate(law: Any, plus: Any, minus: Any) -> tuple[float, float]:
    from scipy.integrate import quad

    # Integrating over the probability makes the location, scale and tails of the law irrelevant.
    # Each half runs from its own tail, where 1 − q would round. The other law's median is a likely
    # kink.
    def expect(power: int, centre: float) -> float:
        def integrand(q: float, quantile: Any) -> float:
            x = quantile(q)
            value = (plus.logpdf(x) - minus.logpdf(x) - centre) ** power
            return float(value) if q > _FAR_TAIL or np.isfinite(value) else 0.0

        total = error = size = 0.0
        for quantile, share in ((law.ppf, law.cdf), (law.isf, law.sf)):
            cuts = {0.0, 0.5, *(min(0.5, float(share(d.median()))) for d in (plus, minus))}
            for low, high in pairwise(sorted(cuts)):
                part, slack, *_ = quad(integrand, low, high, (quantile,), **_QUADRATURE)
                total, error, size = total + part, error + slack, size + abs(part)
        return total if error <= _DIVERGES * size else np.inf

    mean = expect(1, 0.0)
    return mean, expect(2, mean) if np.isfinite(mean) else np.inf
