"""One interface to SciPy's two kinds of distribution, those of ``norm()`` and ``Normal()``."""

import reprlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array

_MAX_ATOMS = 10_000_000  # about a second's worth
_NEGLIGIBLE = 1e-15  # the probability in each tail that is left out of the atoms: rounding


def is_distribution(value: Any) -> bool:
    """Whether `value` is a SciPy distribution of either kind, or has the methods of one."""
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def distribution(name: str, law: Any) -> "Continuous | Discrete":
    """Check a user's distribution, and give it the methods of a frozen one."""
    if isinstance(law, Continuous | Discrete):
        return law
    try:
        ends = law.support() if is_distribution(law) else None
    except TypeError:  # a class, or a family without its parameters
        ends = None
    if ends is None:
        raise TypeError(
            f"{name} must be a scipy.stats distribution with its parameters, such as norm(1, 2) "
            f"or Normal(mu=1, sigma=2), not {reprlib.repr(law)}"
        )
    if np.ndim(ends[0]) or np.isnan(ends).any():
        raise ValueError(f"{name} must be one distribution with valid parameters")
    return Discrete(name, law) if _is_discrete(law) else Continuous(name, law)


def _is_discrete(law: Any) -> bool:
    if hasattr(law, "ppf"):
        return hasattr(law, "logpmf")
    # The newer kind all have a pmf, and no public class to tell them by. At an atom the density is
    # infinite; a continuous one may be so at its median, but not at its quartiles too.
    return bool(np.isinf(law.pdf(law.icdf([0.25, 0.5, 0.75]))).all())


@dataclass(frozen=True)
class Distribution:
    """A user's `law`, which messages call `name`."""

    name: str
    law: Any

    discrete: ClassVar[bool]

    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(low), float(high)

    def median(self) -> float:
        return float(self.law.median())

    def cdf(self, x: ArrayLike) -> Any:
        return self.law.cdf(x)

    def sf(self, x: ArrayLike) -> Any:
        return self.law.sf(x) if self._classic else self.law.ccdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        return self.law.ppf(q) if self._classic else self.law.icdf(q)

    def isf(self, q: ArrayLike) -> Any:
        if self._classic:
            return self.law.isf(q)
        try:
            return self.law.iccdf(q)
        except TypeError:  # SciPy 1.17 fails at a small q if it has no formula for this
            return self.law.iccdf(q, method="inversion")

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        law = self.law
        draws = law.rvs(size=size, random_state=rng) if self._classic else law.sample(size, rng=rng)
        return np.asarray(draws, dtype=float)

    @property
    def _classic(self) -> bool:
        return hasattr(self.law, "ppf")


class Continuous(Distribution):
    discrete = False

    def pdf(self, x: ArrayLike) -> Any:
        return self.law.pdf(x)

    def logpdf(self, x: ArrayLike) -> Any:
        return self.law.logpdf(x)


class Discrete(Distribution):
    discrete = True

    def pmf(self, x: ArrayLike) -> Any:
        return self.law.pmf(x)

    def logpmf(self, x: ArrayLike) -> Any:
        return self.law.logpmf(x)

    @property
    def xk(self) -> Array | None:
        """The outcomes, if they were listed as in ``rv_discrete(values=(xk, pk))``."""
        listed = getattr(getattr(self.law, "dist", self.law), "xk", None)
        return None if listed is None else listed + (self.support()[0] - listed[0])

    def atoms(self) -> tuple[Array, Array]:
        """The outcomes that are not lost in rounding, and their probabilities."""
        if (outcomes := self.xk) is None:
            low, high = self.ppf(_NEGLIGIBLE), self.isf(_NEGLIGIBLE)
            if not high - low < _MAX_ATOMS:
                raise ValueError(f"{self.name} has over {_MAX_ATOMS:,} likely outcomes")
            outcomes = np.arange(low, high + 1)
        masses = self.pmf(outcomes)
        return outcomes[masses > 0], masses[masses > 0]
