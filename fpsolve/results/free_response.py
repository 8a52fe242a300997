"""The distribution of response times and choices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.scope import computation
from ..model.tolerance import scoring_roughly
from ..numerics.arrays import TINY, Array
from ..numerics.refinement import warn_tolerance
from . import response_views, tails
from .answer import Answer
from .draws import draw_responses, trials_table
from .law import MOST, VALUE, Law, Outcome, pool, quantiles, select
from .overlays import Lapses, Overlay, check_delay, check_lapses

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ROUNDING = 1e-9  # of a time
_FEW = 0.01  # of the trials
_NO_DIGIT = 0.1  # a relative error beyond which its own first-order estimate means nothing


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
    error_estimate: float
    _decision: Law
    _outcomes: Mapping[Outcome, tuple[int, ...]]
    _doubts: Mapping[Outcome, float]  # rare outcomes whose relative error is above `_tol`
    _tol: float
    _density: Callable[[float], Any]
    _overlays: tuple[Overlay, ...] = ()
    _further: Callable[[float], Law] | None = (
        None  # solves until a time that the law stops short of
    )
    _peak: float | None = None  # of a density with corners, near which it may miss `_tol`

    @cached_property
    def _law(self) -> Law:
        """That of the measured response."""
        return self._overlaid(self._decision)

    def _overlaid(self, law: Law) -> Law:
        for overlay in self._overlays:
            law = overlay.on_law(law, self._outcomes)
        return law

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The names that the methods take, besides None."""
        return tuple(name for name in self._outcomes if name is not None)

    @property
    def p_undecided(self) -> float:
        no_response = np.append(np.zeros(len(self._outcomes[None]), bool), True)
        return self._probability(self._law.undecided, no_response, "p_undecided")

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
        mask = select(self._outcomes, outcome)
        name = "the probability of " + _named(outcome)
        return self._probability(self._mass(outcome), np.append(mask, False), name)

    def pdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The density of responding at `t` with `outcome`, with an error relative to its peak."""
        mask, t = select(self._outcomes, outcome), _points("t", t)
        # If hardly any trial responds, even the peak lies below the main solve's error.
        faint = None in self._doubts and tails.IMPOSSIBLE <= self._mass() < _FEW
        law = self._given(None)[0] if faint else self._law
        if self._peak and law.tails:
            tails.warn_of_corners(law.tails, t.ravel(), mask, self._peak, self._tol)
        return np.exp(law.log_density(t.ravel())[:, mask]).sum(axis=1).reshape(t.shape)[()]

    def logpdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The logarithm of the density, within 1% of itself (and 0.01) however small that is.

        Far from the peak this takes a further solve, once. Where it cannot be had, it warns.
        """
        mask, t = select(self._outcomes, outcome), _points("t", t)
        return log_densities(self, t.ravel(), mask).reshape(t.shape)[()]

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
        law, mask = self._given(outcome)
        times = np.where(q == 0, law.start, self._law.end)
        inner = (q > 0) & (q < 1)
        times[inner] = quantiles(law, mask, q[inner])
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
        spent += checks.number("penalty", penalty, minimum=0) * self._mass("error")
        if self._law.undecided > self.error_estimate:
            spent += self._law.undecided * (self.deadline or np.inf)
        if self._mass() >= tails.IMPOSSIBLE:
            spent += self._mass() * pool(self._law.mass, *self._law.moments)[0]
        return self._mass("correct") / spent

    def delayed(self, t0: Any, spread: float = 0.0) -> "FreeResponse":
        """Add a non-decision time: uniform over `spread` around `t0`, or a SciPy distribution."""
        return replace(self, _overlays=(*self._overlays, check_delay(t0, spread)))

    def with_lapses(self, rate: float, until: float) -> "FreeResponse":
        """Make a share `rate` of the trials guesses, of any choice at any time up to `until`."""
        lapses = Lapses(*check_lapses(rate, until))
        return replace(self, _overlays=(*self._overlays, lapses)) if lapses.rate else self

    def rvs(self, size: int, seed: Any = None) -> "pd.DataFrame":
        """`size` trials drawn from this distribution: a table of rt, choice and correct."""
        size = checks.count("size", size, minimum=0, maximum=10 * checks.MAX_TIMES)
        channels, times = draw_responses(self._law, size, np.random.default_rng(checks.seed(seed)))
        return trials_table(self.world.states, self._outcomes, channels, times)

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

    def _followed_until(self, t: float) -> "FreeResponse":
        """The same, with the last responses before `t`, which were too few to follow."""
        law, t = self._decision, min(t, self.deadline or np.inf)
        if self._further and t > law.end and not law.undecided:
            with computation():
                law = self._further(t)
            if law.end < t * (1 - _ROUNDING) and not law.undecided:
                warn_tolerance(
                    f"after t = {law.end:.3g} too few decisions are left to be told from none, and "
                    "logpdf counts none. If such responses are real, allow for them with "
                    ".with_lapses(rate, until)"
                )
        return replace(self, _decision=law, _further=None)

    def _mass(self, outcome: Outcome = None) -> float:
        """A probability to the absolute tolerance."""
        return min(float(self._law.mass[select(self._outcomes, outcome)].sum()), 1.0)

    def _probability(self, mass: float, mask: Array, name: str) -> float:
        """The same with its logarithm resolved too; `mask` has no response as its last channel."""
        known = self._law.tails
        if known is None or tails.is_resolved(mass, self.error_estimate):
            return float(mass)
        return tails.probability(tails.mass_bounds(known, mask), name)

    def _moments(self, outcome: Outcome) -> tuple[float, float]:
        law, mask = self._given(outcome)
        return pool(law.mass * mask, *law.moments)

    def _given(self, outcome: Outcome) -> tuple[Law, Array]:
        """A law that can be conditioned on an outcome, and the outcome's mask."""
        mask, law = select(self._outcomes, outcome), self._law
        doubt = self._doubts.get(outcome, 0.0)
        if doubt and (doubt := doubt * self._weight_of_decisions(mask)) > self._tol:
            law, doubt = min([(law, doubt), *self._solved_again(mask)], key=lambda found: found[1])
        if (probability := law.mass[mask].sum()) < tails.IMPOSSIBLE:
            raise ValueError(
                f"{_named(outcome)} has probability 0, or too near it to resolve, so its time has "
                "no distribution; check probability(outcome) first"
            )
        if doubt > self._tol:
            # With no digit in its probability, the outcome's times could be anywhere.
            error = f"a relative error of up to {doubt:.1e}" if doubt < _NO_DIGIT else "no digit"
            kind = "is rare" if probability < 1 / 2 else "is only roughly solved"
            warn_tolerance(
                f"{_named(outcome)} {kind} (probability about {probability:.1e}), and what is "
                f"conditional on it has {error}"
            )
        return law, mask

    def _solved_again(self, mask: Array) -> list[tuple[Law, float]]:
        """A law made for these rare channels and its error, if the solver has a way to one."""
        if (known := self._decision.tails) is None:
            return []
        bounds = tails.mass_bounds(known, np.append(mask, False))
        if tails.shortfall(bounds)[0] > 1:
            return []
        found = known.conditional(mask, float(np.exp(bounds[0, VALUE])), self._tol)
        return [(self._overlaid(found[0]), found[1])] if found else []

    def _weight_of_decisions(self, mask: Array) -> float:
        """The share of the decisions' relative error that is left among the guesses."""
        decided, measured = self._decision.mass * mask, self._law.mass * mask
        if not decided.any():
            return 0.0
        before, after = pool(decided, *self._decision.moments), pool(measured, *self._law.moments)
        if np.isinf(before[0]):
            return 1.0
        leverage = ((sum(before) + sum(after)) / max(min(after), TINY**0.25)) ** 2
        return float(min(decided.sum() / measured.sum() * leverage, 1))

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """The pdf and cdf by outcome, at `times` or at times that cover 99.99% of the responses."""
        return response_views.curves(self, None if times is None else checks.times("times", times))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the densities of correct responses (solid) and errors (dashed).

        Given pulses, they are those of upper and lower. If pulses end many trials at single
        instants, it draws the cumulative probabilities.
        """
        # An error at a corner is too small to be seen.
        return response_views.picture(replace(self, _peak=None) if self._peak else self, ax, style)

    def _summary(self) -> "pd.DataFrame":
        return response_views.summary(self)

    def __repr__(self) -> str:
        first = self.outcomes[0]
        shown = {"accuracy" if first == "correct" else "p_upper": self._mass(first)}
        if self._mass() >= tails.IMPOSSIBLE:
            shown["mean"] = pool(self._law.mass, *self._law.moments)[0]
        return self._describe(
            **shown, p_undecided=self._law.undecided, error_estimate=self.error_estimate
        )


def log_densities(response: FreeResponse, t: Array, masks: Array) -> Array:
    """As `logpdf`, for a flat array of times, with one mask of channels or one for each."""
    if response._further and not scoring_roughly():
        response = response._followed_until(t[np.isfinite(t)].max(initial=0))
    return tails.log_densities(response._law, t, np.ones((len(t), 1), bool) & masks.astype(bool))


def log_probability(response: FreeResponse, outcome: Outcome, responded: bool = True) -> float:
    """The logarithm of an outcome's probability, or of no response, also where a float underflows.

    Where only a ceiling is known, it is that, with a warning.
    """
    mask, law = (
        np.append(select(response._outcomes, outcome) & responded, not responded),
        response._law,
    )
    value = float(np.logaddexp.reduce(law.log_masses[mask]))
    if law.tails is None or tails.is_resolved(np.exp(value), response.error_estimate):
        return value
    name = "the probability of " + (_named(outcome) if responded else "no response")
    return tails.log_probability(tails.mass_bounds(law.tails, mask), name)


def absolute_doubts(
    law: Law, outcomes: Mapping[Outcome, tuple[int, ...]], tol: float
) -> dict[Outcome, float]:
    """The relative errors of these outcomes' probabilities that exceed `tol`."""
    bounds = np.exp(law.tails.log_mass(0)) if law.tails else np.zeros((3, 1))
    error = float((bounds[MOST] - bounds[VALUE]).max())
    doubts = {name: error / max(float(law.mass @ mask), TINY) for name, mask in outcomes.items()}
    return {name: min(doubt, 1.0) for name, doubt in doubts.items() if doubt > tol}


def overlays_of(response: Any) -> tuple[Overlay, ...]:
    """The delays and lapses that were added to a response, in order."""
    return tuple(response._overlays)


def channels_of(response: FreeResponse, outcome: Outcome) -> Array:
    return select(response._outcomes, outcome)


def instant_mass(response: FreeResponse) -> float:
    """The probability of the responses that come at single instants, and so have no density."""
    return float(response._law.instants.masses.sum())


def _named(outcome: Outcome) -> str:
    return "a response" if outcome is None else f"the outcome {outcome!r}"


def _points(name: str, values: ArrayLike) -> Array:
    if np.size(values) > 10 * checks.MAX_TIMES:
        raise ValueError(f"{name} has over {10 * checks.MAX_TIMES:,} entries; use fewer at once")
    return checks.floats(name, values)
