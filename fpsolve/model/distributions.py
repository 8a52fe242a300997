"""One interface to SciPy's two kinds of distribution, those of ``norm()`` and ``Normal()``."""

import reprlib
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array, midpoints
from ..numerics.quadrature import Measure

#: A start or a delay may lie where it cannot with this probability, as a narrow normal one does.
STRAY = 1e-9

_MAX_ATOMS = 10_000_000  # about a second's worth
_NORMAL = ("norm_gen", "Normal", "StandardNormal")
_UNIFORM = ("uniform_gen", "Uniform")
_NEGLIGIBLE = 1e-15  # the probability in each tail that is left out: rounding
_ROUNDING = 1e-12  # of a sum
_TAILS = np.geomspace(_NEGLIGIBLE, 0.5, 7)  # between which a density changes by a few e-folds


def is_distribution(value: Any) -> bool:
    """Whether `value` is a SciPy distribution of either kind, or has the methods of one."""
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def distribution(name: str, law: Any) -> "ContinuousLaw | DiscreteLaw":
    """Check a user's distribution, and give it the methods of a frozen one."""
    if isinstance(law, ContinuousLaw | DiscreteLaw):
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
        raise ValueError(
            f"{name} must be one distribution with valid parameters; for a width of 0, use the "
            "number itself"
        )
    return DiscreteLaw(name, law) if _is_discrete(law) else ContinuousLaw(name, law)


def show_distribution(law: Any) -> str:
    """A distribution as a user would type it, where that can be told."""
    if not hasattr(law, "dist"):
        return type(law).__name__ + "(…)" if hasattr(law, "ppf") else str(law)
    values = [*map(_show, law.args), *(f"{name}={_show(v)}" for name, v in law.kwds.items())]
    return f"{law.dist.name}({', '.join(values)})"


def _show(value: Any) -> str:
    return f"{value:g}" if isinstance(value, int | float) else reprlib.repr(value)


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
        return self._support

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(low), float(high)

    @property
    def normal(self) -> tuple[float, float] | None:
        """The mean and the variance, if it is SciPy's normal distribution."""
        return self.moments if self._is_one_of(_NORMAL) else None

    @property
    def uniform(self) -> tuple[float, float] | None:
        """The two ends, if it is SciPy's continuous uniform distribution."""
        return self.support() if self._is_one_of(_UNIFORM) else None

    def _is_one_of(self, names: tuple[str, ...]) -> bool:
        kind = type(getattr(self.law, "dist", self.law))
        return kind.__module__.startswith("scipy.") and kind.__name__ in names

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance; infinite where there is none."""
        law = self.law
        found = law.stats(moments="mv") if self._classic else (law.mean(), law.variance())
        mean, variance = np.nan_to_num(np.array(found, float), nan=np.inf, posinf=np.inf).tolist()
        return mean, variance

    @cached_property
    def measure(self) -> Measure:
        """As pieces and atoms, without the tails that are lost in rounding."""
        if isinstance(self, DiscreteLaw):
            return Measure.atoms(*self.atoms())
        if (ends := self.uniform) is not None:
            flat = partial(np.full_like, fill_value=1 / (ends[1] - ends[0]))
            return Measure(flat, np.array(ends[:1]), np.array(ends[1:]), np.zeros(0), np.zeros(0))
        with warnings.catch_warnings(action="ignore"):  # any places will do, however rough
            lower, upper = self.ppf(_TAILS), self.isf(_TAILS[:-1])
        edges = np.concatenate([self.support(), lower, upper])

        def mass(low: Array, high: Array) -> Array:
            below, above = self.cdf([low, high]), self.sf([low, high])
            return np.where(low < lower[-1], below[1] - below[0], above[0] - above[1])

        return Measure.resolving(self.law.pdf, mass, np.unique(edges[np.isfinite(edges)]))

    def log_likelihood(self, x: ArrayLike) -> Any:
        """The logarithm of the probability of `x`, or of the density there."""
        return self.logpmf(x) if isinstance(self, DiscreteLaw) else self.law.logpdf(x)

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


class ContinuousLaw(Distribution):
    discrete = False

    def pdf(self, x: ArrayLike) -> Any:
        return self.law.pdf(x)

    def logpdf(self, x: ArrayLike) -> Any:
        return self.law.logpdf(x)


class DiscreteLaw(Distribution):
    discrete = True

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """The law without its `loc`, and that. SciPy loses a fractional one to rounding."""
        if not hasattr(law := self.law, "dist"):
            return law, 0.0
        count, named = law.dist.numargs, dict(law.kwds)
        shift = named.pop("loc", law.args[count] if len(law.args) > count else 0)
        return (law.dist(*law.args[:count], **named), float(shift)) if shift else (law, 0.0)

    def _own(self, x: ArrayLike) -> Any:
        """Outcomes of the unshifted law, for values that are the shifted ones but for rounding."""
        law, shift = self._unshifted
        if not shift:
            return x
        x = np.asarray(x, dtype=float) - shift
        listed = getattr(law.dist, "xk", None)
        nearest = np.round(x) if listed is None else listed[np.searchsorted(midpoints(listed), x)]
        return np.where(np.abs(x - nearest) <= _ROUNDING * (np.abs(x) + abs(shift)), nearest, x)

    def pmf(self, x: ArrayLike) -> Any:
        return self._unshifted[0].pmf(self._own(x))

    def logpmf(self, x: ArrayLike) -> Any:
        return self._unshifted[0].logpmf(self._own(x))

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        law, shift = self._unshifted
        return Distribution(self.name, law).rvs(size, rng) + shift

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
            outcomes = low + np.arange(round(high - low) + 1)
        masses = self.pmf(outcomes)
        if not abs(masses.sum() - 1) <= STRAY:
            raise ValueError(f"the probabilities of {self.name} sum to {masses.sum():g}, not to 1")
        return outcomes[masses > 0], masses[masses > 0]
