"""Run trials to set times, or to their thresholds, whatever the world.

Each kind of world supplies the step, as an `Ensemble` or a `RespondingEnsemble`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ..numerics.arrays import Array
from .draws import Draws, Stream
from .limits import DEFAULT_TRIALS, HUGE, check_work

_PILOT_TRIALS = 200  # run first if ten times as many are asked for, so that a refusal is quick
_PATIENCE = 4096  # steps before the rate of responses is first judged, as the first may come late
_STRAGGLERS = 3  # so few trials may well give no response in half a run, and are waited for
_STRAGGLER_PATIENCE = 30 * _PATIENCE  # but for this many steps at most


class Ensemble(Protocol):
    """Trials that are stepped together from time 0."""

    def advance(self, end: float) -> None:
        """Take all the trials to `end`, in as many steps as that needs."""


class RespondingEnsemble(Protocol):
    """Trials that are stepped together until they respond. `dt` is the present step."""

    dt: float

    def steps(self, deadline: float) -> Iterator[tuple[float, Array, Array]]:
        """After each step: the time, and each trial's response time (inf if none) and channel."""

    def keep(self, kept: Array) -> None:
        """Go on with only these trials."""


E = TypeVar("E", bound=Ensemble)


def allowed_bias(trials: int, most: float = 1.0) -> float:
    """The factor on a step's second-order bias that keeps it in step with the standard error.

    `most` caps the factor on the variance, as a very long step is no longer of second order.
    """
    return math.sqrt(min(DEFAULT_TRIALS / trials, most))


def visit(
    start: Callable[[int], E], times: Array, trials: int, batch: int
) -> Iterator[tuple[int, E]]:
    """Yield the index of each of the increasing `times` with the trials then, batch by batch."""
    for size in _batch_sizes(trials, batch):
        ensemble = start(size)
        for k, t in enumerate(times):
            ensemble.advance(t)
            yield k, ensemble


def record(
    visits: Iterable[tuple[int, E]], read: Callable[[E], tuple[Array, ...]], order: Array
) -> list[Array]:
    """Each (trials, …) array that `read` gives, as (trials, times, …) with the times in `order`."""
    batches: list[list[list[Array]]] = []
    for k, ensemble in visits:
        if k == 0:
            batches.append([])
        batches[-1].append([values.copy(order="K") for values in read(ensemble)])
    return [
        np.concatenate([np.stack([rows[k][i] for k in order], axis=1) for rows in batches])
        for i in range(len(batches[0][0]))
    ]


def respond(
    start: Callable[[int, Draws], RespondingEnsemble],
    deadline: float,
    trials: int,
    seed: int,
    batch: int,
    cost: float = 1.0,
) -> tuple[Array, Array]:
    """Each trial's response time and channel; NaN and −1 if it is undecided at the deadline.

    `cost` is the work of one trial's step, in units of a scalar belief's.
    """

    def run(size: int, draws: Draws) -> tuple[Array, Array]:
        return _respond(start(size, draws), size, deadline, trials, cost)

    pilot(run, trials, seed)
    draws = Draws(seed)
    times, channels = zip(*(run(size, draws) for size in _batch_sizes(trials, batch)), strict=True)
    return np.concatenate(times), np.concatenate(channels)


def pilot(run: Callable[[int, Draws], object], trials: int, seed: int) -> None:
    """Run a few of many `trials` first, so that a refusal is quick."""
    if trials > 10 * _PILOT_TRIALS:
        run(_PILOT_TRIALS, Draws([seed, Stream.PILOT]))


def _batch_sizes(trials: int, batch: int) -> Iterator[int]:
    return (min(batch, trials - done) for done in range(0, trials, batch))


def _respond(
    passage: RespondingEnsemble, size: int, deadline: float, trials: int, cost: float
) -> tuple[Array, Array]:
    """Run a batch of `size` out of all the `trials`, unless those would take too long."""
    times, channels = np.full(size, np.nan), np.full(size, -1)
    waiting, forecast = np.arange(size), Forecast(size, deadline, trials, cost)
    for t, reached, channel in passage.steps(deadline):
        done = np.isfinite(reached)
        if done.any():
            times[waiting[done]], channels[waiting[done]] = reached[done], channel[done]
            waiting = waiting[~done]
            passage.keep(~done)
        if not waiting.size:
            break
        forecast.check(t, passage.dt, waiting.size)
    return times, channels


@dataclass
class Forecast:
    """The work that is left in a batch of `size` out of all the `trials`, which end one by one."""

    size: int
    deadline: float
    trials: int
    cost: float = 1.0
    remedy: str | None = None

    def __post_init__(self) -> None:
        self._steps, self._halfway = 0, self.size

    def check(self, t: float, dt: float, waiting: int) -> None:
        """Count a step, and at each power of two refuse a run that would take too long."""
        self._steps += 1
        if waiting and (self._steps.bit_count() == 1 or t > HUGE):
            needed = _steps_needed(self._steps, self._halfway, waiting) if t < HUGE else math.inf
            undecided = waiting * self.trials / self.size
            remedy = self.remedy or (
                f"some trials respond very late or never ({undecided:,.0f} are undecided at "
                f"t = {t:.3g}); set a deadline, lower the threshold, or try the solver"
            )
            check_work(min(needed, (self.deadline - t) / dt), undecided * self.cost, remedy)
            self._halfway = waiting


def _steps_needed(steps: int, halfway: int, now: int) -> float:
    """For the trials waiting `now`, at the rate of the run's last half; 0 if too soon to say."""
    if steps < _PATIENCE:
        return 0.0
    if now < halfway:
        return steps / 2 * now / (halfway - now)
    return 0.0 if now <= _STRAGGLERS and steps <= _STRAGGLER_PATIENCE else math.inf
