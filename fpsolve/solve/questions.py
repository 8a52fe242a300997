"""The three main questions, each handed to the solver for its kind of world."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..model.observer import Observer
from ..model.pulse_worlds import PulseWorld
from ..model.pulses import Pulses, has_pulses
from ..model.question import question
from ..model.readout import Readout, check_readout
from ..model.reduction import simplest_dynamics
from ..model.schedule import Schedule
from ..model.stimuli import is_per_trial
from ..model.world import Belief, belief_kind, check_scalar
from ..results.interrogation import Interrogation, SinceSwitch
from ..results.labels import SIGNS, outcomes_of
from ..results.stationary import Stationary
from .ensembles import questions as ensembles
from .ensembles import responses as ensemble_responses
from .pulses import interrogation as pulse_interrogation
from .pulses import responses as pulse_responses
from .scalar import free_response as scalar_response
from .scalar import interrogation as scalar_interrogation
from .scalar import since_switch as scalar_since_switch
from .scalar import stationary as scalar_stationary
from .states import questions as states
from .trials import interrogation as trial_interrogation
from .trials import reports as trial_reports
from .trials import responses as trial_responses
from .variability import at_once
from .variability import questions as averaged
from .variability import trials as averaged_trials
from .variability.questions import Varying

Given: TypeAlias = Schedule | Pulses | Sequence[Schedule] | Sequence[Pulses] | None


@question
def interrogate(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | None = None,
    given: Given = None,
    threshold: Any = None,
    readout: Readout | None = None,
    reported: ArrayLike | None = None,
    tol: float | None = None,
) -> Interrogation:
    """The probability that the observer names the current state, if asked at each of `times`.

    Parameters
    ----------
    world : TwoState, Poisson, Discrete or MultiState
    times : float or sequence of float
        In any order, with repeats and 0 allowed. A single time gives scalar answers.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule or Pulses, or a sequence of either, optional
        A known history in place of the world's random switching, or known evidence in place of its
        own. With one for each trial, `times` is one number or one for each, and so are the answers.
    threshold : as for `free_response`, optional
        For two states. A belief that reaches it keeps that value until it is asked.
    readout : Readout, optional
        A criterion, noise and lapses in the choice. N states take only a lapse.
    reported : sequence, optional
        For one run with a `given` stimulus: the choice at each of the increasing `times`, as 1 for
        upper, 0 or −1 for lower, and NaN for none. Each answer is then conditional on the earlier
        choices, so that their product is the likelihood of the run.
    tol : float, default 1e-6 for two states (1e-4 if random pulses leave atoms), and 1e-3 or
        3e-3 for more
        The absolute error allowed in a probability.

    Returns
    -------
    Interrogation
        With ``.accuracy``, ``.p_upper``, ``.probability(outcome)``, ``.confusion``,
        ``.density(t)`` and ``.error_estimate``. Given pulses there is no true state, and so no
        accuracy.

    Examples
    --------
    >>> import fpsolve as fp
    >>> fp.interrogate(fp.TwoState(drift=5), [0.1, 1]).accuracy.round(5)
    array([0.67386, 0.75387])
    """
    rule = check_readout(readout)
    if averaged.varies(world, observer, given):
        ask = partial(interrogate, times=times, given=given, threshold=threshold, reported=reported)
        varying = Varying.of(partial(ask, readout=rule), world, observer, tol, threshold)
        plain = threshold is None and reported is None and not (rule.criterion or rule.noise)
        plain &= not is_per_trial(world, given)
        if plain and (found := at_once.choices(world, observer, varying.tol, times, given)):
            return found.with_lapses(rule.lapse)
        return averaged.choices(varying, partial(_with_readout, ask, world, observer, tol))  # type: ignore[no-any-return]
    if has_pulses(given):
        return pulse_interrogation.solve(
            world, times, observer, given, threshold, reported, tol, rule
        )
    if isinstance(world, PulseWorld):
        return ensembles.interrogate(world, times, observer, given, threshold, reported, tol, rule)
    if reported is not None:
        check_scalar(world, "reported")
        return trial_reports.solve(world, times, observer, given, threshold, reported, tol, rule)
    if is_per_trial(world, given):
        return trial_interrogation.solve_trials(world, times, observer, given, threshold, rule, tol)
    if threshold is not None or rule.criterion or rule.noise:
        check_scalar(world, "threshold" if readout is None else "readout")
        return trial_interrogation.solve_times(world, times, observer, given, threshold, rule, tol)
    solvers = {Belief.SCALAR: scalar_interrogation.solve, Belief.VECTOR: states.interrogate}
    answer: Interrogation = _ask(solvers, world, observer, given, times=times, tol=tol)
    return answer.with_lapses(rule.lapse) if rule.lapse else answer


@question
def free_response(
    world: Any,
    threshold: Any,
    *,
    observer: Observer | None = None,
    given: Given = None,
    deadline: float | None = None,
    tol: float | None = None,
) -> Any:
    """The distribution of the time and the choice when the belief first reaches a threshold.

    Parameters
    ----------
    world : TwoState, Poisson, Discrete or MultiState
    threshold : float, function of time, or a pair of them
        θ for thresholds at ±θ, or ``(lower, upper)``. A side may be infinite. For more than two
        states, one number: the log odds of the leader against all the others.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule or Pulses, or a sequence of either, optional
        A known history in place of the world's random switching, or known evidence in place of its
        own. With one for each trial, the answer has one entry for each.
    deadline : float, optional
        Trials that have not responded by then count as undecided.
    tol : float, default 1e-6 for two states (1e-4 if random pulses leave atoms), and 1e-3 or
        3e-3 for more
        The error allowed: absolute in probabilities, relative in moments, and relative to the
        peak in densities.

    Returns
    -------
    FreeResponse, or TrialResponses
        A distribution in the manner of ``scipy.stats``, by outcome.

    Examples
    --------
    >>> import fpsolve as fp
    >>> response = fp.free_response(fp.TwoState(drift=5), threshold=2)
    >>> round(response.accuracy, 5), round(response.mean(), 5)
    (0.8808, 0.42134)
    """
    if averaged.varies(world, observer, given):
        ask = partial(free_response, threshold=threshold, given=given, deadline=deadline)
        varying = Varying.of(ask, world, observer, tol, threshold)
        if is_per_trial(world, given):
            return averaged_trials.responses(varying)
        return averaged.responses(varying, threshold, given, deadline)
    if has_pulses(given):
        return pulse_responses.solve(world, threshold, observer, given, deadline, tol)
    if isinstance(world, PulseWorld):
        return ensemble_responses.solve(world, threshold, observer, given, deadline, tol)
    if is_per_trial(world, given):
        return trial_responses.solve(world, threshold, observer, given, deadline, tol)
    solvers = {Belief.SCALAR: scalar_response.solve, Belief.VECTOR: states.free_response}
    found = _ask(solvers, world, observer, given, threshold=threshold, deadline=deadline, tol=tol)
    if world.states == SIGNS:
        return found
    density = partial(_labelled_density, found._density, world.states)
    return replace(found, _outcomes=outcomes_of(world.states), _density=density)


@question
def stationary(
    world: Any,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    tol: float | None = None,
) -> Stationary:
    """The observer's accuracy and belief after a long time.

    Parameters
    ----------
    world : TwoState, Poisson, Discrete or MultiState
        With coefficients that do not depend on time.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule, optional
        Holds the world in the schedule's last state: ``Schedule([+1])`` gives the paper's S₊.
    tol : float, default 1e-6 for two states (1e-4 if random pulses leave atoms), and 1e-3 or
        3e-3 for more
        The error allowed: absolute in the accuracy, and relative to the peak in the density.

    Returns
    -------
    Stationary
        With ``.accuracy``, ``.p_upper``, ``.probability(outcome)``, ``.confusion``, ``.density``
        and ``.error_estimate``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> round(fp.stationary(fp.TwoState(drift=5)).accuracy, 5)
    0.754
    """
    if averaged.varies(world, observer, given):
        return averaged.choices(Varying.of(partial(stationary, given=given), world, observer, tol))  # type: ignore[no-any-return]
    if isinstance(world, PulseWorld):
        return ensembles.stationary(world, observer, given, tol)
    solvers = {Belief.SCALAR: scalar_stationary.solve, Belief.VECTOR: states.stationary}
    return _ask(solvers, world, observer, given, tol=tol)


@question
def since_switch(
    world: Any, lags: ArrayLike, *, observer: Observer | None = None, tol: float | None = None
) -> SinceSwitch:
    """Accuracy among the moments of a long run at which the last switch was `lags` ago.

    The belief starts from its stationary density at the moment of a switch, and the new state then
    holds. With unequal hazards, long lags are mostly in the state that lasts longer.

    Parameters
    ----------
    world : TwoState, Poisson or Discrete
        With constant coefficients, and switches both ways.
    lags : float or sequence of float
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    tol : float, default 1e-6
        The absolute error allowed in a probability.

    Returns
    -------
    SinceSwitch
        As for `interrogate`, with ``.lags`` for ``.times``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> fp.since_switch(fp.TwoState(drift=5), [0, 10]).accuracy.round(5)
    array([0.246  , 0.88359])
    """
    if averaged.varies(world, observer, None):
        return averaged.choices(Varying.of(partial(since_switch, lags=lags), world, observer, tol))  # type: ignore[no-any-return]
    solve = ensembles.since_switch if isinstance(world, PulseWorld) else scalar_since_switch.solve
    return solve(world, lags, observer, tol)


def _with_readout(ask: Any, world: Any, observer: Any, tol: Any, readout: Readout) -> Any:
    return ask(world, observer=observer, tol=tol, readout=readout)


def _ask(solvers: dict[Belief, Any], world: Any, observer: Any, given: Any, **rest: Any) -> Any:
    """Solve the simplest equivalent problem, and return the answer as one about `world`."""
    simplest = simplest_dynamics(world, observer, given)
    solve = solvers[belief_kind(simplest.world)]
    answer = solve(simplest.world, observer=simplest.observer, given=simplest.given, **rest)
    return answer if simplest.world is world else replace(answer, world=world, given=given)


def _labelled_density(density: Callable[[float], Any], labels: tuple[int, ...], t: float) -> Any:
    return density(t)._labelled(labels)
