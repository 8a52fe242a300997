"""The sampler's public questions."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.checks import frozen
from ..model.continuum import Continuum
from ..model.dynamics import Dynamics
from ..model.multi_state import MultiState
from ..model.observer import Observer
from ..model.observers import Leaky
from ..model.schedule import Schedule
from ..model.state_dynamics import StateDynamics
from ..model.thresholds import Thresholds, check_deadline
from ..numerics.arrays import Array
from ..results.density import Histogram
from ..results.estimate import proportion
from ..results.law import TWO_STATE_OUTCOMES
from ..results.paths import Paths
from ..results.sampled import SampledInterrogation, SampledResponse, SampledStationary
from ..results.state_answers import relabelled
from ..results.state_paths import StatePaths
from . import runs
from .continuum import questions as continuum
from .draws import MAX_VALUES, Draws, RepeatableDraws, check_seed, check_trials
from .states import questions as many
from .walkers import Walkers


def interrogate(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    trials: int = 100_000,
    seed: Any = None,
) -> SampledInterrogation:
    """`fpsolve.interrogate` by simulation; the answer has a ``.standard_error`` for each time.

    `seed` is a whole number, a NumPy Generator, or None for a fresh run.
    """
    if isinstance(world, MultiState):
        return _of_states(interrogate, world, observer, given, trials, seed, times=times)
    dynamics = Dynamics.of(world, observer, given)
    t, trials, seed = checks.times("times", times), check_trials(trials), check_seed(seed)
    unique, inverse = np.unique(t, return_inverse=True)
    shares = np.array([_choices(w) for w in runs.visit([dynamics], unique, trials, Draws(seed))])
    accuracy, p_upper = (proportion(frozen(s[inverse].reshape(t.shape)), trials) for s in shares.T)
    return SampledInterrogation(
        dynamics.world, dynamics.observer, given, frozen(t), accuracy, p_upper, trials,
        partial(_histogram, dynamics, trials, seed),
    )  # fmt: skip


def _choices(walkers: Walkers) -> tuple[float, float]:
    """The shares of correct and of upper choices. A belief of 0 counts half for each."""
    choices = np.sign(walkers.y[0])
    return (1 + np.mean(choices * (1 - 2 * walkers.states))) / 2, (1 + np.mean(choices)) / 2


def _histogram(dynamics: Dynamics, trials: int, seed: int, t: float) -> Histogram:
    (walkers,) = runs.visit([dynamics], np.array([t]), trials, Draws(seed))
    return Histogram.of(walkers.y[0], walkers.states)


def free_response(
    world: Any,
    threshold: Any,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    deadline: float | None = None,
    trials: int = 100_000,
    seed: Any = None,
) -> SampledResponse:
    """`fpsolve.free_response` by simulation; ``.to_frame()`` of the answer lists the trials.

    If some trials never respond, a `deadline` is needed.
    """
    if isinstance(world, MultiState):
        rest = {"threshold": threshold, "deadline": deadline}
        return _of_states(free_response, world, observer, given, trials, seed, **rest)
    dynamics = Dynamics.of(world, observer, given)
    thresholds, end = Thresholds.parse(threshold, dynamics.start), check_deadline(deadline)
    times, channels = runs.respond(
        dynamics, thresholds, end, check_trials(trials), check_seed(seed)
    )
    return SampledResponse(
        dynamics.world, dynamics.observer, given, threshold, deadline,
        frozen(times), frozen(channels), TWO_STATE_OUTCOMES,
    )  # fmt: skip


def stationary(
    world: Any,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    trials: int = 100_000,
    seed: Any = None,
) -> SampledStationary:
    """`fpsolve.stationary` by simulation: independent trials, each run until it has mixed."""
    if isinstance(world, MultiState):
        return _of_states(stationary, world, observer, given, trials, seed)
    asked = Dynamics.of(world, observer, given)
    dynamics, trials, seed = asked.long_run(), check_trials(trials), check_seed(seed)
    (walkers,) = runs.visit(
        [dynamics], np.array([runs.burn_in(dynamics, seed)]), trials, Draws(seed)
    )
    accuracy, p_upper = (proportion(share, trials) for share in _choices(walkers))
    histogram = Histogram.of(walkers.y[0], walkers.states)
    return SampledStationary(
        asked.world, asked.observer, given, accuracy, p_upper, histogram, trials
    )


def paths(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | Sequence[Observer] | None = None,
    given: Schedule | None = None,
    trials: int = 1,
    seed: Any = None,
) -> Paths | StatePaths:
    """Single trials: the true state, the evidence and the belief at each of `times`.

    A list of observers all see the same switches and the same evidence, each with its own internal
    noise. So do separate calls with the same `times`, `trials` and `seed`. A `MultiState` takes
    one observer, and gives its posterior.

    Examples
    --------
    >>> import numpy as np, fpsolve as fp
    >>> world, times = fp.TwoState(drift=5), np.linspace(0, 3, 301)
    >>> fp.sample.paths(world, times, observer=[fp.Bayesian(), fp.Leaky(3)], seed=0).y.shape
    (2, 1, 301)
    """
    if isinstance(world, MultiState):
        t = np.atleast_1d(checks.times("times", times))
        check_values(check_trials(trials) * len(t) * len(world.rates))
        return _of_states(paths, world, observer, given, trials, seed, times=t)
    if isinstance(world, Continuum):
        return continuum.paths(world, times, observer, given, trials, seed)
    several = isinstance(observer, list | tuple)
    listed: Sequence[Any] = observer if isinstance(observer, list | tuple) else [observer]
    if not listed:
        raise ValueError("observer is an empty list; give at least one")
    observers = [Dynamics.of(world, one, given) for one in [*listed, Leaky(0)]]
    t, trials = np.atleast_1d(checks.times("times", times)), check_trials(trials)
    check_values(len(observers) * trials * len(t))
    unique, inverse = np.unique(t, return_inverse=True)
    y = np.empty((len(observers), trials, len(unique)))
    states: Array = np.empty((trials, len(unique)), np.int8)
    draws = RepeatableDraws(check_seed(seed), trials)
    for k, walkers in enumerate(runs.visit(observers, unique, trials, draws)):
        y[..., k], states[:, k] = walkers.y, 1 - 2 * walkers.states
    y = y[..., inverse]
    used = tuple(dynamics.observer for dynamics in observers[:-1])
    return Paths(
        observers[0].world, used if several else used[0], given, frozen(t),
        frozen(states[:, inverse]), frozen(y[-1]), frozen(y[:-1] if several else y[0]),
    )  # fmt: skip


def _of_states(
    question: Any, world: MultiState, observer: Any, given: Any, trials: int, seed: Any, **rest: Any
) -> Any:
    """Put one of the questions above to a `MultiState`; with two states it is a `TwoState`."""
    dynamics = StateDynamics.of(world, observer, given)
    rest |= {"trials": check_trials(trials), "seed": check_seed(seed)}
    if dynamics.size > 2:
        return getattr(many, question.__name__)(dynamics, **rest)
    pair, observer, history = dynamics.as_two_state()
    return relabelled(question(pair, observer=observer, given=history, **rest), dynamics)


def check_values(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(
            f"the paths would hold {values:,} values and the limit is {MAX_VALUES:,}; "
            "use fewer trials or times"
        )
