"""Trials of several kinds, as one answer."""

import reprlib
from collections.abc import Callable, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.pulses import has_pulses
from ..model.readout import Readout
from ..numerics.arrays import TINY, Array, log
from .choices import LazyTable, mixed_table
from .density import Density
from .free_response import FreeResponse
from .interrogation import AccuracyCurve, Interrogation
from .law import Law, Outcome
from .mixed import Mixed
from .trial_interrogation import TrialInterrogation
from .trial_law import MixedTrials
from .trial_responses import TrialResponses

_SUM = 1e-9  # by which weights may miss 1: rounding, but not 0.33 for a third
_KINDS = TrialResponses, FreeResponse, TrialInterrogation, Interrogation


def mixture(answers: Sequence[Any], weights: ArrayLike) -> Any:
    """The answer for trials that are each of one of several kinds, drawn afresh.

    Parameters
    ----------
    answers : sequence
        All from `free_response`, with any delays and lapses; or all from `interrogate`, at the
        same times. With a stimulus for each trial, all are for the same trials.
    weights : sequence of float
        The share of the trials of each kind. They sum to 1.

    Returns
    -------
    An answer of the same class. Its ``world`` and ``observer`` are those of the first.

    Examples
    --------
    >>> import fpsolve as fp
    >>> engaged, guessing = (fp.free_response(fp.TwoState(5), b) for b in (2, 0.1))
    >>> round(fp.mixture([engaged, guessing], [0.9, 0.1]).accuracy, 5)
    0.84522
    """
    weights = check_weights(answers, weights)
    _check_alike(answers)
    parts = tuple((float(w), a) for w, a in zip(weights, answers, strict=True) if w > 0)
    weights, answers = weights[weights > 0], [answer for _, answer in parts]
    first = answers[0]
    if isinstance(first, TrialResponses):
        decisions = MixedTrials(tuple(answers), weights, mixture)
        changes: Any = {"_decisions": decisions, "_trials": np.arange(len(first)), "_missed": []}
        tol = max(answer._tol for answer in answers)
        return replace(first, **changes, _tol=tol, _overlays=(), _parts=parts)
    density = partial(_density, tuple(answers), weights)
    if isinstance(first, FreeResponse):
        law = Mixed(tuple(answer._law for answer in answers), weights)
        return replace(mixed_response(answers, law, density), _parts=parts)
    mixed = mixed_interrogation(answers, weights, density)
    return replace(mixed, readout=Readout(), _parts=parts)


def check_weights(answers: Any, weights: Any) -> Array:
    if not isinstance(answers, list | tuple) or not answers:
        raise TypeError(f"answers must be a list of answers, not {reprlib.repr(answers)}")
    shares = checks.floats("weights", weights)
    if shares.shape != (len(answers),):
        raise ValueError(
            f"weights must have one number for each of the {len(answers)} answers, not "
            f"{reprlib.repr(weights)}"
        )
    if (shares < 0).any():
        raise ValueError(f"weights must be 0 or more, not {reprlib.repr(shares.tolist())}")
    if not abs(shares.sum() - 1) <= _SUM:
        raise ValueError(
            f"weights must sum to 1, but {reprlib.repr(shares.tolist())} sum to "
            f"{shares.sum():.10g}; divide them by their sum"
        )
    return np.asarray(shares / shares.sum())


def _check_alike(answers: Sequence[Any]) -> None:
    kinds = [next((kind for kind in _KINDS if isinstance(a, kind)), None) for a in answers]
    if None in kinds or len(set(kinds)) > 1:
        names = ", ".join(dict.fromkeys(type(answer).__name__ for answer in answers))
        raise TypeError(
            "answers must all be solved by free_response, or all by interrogate, and all or none "
            f"for a list of stimuli; got {names}. For sampled ones use sample.mixture"
        )
    check_comparable(answers)


def check_comparable(answers: Sequence[Any]) -> None:
    """Answers of one class, solved or sampled, must be about the same states, trials and times."""
    first = answers[0]
    for answer in answers:
        if _names(answer) != _names(first):
            raise ValueError("answers must all have the same states and outcomes")
        if isinstance(first, Sized) and len(answer) != len(first):
            raise ValueError(
                f"answers must be for the same stimuli, not {len(first)} and {len(answer)}"
            )
        if isinstance(first, AccuracyCurve) and not np.array_equal(answer.times, first.times):
            raise ValueError("answers must all be interrogations at the same times")
        if getattr(answer, "reported", None) is not None:
            raise ValueError(
                "answers with reported= are of one run, each conditional on its earlier choices, "
                "and cannot be mixed trial by trial; for guesses use Readout(lapse=...)"
            )


def _names(answer: Any) -> tuple[Any, ...]:
    """With given pulses no state is true, so no response is correct."""
    return answer.world.states, has_pulses(answer.given)


def mixed_response(
    answers: Sequence[FreeResponse], law: Mixed, density: Callable[[float], Any]
) -> FreeResponse:
    """With the errors of the `answers`, whose laws are those of the mixed `law`."""
    first, deadlines = answers[0], [answer.deadline or np.inf for answer in answers]
    doubts: dict[Outcome, float] = {}
    tol = max(answer._tol for answer in answers)
    for outcome, mask in first._outcomes.items():
        masses = law.weights * [each.mass @ mask for each in law.laws]
        errors = [min(answer._doubts.get(outcome, 0.0), 1.0) for answer in answers]
        if (doubt := float(masses @ errors / max(masses.sum(), TINY))) > tol:
            doubts[outcome] = doubt
    follows = any(answer._further for answer in answers)
    return replace(
        first,
        deadline=None if np.isinf(max(deadlines)) else max(deadlines),
        error_estimate=float(law.weights @ [answer.error_estimate for answer in answers]),
        _decision=law,
        _doubts=doubts,
        _tol=tol,
        _density=density,
        _overlays=(),
        _further=partial(_followed_until, tuple(answers), law) if follows else None,
        _peak=min((answer._peak for answer in answers if answer._peak), default=None),
    )


def _followed_until(answers: Sequence[FreeResponse], law: Mixed, t: float) -> Law:
    return replace(law, laws=tuple(answer._followed_until(t)._law for answer in answers))


def mixed_interrogation(answers: Sequence[Any], weights: Array, density: Any) -> Any:
    """Of interrogations at the same times, or of stationary states."""
    first, (accuracy, p_upper) = answers[0], mixed_choices(answers, weights)
    error = float(weights @ [answer.error_estimate for answer in answers])
    if getattr(first, "reported", None) is not None:  # the weights then change along the run
        error = max(answer.error_estimate for answer in answers)
    name = "_accuracy" if isinstance(first, Interrogation) else "accuracy"
    changes = {name: accuracy, "_p_upper": p_upper, "error_estimate": error, "_density": density}
    if first._lazy:
        tables = [answer._lazy for answer in answers]
        changes["_lazy"] = LazyTable(partial(mixed_table, tables, weights))
    if isinstance(first, TrialInterrogation):
        changes["_errors"] = weights @ [answer._errors for answer in answers]
    return replace(first, **changes)


def mixed_choices(answers: Sequence[Any], weights: Array) -> list[Any]:
    """The accuracy and P(upper); None for one that the answers lack."""
    shares = shares_along_run(answers, weights)[..., :-1] if _is_run(answers[0]) else None
    mixed: list[Any] = []
    for name in ("accuracy", "p_upper"):
        if not all(hasattr(answer, name) for answer in answers):
            mixed.append(None)
            continue
        values = np.array([np.ravel(getattr(answer, name)) for answer in answers])
        mean = weights @ values if shares is None else (shares * values).sum(axis=0)
        mixed.append(mean.reshape(np.shape(getattr(answers[0], name)))[()])
    return mixed


def shares_along_run(answers: Sequence[Any], weights: Array) -> Array:
    """(answers, times + 1): the chance of each kind, given the reports before each time."""
    upper = np.array([np.ravel(answer.p_upper) for answer in answers])
    reported = np.ravel(answers[0].reported)
    chances = np.where(np.isnan(reported), 1, np.where(reported > 0, upper, 1 - upper))
    logs = np.cumsum(np.pad(log(chances), ((0, 0), (1, 0))), axis=1)
    shares = weights[:, None] * np.exp(logs - logs.max(axis=0))
    return np.asarray(shares / shares.sum(axis=0))


def _is_run(answer: Any) -> bool:
    return getattr(answer, "reported", None) is not None


def _density(answers: Sequence[Any], weights: Array, *when: Any) -> Density:
    """`when` is a time, after the stimulus if there is one for each trial."""
    *stimulus, t = when
    if stimulus:
        row = next(i for i, given in enumerate(answers[0].given) if given is stimulus[0])
        answers = [answer[row] for answer in answers]
    return Density.mixed([answer.density(t) for answer in answers], weights)
