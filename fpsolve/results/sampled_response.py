"""Response times and choices, from the sampler."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.events import SAME_TIME
from ..model.pulse_dynamics import in_pulses
from ..model.pulse_worlds import Discrete
from ..model.pulses import has_pulses
from ..numerics.arrays import Array, midpoints
from .answer import Answer, NoTruthError, two_states_only
from .draws import trials_table
from .estimate import Estimate, proportion, sample_mean
from .labels import outcomes_of
from .law import SIDE_OUTCOMES, Outcome, select
from .overlays import check_delay, check_lapses, guesses
from .style import axes, draw

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SampledResponse(Answer):
    """The answer of `sample.free_response`, with the methods of the solver's.

    Single numbers are floats that have a ``standard_error`` of their own.

    Attributes
    ----------
    times : (trials,)
        Each trial's response time; NaN if it was undecided.
    standard_error : float
        That of the accuracy; given pulses, which have none, that of `p_upper`.
    """

    threshold: Any
    deadline: float | None
    times: Array
    _channels: Array  # −1 where undecided

    @cached_property
    def _outcomes(self) -> Mapping[Outcome, tuple[int, ...]]:
        return outcomes_of(self.world.states) if self._judged else SIDE_OUTCOMES

    @cached_property
    def _judged(self) -> bool:
        return not has_pulses(self.given)

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The names that the methods take, besides None."""
        return tuple(name for name in self._outcomes if name is not None)

    @property
    def trials(self) -> int:
        return len(self.times)

    @property
    def accuracy(self) -> Estimate:
        if not self._judged:
            raise NoTruthError
        return self.probability("correct")

    @property
    def standard_error(self) -> float:
        return (self.accuracy if self._judged else self.p_upper).standard_error

    @property
    def p_upper(self) -> Estimate:
        two_states_only(self._outcomes.get("upper"))
        return self.probability("upper")

    @property
    def p_undecided(self) -> Estimate:
        estimate: Estimate = proportion(np.mean(self._channels < 0), self.trials)
        return estimate

    def probability(self, outcome: Outcome = None) -> Estimate:
        """The share of trials that ended in `outcome`."""
        estimate: Estimate = proportion(np.mean(self._ended_in(outcome)), self.trials)
        return estimate

    def cdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """The share of trials that had responded by `t` with `outcome`."""
        times = np.sort(self.times[self._ended_in(outcome)])
        count = np.searchsorted(times, including(self, checks.floats("t", t)), "right")
        return proportion(count / self.trials, self.trials)

    def pdf(self, t: ArrayLike, outcome: Outcome = None) -> Any:
        """A moving histogram: the share of trials near `t`, per unit time."""
        t = checks.floats("t", t)
        half = np.diff(self.ppf([0.25, 0.75]))[0] / np.cbrt(np.sum(self._channels >= 0))
        if half == 0:
            raise ValueError("most responses came at one instant, so they have no density; use cdf")
        return (self.cdf(t + half, outcome) - self.cdf(t - half, outcome)) / (2 * half)

    def ppf(self, q: ArrayLike, outcome: Outcome = None) -> Any:
        """The quantiles of the response time, given `outcome`."""
        times, q = self._times_of(outcome), checks.floats("q", q)
        if in_pulses(self.world, self.given):  # no response comes between two atoms
            return np.quantile(times, q, method="inverted_cdf")
        return np.quantile(times, q)

    def median(self, outcome: Outcome = None) -> float:
        return float(self.ppf(0.5, outcome))

    def mean(self, outcome: Outcome = None) -> Estimate:
        """The mean response time, given `outcome`."""
        return sample_mean(self._times_of(outcome))

    def std(self, outcome: Outcome = None) -> Estimate:
        """The standard deviation of the response time, given `outcome`."""
        times = self._times_of(outcome)
        variance = sample_mean((times - times.mean()) ** 2 * len(times) / max(len(times) - 1, 1))
        std = np.sqrt(variance)
        return Estimate(std, variance.standard_error / (2 * std) if std else np.inf)

    def reward_rate(self, delay: float, penalty: float = 0.0) -> Estimate:
        """Correct responses per unit time, as for the solver's answer."""
        correct = self._ended_in("correct")
        waits = np.where(self._channels < 0, self.deadline or np.inf, self.times)
        spent = waits + checks.number("delay", delay, minimum=0)
        spent += checks.number("penalty", penalty, minimum=0) * self._ended_in("error")
        rate = correct.mean() / spent.mean()
        return Estimate(rate, sample_mean(correct - rate * spent).standard_error / spent.mean())

    def delayed(self, t0: Any, spread: float = 0.0, *, seed: Any = 0) -> "SampledResponse":
        """Add a non-decision time to each trial, as for the solver's answer."""
        waits = check_delay(t0, spread).draw(self.trials, self._rng(seed))
        return replace(self, times=self.times + waits)

    def with_lapses(self, rate: float, until: float, *, seed: Any = 0) -> "SampledResponse":
        """Turn a share `rate` of the trials into guesses, as for the solver's answer."""
        (rate, until), rng = check_lapses(rate, until), self._rng(seed)
        shares, lapse = guesses(self._outcomes), rng.random(self.trials) < rate
        times = np.where(lapse, until * rng.random(self.trials), self.times)
        channels = np.where(lapse, rng.choice(len(shares), self.trials, p=shares), self._channels)
        return replace(self, times=times, _channels=channels)

    def _rng(self, seed: Any) -> np.random.Generator:
        """Mixed with the trials themselves, so that no two samples or overlays share draws."""
        return np.random.default_rng(
            [int(np.random.default_rng(seed).integers(2**63)), zlib.crc32(self.times.tobytes())]
        )

    def _ended_in(self, outcome: Outcome) -> Array:
        return np.asarray(np.append(select(self._outcomes, outcome), False)[self._channels])

    def _times_of(self, outcome: Outcome) -> Array:
        times = self.times[self._ended_in(outcome)]
        if not times.size:
            name = "a response" if outcome is None else repr(outcome)
            raise ValueError(f"none of the {self.trials:,} trials ended in {name}; raise trials")
        return np.asarray(times)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial: rt, choice (+1, −1 or an index) and correct (1 or 0).

        All three are NaN for an undecided trial. Given pulses, there is no column correct.
        """
        return trials_table(self.world.states, self._outcomes, self._channels, self.times)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw histograms of the correct responses and the errors, scaled as joint densities.

        Given pulses, they are those of the upper and the lower responses.
        """
        ax = axes(ax, "response time", "probability density")
        edges = self._edges()
        prefix = style.pop("label", "sampled")
        for outcome in ("correct", "error") if self._judged else ("upper", "lower"):
            counts = np.histogram(self.times[self._ended_in(outcome)], edges)[0]
            middles, heights = midpoints(edges), counts / (self.trials * np.diff(edges))
            label = f"{prefix}, {outcome}"
            draw(ax, middles, heights, label, style, drawstyle="steps-mid", linewidth=1)
        return ax

    def _edges(self) -> Array:
        """Equal bins. In a `Discrete` world each holds the same number of steps."""
        end, count = self.ppf(0.995), int(np.clip(np.cbrt(self.trials) * 1.5, 10, 80))
        if not isinstance(self.world, Discrete):
            return np.linspace(0, end, count)
        interval = self.world.interval
        width = interval * max(np.ceil(end / interval / count), 1)
        return np.asarray(interval / 2 + width * np.arange(np.ceil(end / width) + 1))

    def __repr__(self) -> str:
        return described(self)


def including(answer: Any, t: Array) -> Array:
    """The times up to which a cdf counts, so that rounding loses no response at a pulse."""
    return t * (1 + SAME_TIME) if in_pulses(answer.world, answer.given) else t


def described(answer: Any) -> str:
    """The repr of sampled responses."""
    name = "accuracy" if hasattr(answer, "accuracy") else "p_upper"
    shown = {name: getattr(answer, name), "standard_error": answer.standard_error}
    return str(answer._describe(**shown, trials=answer.trials))
