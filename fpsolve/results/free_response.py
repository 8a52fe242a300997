"""The distribution of response times and choices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..numerics.arrays import Array
from ..numerics.refinement import warn_tolerance
from .answer import Answer
from .law import Law, Outcome, pool, quantiles, select
from .overlays import Delayed, Lapsing, check_delay, check_lapses, guesses
from .style import axes, draw_pair, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_IMPOSSIBLE = 1e-250


@dataclass(frozen=True, eq=False, repr=False)
class FreeResponse(Answer):
    """The answer of `free_response`: a distribution in the manner of ``scipy.stats``.

    An `outcome` is "correct" or "error", judged by the state at the moment of the response;
    "upper" or "lower"; or None for any response. `pdf`, `logpdf` and `cdf` are joint with the
    outcome, so they integrate to its probability. `ppf`, `mean` and `std` are conditional on it.

    Attributes
    ----------
    accuracy, p_upper : float
        The probabilities of a correct and of an upper response, out of all trials.
    p_undecided : float
        The probability of no response: by the deadline, or ever.
    error_estimate : float
        Absolute for probabilities, relative for moments, and relative to the peak for densities.
    """

    threshold: Any
    deadline: float | None
    p_undecided: float
    error_estimate: float
    _law: Law
    _outcomes: Mapping[Outcome, tuple[int, ...]]
    _doubts: Mapping[Outcome, float]  # rare outcomes whose relative error is above the tolerance
    _density: Callable[[float], Any]
    _overlays: tuple[tuple[str, tuple[float, float]], ...] = ()  # method names and arguments

    @property
    def accuracy(self) -> float:
        return self.probability("correct")

    @property
    def p_upper(self) -> float:
        if "upper" not in self._outcomes:
            raise AttributeError("p_upper is defined for two states only; use probability(index)")
        return self.probability("upper")

    def probability(self, outcome: Outcome = None) -> float:
        """The probability that a trial ends in `outcome`."""
        return min(float(self._law.mass[select(self._outcomes, outcome)].sum()), 1.0)

    def pdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The density of responding at `t` with `outcome`."""
        return np.exp(self.logpdf(t, outcome))

    def logpdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The logarithm of `pdf`, finite wherever such a response is possible.

        Far from the peak, where the density is below its error, this follows its asymptotic form.
        """
        mask, t = select(self._outcomes, outcome), _points("t", t)
        logs = self._law.log_density(t.ravel())[:, mask]
        return np.logaddexp.reduce(logs, axis=1).reshape(t.shape)[()]

    def cdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The probability of having responded by `t` with `outcome`."""
        mask, t = select(self._outcomes, outcome), _points("t", t)
        total = self._law.cumulative(t.ravel())[:, mask].sum(axis=1)
        return np.minimum(total, 1).reshape(t.shape)[()]

    def ppf(self, q: ArrayLike, outcome: Outcome = None) -> Any:
        """The quantiles of the response time, given `outcome`."""
        q = _points("q", q)
        if q.size and not 0 <= q.min() <= q.max() <= 1:
            raise ValueError(f"q must lie between 0 and 1, not from {q.min():g} to {q.max():g}")
        mask = self._given(outcome)
        times = np.where(q == 0, getattr(self._law, "start", 0.0), self._law.end)
        inner = (q > 0) & (q < 1)
        times[inner] = quantiles(self._law, mask, q[inner])
        return times[()]

    def median(self, outcome: Outcome = None) -> float:
        """The median response time, given `outcome`."""
        return float(self.ppf(0.5, outcome))

    def mean(self, outcome: Outcome = None) -> float:
        """The mean response time, given `outcome`."""
        return self._moments(outcome)[0]

    def std(self, outcome: Outcome = None) -> float:
        """The standard deviation of the response time, given `outcome`."""
        return self._moments(outcome)[1]

    def reward_rate(self, delay: float, penalty: float = 0.0) -> float:
        """Correct responses per unit time, over a long series of trials.

        Each trial is followed by `delay`, and an error by a further `penalty`. An undecided trial
        lasts until the deadline and earns nothing.
        """
        spent = checks.number("delay", delay, minimum=0)
        spent += checks.number("penalty", penalty, minimum=0) * self.probability("error")
        if self.p_undecided > self.error_estimate:
            spent += self.p_undecided * (self.deadline or np.inf)
        if self.probability() >= _IMPOSSIBLE:
            spent += self.probability() * pool(self._law.mass, *self._law.moments)[0]
        return self.accuracy / spent

    def delayed(self, t0: float, spread: float = 0.0) -> "FreeResponse":
        """Add a non-decision time, uniform from ``t0 − spread/2`` to ``t0 + spread/2``."""
        t0, spread = check_delay(t0, spread)
        overlays = (*self._overlays, ("delayed", (t0, spread)))
        return replace(self, _law=Delayed(self._law, t0 - spread / 2, spread), _overlays=overlays)

    def with_lapses(self, rate: float, until: float) -> "FreeResponse":
        """Make a share `rate` of the trials guesses, of any choice at any time up to `until`."""
        rate, until = check_lapses(rate, until)
        if rate == 0:
            return self
        return replace(
            self,
            p_undecided=(1 - rate) * self.p_undecided,
            _law=Lapsing(self._law, rate, until, guesses(self._outcomes)),
            _overlays=(*self._overlays, ("with_lapses", (rate, until))),
        )

    def density(self, t: float) -> Any:
        """The density of the belief among the trials still undecided at `t`, solved on demand.

        Its mass is the probability of being undecided.
        """
        t = checks.number("t", t, minimum=0)
        if self._overlays:
            raise ValueError("the belief's density is that of the response before delay and lapses")
        if self.deadline is not None and t > self.deadline:
            raise ValueError(f"t = {t:g} is after the deadline of {self.deadline:g}")
        return self._density(t)

    def _instant_mass(self) -> float:
        """The probability of the responses that come at single instants."""
        law = self._law
        while isinstance(law, Delayed | Lapsing):
            if isinstance(law, Delayed) and law.spread:
                return 0.0
            law = law.law
        return float(np.sum(getattr(law, "atoms", 0.0)))

    def _moments(self, outcome: Outcome) -> tuple[float, float]:
        return pool(self._law.mass * self._given(outcome), *self._law.moments)

    def _given(self, outcome: Outcome) -> Array:
        """The mask of an outcome that can be conditioned on."""
        name = "a response" if outcome is None else f"the outcome {outcome!r}"
        probability = self.probability(outcome)
        if probability < _IMPOSSIBLE:
            raise ValueError(
                f"{name} has probability 0, or too near it to resolve, so its time has no "
                "distribution; check probability(outcome) first"
            )
        if outcome in self._doubts:
            warn_tolerance(
                f"{name} is rare (probability {probability:.1e}), and what is conditional on it "
                f"has a relative error of up to {self._doubts[outcome]:.1e}"
            )
        return select(self._outcomes, outcome)

    def _span(self, share: float) -> Array:
        """Times from 0 that cover all but the slowest responses, closest where most are."""
        if self.probability() < _IMPOSSIBLE:
            return np.linspace(0, self._law.knots[-1], 201)
        anything = select(self._outcomes, None)
        heavy = np.isinf(self._law.moments[0]).any()
        marks = quantiles(self._law, anything, np.linspace(1e-3, 0.9 if heavy else share, 100))
        return np.union1d(np.linspace(0, marks[-1], 301), marks)

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """The pdf and cdf by outcome, at `times` or at times that cover 99.99% of the responses."""
        t = self._span(0.9999) if times is None else np.atleast_1d(checks.times("times", times))
        columns = {"time": t}
        for name, function in (("pdf", self.pdf), ("cdf", self.cdf)):
            for outcome in self._outcomes:
                columns[name if outcome is None else f"{name}_{outcome}"] = function(t, outcome)
        return table(columns)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the densities of correct responses (solid) and errors (dashed)."""
        ax = axes(ax, "response time", "probability density")
        t = self._span(0.995)
        draw_pair(ax, t, {outcome: self.pdf(t, outcome) for outcome in ("correct", "error")}, style)
        ax.autoscale()
        ax.set_xlim(left=0)
        # The density is infinite just after a threshold jumps inwards; that must not set the scale.
        bins = np.linspace(0, t[-1], 201)
        typical = np.sort(np.diff(self.cdf(bins)))[-3] / bins[1]
        spiked = self.pdf(t).max() > 8 * typical > 0 and len(ax.lines) <= 2
        ax.set_ylim(0, 1.5 * typical if spiked else None)
        return ax

    def __repr__(self) -> str:
        shown = {"accuracy": self.accuracy}
        if self.probability() >= _IMPOSSIBLE:
            shown["mean"] = pool(self._law.mass, *self._law.moments)[0]
        return self._describe(
            **shown, p_undecided=self.p_undecided, error_estimate=self.error_estimate
        )


def _points(name: str, values: ArrayLike) -> Array:
    if np.size(values) > 10 * checks.MAX_TIMES:
        raise ValueError(f"{name} has over {10 * checks.MAX_TIMES:,} entries; use fewer at once")
    return checks.floats(name, values)
