"""The sampler's public questions, and its choice of a step for each kind of world."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.observer import Observer
from ..model.pulse_dynamics import in_pulses
from ..model.pulses import Pulses, has_pulses
from ..model.question import question
from ..model.readout import Readout, check_readout
from ..model.reduction import simplest_dynamics
from ..model.reports import check_reported
from ..model.schedule import Schedule
from ..model.stimuli import Stimuli, is_per_trial
from ..model.two_state import TwoState
from ..model.world import Belief, belief_kind, check_scalar
from ..numerics.arrays import Array
from ..results.estimate import proportion
from ..results.paths import Paths
from ..results.sampled_interrogation import SampledInterrogation, shares_of
from ..results.sampled_response import SampledResponse
from ..results.sampled_stationary import SampledPulseStationary
from ..results.sampled_trials import SampledTrialResponses
from ..results.stationary import SampledStationary
from . import choices
from .arguments import as_given, check_runs, check_trials, each_observer
from .continuum import questions as continuum
from .limits import check_values
from .pulsed.paths import pulse_paths
from .pulsed.sampler import experiment_of, sampler_of
from .samplers import Experiment, TwoStateSampler
from .scalar.experiment import ScalarExperiment
from .scalar.sampler import ScalarSampler
from .scalar.variability import trial_dynamics
from .states.sampler import StateSampler

_Given = Schedule | Pulses | Sequence[Schedule] | Sequence[Pulses] | None
_SAMPLERS: dict[Belief, Any] = {Belief.SCALAR: ScalarSampler, Belief.VECTOR: StateSampler}


def _sampler(
    world: Any, observer: Any, given: Any, trials: Any, seed: Any, criterion: float = 0.0
) -> Any:
    if in_pulses(world, given):
        return sampler_of(
            world, observer, check_trials(trials), checks.seed(seed), criterion, given
        )
    of = trial_dynamics if isinstance(world, TwoState) else simplest_dynamics
    dynamics = of(world, observer, given)
    sampler = _SAMPLERS[belief_kind(dynamics.world)]
    return sampler(dynamics, check_trials(trials), checks.seed(seed))


def _experiment(
    world: Any, observer: Any, given: Any, trials: Any, seed: Any, criterion: float = 0.0
) -> Experiment:
    if in_pulses(world, given):
        runs = check_runs(trials, len(given))
        return experiment_of(world, observer, given, runs, checks.seed(seed), criterion)
    dynamics, stimuli = trial_dynamics(world, observer), Stimuli.of(given)
    return ScalarExperiment(dynamics, stimuli, check_runs(trials, len(stimuli)), checks.seed(seed))


@question
def interrogate(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | None = None,
    given: _Given = None,
    threshold: Any = None,
    readout: Readout | None = None,
    reported: ArrayLike | None = None,
    trials: int | None = None,
    seed: Any = None,
) -> SampledInterrogation:
    """`fpsolve.interrogate` by simulation; the answer has a ``.standard_error`` for each time.

    Parameters
    ----------
    given : Schedule or Pulses, or for two states one for each trial of an experiment, optional
        With a list, `times` is one time or one for each, and the answer has an entry for each.
        Given pulses there is no accuracy, and the standard error is that of `p_upper`.
    threshold : as in `free_response`, optional
        For two states. A belief that reaches it stays where it did so until it is asked.
    readout : Readout, optional
        Its noise and lapses are drawn for each run and time. N states take only a lapse.
    reported : one choice for each of the increasing `times`, optional
        For one `given` stimulus: 1 for upper, 0 or −1 for lower, NaN for none. Each answer is
        conditional on the earlier choices, and the `trials` are the particles of a filter.
    trials : int, default 100,000
        With a list, the runs of each stimulus; by default 100,000 are shared among them. Each run
        is asked at all the `times`, so ``trials=1`` gives one run's choices as its `p_upper`. A tie
        counts half, but a single run with pulses, a list, a threshold or a readout decides it by a
        guess.
    seed : int, Generator or None
        None gives a fresh run.
    """
    rule = check_readout(readout)
    if threshold is not None or rule.criterion or rule.noise:
        check_scalar(world, "readout" if threshold is None else "threshold")
    if reported is not None:
        check_scalar(world, "reported")
        t = checks.times("times", times)
        reports = check_reported(reported, t, given)
        sampler = _sampler(world, observer, given, check_runs(trials), seed, rule.criterion)
        return replace(choices.along_reports(sampler, t, reports, threshold, rule), world=world)
    if is_per_trial(world, given):
        experiment = _experiment(world, observer, given, trials, seed, rule.criterion)
        return replace(
            choices.for_each_stimulus(experiment, times, threshold, readout), world=world
        )
    sampler = _sampler(world, observer, given, check_runs(trials), seed, rule.criterion)
    t, trials = checks.times("times", times), sampler.trials
    if isinstance(sampler, TwoStateSampler):
        return replace(choices.at_times(sampler, t, threshold, readout), world=world, given=given)
    accuracy, joint = sampler.choices(t)
    asked = world, sampler.dynamics.observer, given
    answer = SampledInterrogation(
        *asked, t, proportion(accuracy, trials), None, trials, sampler.density,
        _joint=joint, _entropy=(sampler.seed,), _seeds=frozenset([sampler.seed]),
    )  # fmt: skip
    return answer.with_lapses(rule.lapse) if rule.lapse else answer


@question
def free_response(
    world: Any,
    threshold: Any,
    *,
    observer: Observer | None = None,
    given: _Given = None,
    deadline: float | None = None,
    trials: int | None = None,
    seed: Any = None,
) -> Any:
    """`fpsolve.free_response` by simulation; ``.to_frame()`` of the answer lists the trials.

    If some trials never respond, a `deadline` is needed, unless their given pulses are over and
    nothing can move them any more. `given`, `trials` and `seed` are as for `interrogate`.
    """
    if is_per_trial(world, given):
        experiment = _experiment(world, observer, given, trials, seed)
        listed = world, experiment.dynamics.observer, experiment.given
        runs = experiment.respond(threshold, deadline)
        return SampledTrialResponses(*listed, threshold, deadline, *runs)
    sampler = _sampler(world, observer, given, check_runs(trials), seed)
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
    if has_pulses(given):
        raise TypeError("given pulses come to an end, so they have no long run; use interrogate()")
    sampler = _sampler(world, observer, given, trials, seed)
    counts, density, *beliefs = sampler.stationary()
    asked, trials = (world, sampler.dynamics.observer, given), sampler.trials
    if not isinstance(sampler, TwoStateSampler):
        accuracy = proportion(counts.trace() / trials, trials)
        return SampledStationary(*asked, accuracy, None, density, trials, _joint=counts / trials)
    answer = *asked, *shares_of(counts, trials), density, trials
    if in_pulses(world, given):
        return SampledPulseStationary(*answer, *beliefs)
    return SampledStationary(*answer)


@question
def paths(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | Sequence[Observer] | None = None,
    given: Schedule | Pulses | None = None,
    trials: int = 1,
    seed: Any = None,
) -> Paths:
    """Single trials: the true state, the evidence and the belief at each of `times`.

    A list of observers all see the same switches and the same evidence, each with its own internal
    noise and its own draw of a start. So do separate calls with the same `times`, `trials` and
    `seed`. A `MultiState` gives each observer's posterior. A `Poisson` or a `Discrete`
    world shows the stimuli that `pulses` draws until the last of `times`, with the same `given`,
    `trials` and `seed`.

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
    sample = pulse_paths if in_pulses(world, given) else samplers[belief_kind(world)]
    t = np.atleast_1d(checks.times("times", times))
    return sample(world, t, observer, given, check_trials(trials), checks.seed(seed))


def _log_odds_paths(
    world: Any, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> Paths:
    first, *others = listed = [trial_dynamics(world, one, given) for one in each_observer(observer)]
    check_values((len(listed) + 1) * trials * len(times))
    states, evidence, y = ScalarSampler(first, trials, seed).paths(times, others)
    used = as_given(observer, tuple(dynamics.observer for dynamics in listed))
    return Paths(world, used, given, times, 1 - 2 * states, evidence, as_given(observer, y))


def _posterior_paths(
    world: Any, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> Paths:
    listed = each_observer(observer)
    check_values(len(listed) * len(world.states) * trials * len(times))
    first, *others = samplers = [_sampler(world, one, given, trials, seed) for one in listed]
    states, logs = first.log_posteriors(times, [other.dynamics for other in others])
    used = as_given(observer, tuple(sampler.dynamics.observer for sampler in samplers))
    return Paths(world, used, given, times, states, log_posterior=as_given(observer, logs))
