"""The sampler's public questions, and its choice of a step for each kind of world."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.dynamics import Dynamics
from ..model.observer import Observer
from ..model.question import question
from ..model.reduction import simplest_dynamics
from ..model.schedule import Schedule
from ..model.world import Belief, belief_kind
from ..numerics.arrays import Array
from ..results.estimate import proportion
from ..results.interrogation import SampledInterrogation
from ..results.paths import Paths
from ..results.sampled_response import SampledResponse
from ..results.stationary import SampledStationary
from .arguments import as_given, check_seed, check_trials, each_observer
from .continuum import questions as continuum
from .limits import check_values
from .scalar.sampler import ScalarSampler
from .states.sampler import StateSampler

_SAMPLERS: dict[Belief, Any] = {Belief.SCALAR: ScalarSampler, Belief.VECTOR: StateSampler}


def _sampler(
    world: Any, observer: Any, given: Any, trials: Any, seed: Any
) -> ScalarSampler | StateSampler:
    dynamics = simplest_dynamics(world, observer, given)
    sampler = _SAMPLERS[belief_kind(dynamics.world)]
    return sampler(dynamics, check_trials(trials), check_seed(seed))


@question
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
    sampler = _sampler(world, observer, given, trials, seed)
    t, trials = checks.times("times", times), sampler.trials
    unique, inverse = np.unique(t, return_inverse=True)
    counts = np.zeros((len(unique), 2))
    for k, ensemble in sampler.visit(unique):
        counts[k] += ensemble.choice_counts()
    shares = counts[inverse].reshape(*t.shape, 2) / trials
    asked = world, sampler.dynamics.observer, given
    return SampledInterrogation(*asked, t, *_shares(world, shares, trials), trials, sampler.density)


def _shares(world: Any, shares: Array, trials: int) -> tuple[Any, Any]:
    """`accuracy` and `p_upper`, from the shares of right choices and of the first state."""
    accuracy, first = (proportion(shares[..., i], trials) for i in range(2))
    return accuracy, first if len(world.states) == 2 else None


@question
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
    sampler = _sampler(world, observer, given, trials, seed)
    asked = world, sampler.dynamics.observer, given, threshold, deadline
    return SampledResponse(*asked, *sampler.respond(threshold, deadline))


@question
def stationary(
    world: Any,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    trials: int = 100_000,
    seed: Any = None,
) -> SampledStationary:
    """`fpsolve.stationary` by simulation: independent trials, each run until it has mixed."""
    sampler = _sampler(world, observer, given, trials, seed)
    counts, density = sampler.stationary()
    asked, trials = (world, sampler.dynamics.observer, given), sampler.trials
    return SampledStationary(*asked, *_shares(world, counts / trials, trials), density, trials)


@question
def paths(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | Sequence[Observer] | None = None,
    given: Schedule | None = None,
    trials: int = 1,
    seed: Any = None,
) -> Paths:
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
    samplers: dict[Belief, Any] = {
        Belief.SCALAR: _log_odds_paths,
        Belief.VECTOR: _posterior_paths,
        Belief.FUNCTION: continuum.paths,
    }
    sample = samplers[belief_kind(world)]
    t = np.atleast_1d(checks.times("times", times))
    return sample(world, t, observer, given, check_trials(trials), check_seed(seed))


def _log_odds_paths(
    world: Any, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> Paths:
    first, *others = listed = [Dynamics.of(world, one, given) for one in each_observer(observer)]
    check_values((len(listed) + 1) * trials * len(times))
    states, evidence, y = ScalarSampler(first, trials, seed).paths(times, others)
    used = as_given(observer, tuple(dynamics.observer for dynamics in listed))
    return Paths(world, used, given, times, 1 - 2 * states, evidence, as_given(observer, y))


def _posterior_paths(
    world: Any, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> Paths:
    check_values(len(world.states) * trials * len(times))
    sampler = _sampler(world, observer, given, trials, seed)
    states, logs = sampler.log_posteriors(times)
    return Paths(world, sampler.dynamics.observer, given, times, states, log_posterior=logs)
