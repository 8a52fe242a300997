"""The cross-check of an answer that has one entry for each of many stimuli.

Each stimulus has few runs, so the rows pool them. A total alone would miss errors that differ in
sign, so there are also groups of like predictions, the scatter of single stimuli about theirs, and
the worst of them. A group's count is tested as a binomial one at the mean probability, whose tails
are the wider, so a right answer fails no more often than it should.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from ..model import checks
from ..numerics.arrays import TINY, Array
from ..results.estimate import sample_mean
from ..results.trial_interrogation import errors_of
from ..sample.arguments import check_trials, even_share
from ..sample.draws import Stream
from .comparison import (
    ENOUGH,
    HEAVY_SHARE,
    PAST_ATOM,
    Row,
    atomic_mean,
    binomial_tails,
    judged_or_sides,
)
from .twins import has_atoms, has_outliers, sampled_choices, sampled_responses

_GROUPS = 4  # each has half the power of the total, and more would make a long table
_QUANTILES = 0.1, 0.5, 0.9  # of the response time: its onset, its bulk and its tail
_TYPICAL = 16  # stimuli whose quantiles set the times that all are compared at
_RARE = 1e-3  # a stimulus that is answered less often adds next to nothing to a test of times
_WAITED_SHARE = 0.999  # of the responses that a simulation waits for, if some trials give none


def choices(result: Any, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    """The sampled twin of a `TrialInterrogation`, and the rows that compare the two."""
    result, pool = _Pool.of(result, **options)
    sampled = sampled_choices(result, result.times, trials=pool.runs, seed=pool.seed)
    slack = errors_of(result)
    judged = hasattr(result, "accuracy")
    return sampled, [
        *(pool.grouped("accuracy", result.accuracy, sampled.accuracy, slack) if judged else ()),
        *pool.grouped("p_upper", result.p_upper, sampled.p_upper, slack),
        *pool.singly("p_upper", result.p_upper, sampled.p_upper, slack),
    ]


def responses(result: Any, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    """The sampled twin of a `TrialResponses`, and the rows that compare the two."""
    result, pool = _Pool.of(result, **options)
    responds = result.probability()
    timed = np.flatnonzero(responds > _RARE)
    means = result[timed].mean()
    typical = result[timed[:: max(len(timed) // _TYPICAL, 1)]]

    # A simulation has to stop. What is measured by some time was decided by then.
    end, heavy = np.inf, np.isinf(means).any()
    unending = heavy or 1 - responds.min() > result.error_estimate
    if result.deadline is None and unending and timed.size:
        end = float(typical.ppf(HEAVY_SHARE if heavy else _WAITED_SHARE).max()) * PAST_ATOM
    deadline = end if end < np.inf else result.deadline
    sampled = sampled_responses(result, deadline, trials=pool.runs, seed=pool.seed)

    def cdf(t: float, outcome: str | None) -> tuple[Array, Array, float]:
        return result.cdf(t, outcome), sampled.cdf(t, outcome), result.error_estimate

    by_end, upper = f" by {end:.4g}" * (end < np.inf), cdf(end, "upper")
    pair = judged_or_sides(result)
    rows = [
        *(pool.grouped(f"P(correct{by_end})", *cdf(end, "correct")) if "correct" in pair else ()),
        *pool.grouped(f"P(upper{by_end})", *upper),
        *pool.singly(f"P(upper{by_end})", *upper),
    ]
    if deadline is not None:
        rows.append(pool.total(f"P(response{by_end})", *cdf(end, None)))
    if not timed.size:
        return sampled, rows
    times = np.median(typical.ppf(np.array(_QUANTILES)[:, None]), axis=1) * PAST_ATOM
    for t in np.unique(times):
        rows += [pool.total(f"cdf({t:.4g}), {o}", *cdf(t, o)) for o in pair]
    name, halfway = f"cdf({np.median(times):.4g})", cdf(np.median(times), None)
    rows += [*pool.grouped(name, *halfway), *pool.singly(name, *halfway)]
    if end == np.inf:
        rows += _mean_rows(result[timed], means, sampled.times[timed])
    return sampled, rows


@dataclass(frozen=True)
class _Pool:
    """So many `runs` of each of the stimuli that stand at `positions` in the user's list."""

    positions: Array
    runs: int
    seed: int
    rng: np.random.Generator

    @classmethod
    def of(cls, result: Any, trials: Any, seed: Any) -> tuple[Any, "_Pool"]:
        """The part of `result` that a total of `trials` can check, and its pool."""
        if not len(result):
            raise ValueError("result has no trials to check; its given is an empty list")
        trials, seed = check_trials(trials), checks.seed(seed)
        rng = np.random.default_rng([seed, Stream.CHECK])
        positions = np.sort(rng.permutation(len(result))[:trials])
        return result[positions], cls(positions, even_share(trials, len(positions)), seed, rng)

    def total(self, name: str, solved: Array, seen: Array, slack: Any) -> Row:
        return Row.share(name, solved.mean(), seen.mean(), len(seen) * self.runs, np.mean(slack))

    def grouped(self, name: str, solved: Array, seen: Array, slack: Any) -> Iterator[Row]:
        """The share among all stimuli, and within groups of like predictions."""
        slack = np.broadcast_to(slack, solved.shape)
        for label, group in _groups(name, solved):
            yield self.total(label, solved[group], seen[group], slack[group])

    def singly(self, name: str, solved: Array, seen: Array, slack: Any) -> Iterator[Row]:
        """Two tests of the stimuli one by one, for errors that no grouping brings together."""
        below, above = binomial_tails(solved, seen, self.runs, slack)
        # A count's probability transform is exactly uniform if it is drawn within the count's own
        # step. So the squares of its normal scores sum to a χ², however few the runs.
        share, size = self.rng.random(len(seen)), len(seen)
        lower, upper = (
            share * below + (1 - share) * (1 - above),
            (1 - share) * above + share * (1 - below),
        )
        squares = np.sum(ndtri(np.maximum(np.minimum(lower, upper), TINY)) ** 2)
        # Only too much scatter is a fault: the slack, and ties that count half, make it less.
        z = _one_sided(chdtrc(size, squares))
        yield Row(f"{name}, scatter χ²/n", 1.0, squares / size, (2 / size) ** 0.5, z)

        tails = np.minimum(below, above)
        i = tails.argmin()
        worst = Row.share(
            f"{name}, worst: given[{self.positions[i]}]", solved[i], seen[i], self.runs, 0
        )
        yield replace(worst, z=np.sign(seen[i] - solved[i]) * _one_sided(size * tails[i]) + 0.0)


def _one_sided(chance: float) -> float:
    """The z that is exceeded with this `chance`, or 0 if the chance is over a half."""
    return float(abs(ndtri(min(chance, 0.5))))


def _groups(name: str, predicted: Array) -> Iterator[tuple[str, Array]]:
    """A label and indices for all stimuli, and then for equal groups in order of `predicted`."""
    order = np.argsort(predicted, kind="stable")
    yield name, order
    for group in np.array_split(order, min(_GROUPS, len(order))) if len(order) > 1 else []:
        yield f"{name}, {predicted[group[0]]:.3g} to {predicted[group[-1]]:.3g}", group


def _mean_rows(result: Any, means: Array, times: Array) -> Iterator[Row]:
    """Each time is taken over its stimulus' mean, so that slow stimuli do not drown the rest."""
    slack, atoms = result.error_estimate, has_atoms(result)
    # The solver knows of times that are too rare to be seen.
    variances = (result.std() / means) ** 2 if has_outliers(result) else np.zeros(len(means))
    for label, group in _groups("time/mean", means):
        ratios, variance = times[group] / means[group, None], variances[group].mean()
        if len(ratios := ratios[~np.isnan(ratios)]) >= ENOUGH and np.isfinite(variance):
            seen = sample_mean(ratios)
            row = label, 1.0, seen, max(seen.standard_error, (variance / len(ratios)) ** 0.5)
            yield atomic_mean(*row, len(ratios), slack) if atoms else Row.moment(*row, slack)
