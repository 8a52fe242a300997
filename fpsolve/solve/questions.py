"""The three main questions, each handed to the solver for its kind of world."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..model.observer import Observer
from ..model.pulses import has_pulses
from ..model.question import question
from ..model.readout import Readout, check_readout
from ..model.reduction import simplest_dynamics
from ..model.schedule import Schedule
from ..model.stimuli import is_per_trial
from ..model.world import Belief, belief_kind, check_scalar
from ..results.interrogation import Interrogation
from ..results.labels import outcomes_of
from ..results.stationary import Stationary
from .pulses import interrogation as pulse_interrogation
from .pulses import responses as pulse_responses
from .scalar import free_response as scalar_response
from .scalar import interrogation as scalar_interrogation
from .scalar import stationary as scalar_stationary
from .states import questions as states
from .trials import interrogation as trial_interrogation
from .trials import reports as trial_reports
from .trials import responses as trial_responses


@question
def interrogate(
    world: Any,
    times: ArrayLike,
    *,
    observer: Observer | None = None,
    given: Schedule | Sequence[Schedule] | None = None,
    threshold: Any = None,
    readout: Readout | None = None,
    reported: ArrayLike | None = None,
    tol: float | None = None,
) -> Interrogation:
    """The probability that the observer names the current state, if asked at each of `times`.

    Parameters
    ----------
    world : TwoState or MultiState
    times : float or sequence of float
        In any order, with repeats and 0 allowed. A single time gives scalar answers.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule or a sequence of them, optional
        A known history, in place of the world's random switching. With one for each trial of a
        `TwoState`, `times` is one number or one for each, and so are the answers.
    threshold : as for `free_response`, optional
        For a `TwoState`. A belief that reaches it keeps that value until it is asked.
    readout : Readout, optional
        For a `TwoState`: a criterion, noise and lapses in the choice.
    tol : float, default 1e-6 for two states, and 1e-3 or 3e-3 for more
        The absolute error allowed in a probability.

    Returns
    -------
    Interrogation
        With ``.accuracy``, ``.p_upper``, ``.density(t)`` and ``.error_estimate``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> fp.interrogate(fp.TwoState(drift=5), [0.1, 1]).accuracy.round(5)
    array([0.67386, 0.75387])
    """
    rule = check_readout(readout)
    if has_pulses(given):
        return pulse_interrogation.solve(
            world, times, observer, given, threshold, reported, tol, rule
        )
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
    given: Schedule | Sequence[Schedule] | None = None,
    deadline: float | None = None,
    tol: float | None = None,
) -> Any:
    """The distribution of the time and the choice when the belief first reaches a threshold.

    Parameters
    ----------
    world : TwoState or MultiState
    threshold : float, function of time, or a pair of them
        θ for thresholds at ±θ, or ``(lower, upper)``. A side may be infinite. For more than two
        states, one number: the log odds of the leader against all the others.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule or a sequence of them, optional
        A known history, in place of the world's random switching. With one for each trial of a
        `TwoState`, the answer has one entry for each.
    deadline : float, optional
        Trials that have not responded by then count as undecided.
    tol : float, default 1e-6 for two states, and 1e-3 or 3e-3 for more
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
    if has_pulses(given):
        return pulse_responses.solve(world, threshold, observer, given, deadline, tol)
    if is_per_trial(world, given):
        return trial_responses.solve(world, threshold, observer, given, deadline, tol)
    solvers = {Belief.SCALAR: scalar_response.solve, Belief.VECTOR: states.free_response}
    found = _ask(solvers, world, observer, given, threshold=threshold, deadline=deadline, tol=tol)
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
    world : TwoState or MultiState
        With coefficients that do not depend on time.
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    given : Schedule, optional
        Holds the world in the schedule's last state: ``Schedule([+1])`` gives the paper's S₊.
    tol : float, default 1e-6 for two states, and 1e-3 or 3e-3 for more
        The error allowed: absolute in the accuracy, and relative to the peak in the density.

    Returns
    -------
    Stationary
        With ``.accuracy``, ``.p_upper``, ``.density`` and ``.error_estimate``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> round(fp.stationary(fp.TwoState(drift=5)).accuracy, 5)
    0.754
    """
    solvers = {Belief.SCALAR: scalar_stationary.solve, Belief.VECTOR: states.stationary}
    return _ask(solvers, world, observer, given, tol=tol)


def _ask(solvers: dict[Belief, Any], world: Any, observer: Any, given: Any, **rest: Any) -> Any:
    """Solve the simplest equivalent problem, and return the answer as one about `world`."""
    simplest = simplest_dynamics(world, observer, given)
    solve = solvers[belief_kind(simplest.world)]
    answer = solve(simplest.world, observer=simplest.observer, given=simplest.given, **rest)
    return answer if simplest.world is world else replace(answer, world=world, given=given)


def _labelled_density(density: Callable[[float], Any], labels: tuple[int, ...], t: float) -> Any:
    return density(t)._labelled(labels)
