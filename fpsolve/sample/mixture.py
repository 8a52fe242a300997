"""Sampled trials of several kinds, as one answer."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.readout import Readout
from ..numerics.arrays import Array
from ..results.estimate import proportion
from ..results.mixture import check_comparable, check_weights, mixed_choices
from ..results.sampled_choices import right_and_upper, whole_counts
from ..results.sampled_interrogation import (
    SampledInterrogation,
    SampledSinceSwitch,
    shares_of,
    with_counts,
)
from ..results.sampled_response import SampledResponse
from ..results.sampled_trials import SampledTrialInterrogation, SampledTrialResponses
from .draws import Stream

_LISTED = SampledTrialResponses, SampledTrialInterrogation
_KINDS = *_LISTED, SampledResponse, SampledSinceSwitch, SampledInterrogation
_CELLS = 6  # of a tally: two states by three choices


def mixture(answers: Sequence[Any], weights: ArrayLike, *, seed: Any = 0) -> Any:
    """`fpsolve.mixture` for sampled answers: each trial is taken from one of them at random.

    Parameters
    ----------
    answers : sequence
        All from `free_response`, with any delays and lapses; or all from `interrogate`, at the
        same times and each with its own seed. With a list of stimuli, all are for the same list.
        Those of `since_switch` are averaged, and their standard error is then an upper bound.
    weights : sequence of float
        The chance of each kind of trial. They sum to 1.
    seed : int, Generator or None, default 0
        It is mixed with the samples, so that no two mixtures share their draws.

    Returns
    -------
    An answer of the same class, with as many trials as the smallest that has any weight. Its
    ``world`` and ``observer`` are those of the first.

    Examples
    --------
    >>> import fpsolve as fp
    >>> kinds = [fp.sample.free_response(fp.TwoState(5), b, trials=500, seed=0) for b in (2, 0.1)]
    >>> fp.sample.mixture(kinds, [0.9, 0.1]).trials
    500
    """
    weights, seed = check_weights(answers, weights), checks.seed(seed)
    _check_alike(answers)
    answers = [answer for answer, weight in zip(answers, weights, strict=True) if weight > 0]
    weights, trials = weights[weights > 0], min(answer.trials for answer in answers)
    if isinstance(answers[0], SampledSinceSwitch):
        return _averaged(answers, weights, trials)
    mix = _choices if isinstance(answers[0], SampledInterrogation) else _responses
    return mix(answers, weights, trials, seed)


def _check_alike(answers: Sequence[Any]) -> None:
    kinds = {next((kind for kind in _KINDS if isinstance(a, kind)), None) for a in answers}
    if None in kinds or len(kinds) > 1:
        names = ", ".join(dict.fromkeys(type(answer).__name__ for answer in answers))
        raise TypeError(
            "answers must all be sampled by free_response, or all by interrogate, and all or none "
            f"for a list of stimuli; got {names}. For solved ones use fpsolve.mixture"
        )
    check_comparable(answers)


def _responses(answers: Sequence[Any], weights: Array, trials: int, seed: int) -> Any:
    """Trial i is trial i of one answer, so that answers from one seed give independent trials."""
    times = np.array([answer.times[..., :trials] for answer in answers])
    channels = np.array([answer._channels[..., :trials] for answer in answers])
    rng = np.random.default_rng([seed, Stream.MIXTURE, zlib.crc32(times.tobytes())])
    kinds = rng.choice(len(answers), (1, *times.shape[1:]), p=weights)
    deadlines = [answer.deadline for answer in answers]
    return replace(
        answers[0],
        times=np.take_along_axis(times, kinds, axis=0)[0],
        _channels=np.take_along_axis(channels, kinds, axis=0)[0],
        deadline=None if None in deadlines else max(deadlines),
    )


def _choices(answers: Sequence[Any], weights: Array, trials: int, seed: int) -> Any:
    """Each answer gives a multinomial number of its trials, drawn without replacement."""
    first, seeds = answers[0], frozenset().union(*(answer._seeds for answer in answers))
    if trials > 1 and len(seeds) < sum(len(answer._seeds) for answer in answers):
        raise ValueError(
            "some of these interrogations were sampled with the same seed, so their trials are "
            "alike and the mixture's standard error would be too small; give each its own seed"
        )
    earlier = [number for answer in answers for number in answer._entropy]
    entropy = seed, int(Stream.MIXTURE), *earlier
    rng = np.random.default_rng(entropy)
    sizes = rng.multinomial(trials, weights, len(first) if isinstance(first, _LISTED) else None)
    pairs = zip(answers, sizes.T, strict=True)
    kept = all(answer._joint is not None for answer in answers)
    counts: Any = sum(_subsample(_cells(answer, kept, rng), size, rng) for answer, size in pairs)
    mixed = replace(_unasked(first, trials), _entropy=entropy, _seeds=seeds, _joint=None)
    if kept:
        return with_counts(mixed, counts.reshape(first._joint.shape))
    if first._tally is None:
        return replace(mixed, _accuracy=proportion(counts[..., 0] / trials, trials))
    tally = counts.reshape(first._tally.shape)
    accuracy, p_upper = shares_of(right_and_upper(tally), trials, hasattr(first, "accuracy"))
    return replace(mixed, _accuracy=accuracy, _p_upper=p_upper, _tally=tally)


def _cells(answer: Any, kept: bool, rng: np.random.Generator) -> Array:
    """The counts of each kind of choice, along a last axis.

    For N states whose joint table was not `kept`, the kinds are right and wrong.
    """
    if answer._tally is not None:
        return np.asarray(answer._tally.reshape(*np.shape(answer.times), _CELLS))
    if kept:
        shares = answer._joint.reshape(*np.shape(answer.times), -1)
    else:
        shares = np.stack([answer.accuracy, 1 - answer.accuracy], axis=-1)
    return whole_counts(shares * answer.trials, rng)


def _subsample(counts: Array, size: Array, rng: np.random.Generator) -> Array:
    """The counts among `size` of the trials: a multivariate hypergeometric draw for each row."""
    taken, rest = np.zeros_like(counts), counts.sum(axis=-1)
    for cell in np.flatnonzero(counts.reshape(-1, counts.shape[-1]).any(axis=0)):
        rest = rest - counts[..., cell]
        taken[..., cell] = rng.hypergeometric(counts[..., cell], rest, size)
        size = size - taken[..., cell]
    return taken


def _averaged(answers: Sequence[Any], weights: Array, trials: int) -> Any:
    """Shares since a switch are weighted by state, and have no single choices behind them."""
    accuracy, p_upper = mixed_choices(answers, weights)
    balance = np.abs([answer._balance for answer in answers]).max(axis=0)
    mixed = _unasked(answers[0], trials)
    return replace(mixed, _accuracy=accuracy, _p_upper=p_upper, _balance=balance)


def _unasked(first: Any, trials: int) -> Any:
    """The `first` interrogation, without what holds for its kind of trial alone."""
    return replace(first, trials=trials, readout=Readout(), _density=_no_density)


def _no_density(*when: Any) -> NoReturn:
    raise ValueError("sampled densities have unlike bins and cannot be mixed; ask each answer")
