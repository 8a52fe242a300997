"""Choices that are conditional on the earlier ones of a run, by a particle filter.

Resampling makes particles depend on each other, so their number says little of the error. They are
therefore kept in groups that never mix, and the error is that of the groups' scatter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.readout import Readout, after_lapses, chance_of_upper
from ..model.reports import impossible_report, likelihood
from ..model.thresholds import Thresholds
from ..numerics.arrays import Array, log
from ..results.density import Density
from ..results.estimate import binomial_error
from ..results.sampled_choices import histogram
from .draws import Draws, Stream
from .samplers import TwoStateSampler

_GROUPS = 50  # which measure the error to a tenth; with more, each would be too small a filter
MIN_PARTICLES = 100  # ten groups of ten
# A group counts by its likelihood of the reports, which removes the bias of its small size. That of
# old reports fades by this factor at each new one, or a long run would leave one group all weight.
_MEMORY = 0.9
_UNKNOWN = 0.5  # the error of a probability of which nothing is known


class Conditional(NamedTuple):
    """The accuracy and p_upper, their standard errors, and those errors' degrees of freedom."""

    shares: Array
    errors: Array
    degrees: float


class ParticleFilter:
    """The trials of a `sampler`, weighted by each report and then resampled within their groups."""

    def __init__(
        self, sampler: TwoStateSampler, end: float, thresholds: Thresholds | None, readout: Readout
    ) -> None:
        if (trials := sampler.trials) < MIN_PARTICLES:
            raise ValueError(
                f"with reported= the trials are the particles of a filter, so trials must be "
                f"{MIN_PARTICLES} or more, not {trials}; to simulate one run's choices, leave "
                "reported out"
            )
        self._particles, self._judged = sampler.particles(end, thresholds), sampler.judged
        self._readout, self._rng = readout, Draws([sampler.seed, Stream.RESAMPLING]).rng
        self._group = np.arange(trials) * min(_GROUPS, math.isqrt(trials)) // trials
        self._sizes = np.bincount(self._group)
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._log_weights, self._effective = np.zeros(len(self._sizes)), float(trials)

    def ask(self, position: int, t: float, report: int) -> Conditional:
        """The choice at `t`, given the earlier reports; then condition on its own, if any."""
        y, states = self._particles.at(t)
        chance = chance_of_upper(self._readout, y)
        right_and_upper = np.stack([np.where(states, 1 - chance, chance), chance])
        conditional = self._pooled(after_lapses(self._means(right_and_upper), self._readout.lapse))
        if report:
            weights = likelihood(self._readout, chance, report) * self._alive
            if not weights.any():
                raise impossible_report(position, t)
            self._resample(weights / weights.max())
        return conditional

    def density(self, t: float) -> Density:
        """That of the beliefs that have not stuck."""
        (y, states), alive = self._particles.at(t), self._alive
        seen = alive & self._particles.free
        return histogram(y[seen], states[seen] if self._judged else None, int(alive.sum()))

    @property
    def _alive(self) -> Array:
        """Which particles are in a group that could have made every report."""
        return np.asarray(self._log_weights[self._group] > -np.inf)

    def _means(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self._firsts, axis=-1) / self._sizes)

    def _pooled(self, by_group: Array) -> Conditional:
        weights = np.exp(self._log_weights - self._log_weights.max())
        weights /= weights.sum()
        shares, overlap = (by_group @ weights).clip(0, 1), weights @ weights
        if overlap > 1 / 2:  # under two groups' worth, which have no scatter to speak of
            return Conditional(shares, np.full(2, _UNKNOWN), 1.0)
        scatter = np.sqrt((by_group - shares[:, None]) ** 2 @ weights**2 / (1 - overlap))
        # Groups also agree if all have missed something rare.
        errors = np.maximum(scatter, binomial_error(shares, self._effective))
        return Conditional(shares, errors, 1 / overlap - 1)

    def _resample(self, weights: Array) -> None:
        """Systematic resampling: equally spaced points on each group's cumulative weight."""
        means, group = self._means(weights), self._group
        self._log_weights = _MEMORY * self._log_weights + log(means)
        self._effective = float(weights.sum() ** 2 / (weights @ weights))
        shares = np.divide(weights, means[group], out=np.ones(len(group)), where=means[group] > 0)
        points = np.ceil(np.cumsum(shares) - self._rng.random(len(means))[group]).astype(int)
        stops = self._firsts + self._sizes
        points = points.clip(self._firsts[group], stops[group])  # whatever the rounding
        points[stops - 1] = stops
        self._particles.resample(np.repeat(np.arange(len(group)), np.diff(points, prepend=0)))
