"""From the fluxes through the thresholds to the law of the responses, with its errors."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import SMALL, TINY, Array
from ...results.law import TWO_STATE_OUTCOMES, Outcome, TabulatedLaw, pool
from .evolve import FLUXES, OUTPUTS
from .fluxes import Channels, Fluxes, atoms
from .phase import History
from .plan import Kind
from .resolution import Attempt
from .tails.bulk import Bulk

_COMMON = 1e-2  # rarer outcomes are refined too, but their error is reported only on use
_ANY = 1e-6  # the same for a response of any kind, which is what most questions are about
_ESCAPING = 1e-12  # more than rounding leaves at an edge that the belief wanders to
_LEAST_SPREAD = 1e-6  # of the mean: the spread of a single instant is held to this scale
_MASKS = np.array(list(TWO_STATE_OUTCOMES.values())).T  # (channels, outcomes)


@dataclass(frozen=True)
class Responses:
    """The law of the responses, what it was read from, and each outcome's relative error."""

    law: TabulatedLaw
    history: History
    fluxes: Fluxes
    bulk: Bulk
    errors: Array


def responses(history: History) -> Attempt[Responses]:
    """Read the law off the runs, and weigh its errors as `tol` is meant."""
    fluxes, channels = Fluxes.of(history), Channels.of(history)
    unbounded = history.last.plan.domain.where(Kind.UNBOUNDED).any()
    heavy = bool(unbounded and np.isinf(history.end) and fluxes.escaped > _ESCAPING)
    # With a heavy tail, what wandered off the grid would have come back to respond.
    undecided = 0.0 if heavy else max(fluxes.escaped, 0)
    if not history.all_responded:
        undecided += max(fluxes.remaining, 0)
    bulk, (instants, masses) = Bulk.of(history, fluxes, channels, heavy), atoms(history, channels)
    knots = np.union1d(bulk.knots, instants)
    law = TabulatedLaw(bulk, knots, history.end, instants, masses, min(undecided, 1.0), heavy)

    mass, absolute, relative = _outcome_errors(channels, fluxes, law, history.last.finished)
    counted = mass > np.where([name is None for name in TWO_STATE_OUTCOMES], _ANY, _COMMON)
    space, time = np.maximum(absolute, relative[:, counted].max(axis=1, initial=0))
    space += sum(phase.error for phase in history.phases)
    time += sum(phase.run.error for phase in history.phases)
    edge = max(phase.run.stray for phase in history.phases) + heavy * fluxes.escaped
    rare_space, rare_time = relative[:, mass > SMALL].max(axis=1, initial=0)
    return Attempt(
        Responses(law, history, fluxes, bulk, relative.sum(axis=0)),
        max(space, _defect(history, fluxes, law, mass[0])),
        time,
        edge,
        secondary=(rare_space, rare_time),
        scales=_output_scales(fluxes),
    )


def doubts(found: Responses, allowed: float) -> dict[Outcome, float]:
    """The relative errors of the outcomes whose conditional moments may be off by over `allowed`.

    Besides the solve's own error, they hold all by which the law departs from the solve's values.
    """
    law, fluxes, errors = found.law, found.fluxes, found.errors.copy()
    computed = fluxes.by_channel(found.bulk.channels, fluxes.values) @ _MASKS
    pieces = fluxes.weights[:, None] * computed
    rare = np.flatnonzero(
        (pieces.sum(axis=0) < _COMMON) & (found.bulk.channels.possible @ _MASKS > 0)
    )
    for k in rare if not law.heavy else []:
        if not (masses := law.mass * _MASKS[:, k]).any():
            continue
        times = np.append(fluxes.times, law.atom_times)
        shares = np.append(pieces[:, k], law.atoms @ _MASKS[:, k]) / masses.sum()
        mean, std = pool(masses, *law.moments)
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = (times - mean) / max(std, _LEAST_SPREAD * mean)
            gaps = shares.sum() - 1, shares @ offsets * std / mean, shares @ (offsets**2 - 1) / 2
        errors[k] += np.nan_to_num(np.abs(gaps).max(), nan=np.inf)
    named = zip(TWO_STATE_OUTCOMES, errors.tolist(), strict=True)
    return {outcome: error for outcome, error in named if error > allowed}


def _defect(history: History, fluxes: Fluxes, law: TabulatedLaw, responded: float) -> float:
    """By how much the trials fail to add up to 1."""
    remaining = fluxes.remaining if history.closing is None else 0.0
    defect = abs(responded + fluxes.escaped + remaining - 1)
    if fluxes.unresolved.sum() > 1:  # what was filled in around the jumps must not have added mass
        defect += abs(law.mass.sum() - responded)
    return float(defect)


def _outcome_errors(
    channels: Channels, fluxes: Fluxes, law: TabulatedLaw, stopped: bool
) -> tuple[Array, Array, Array]:
    """Each outcome's mass; the error in all mass; and each outcome's worst relative error.

    The errors have a first axis for space and time. The relative one is that in the outcome's
    density, mass, mean or spread. If the run `stopped` early, what was left counts as lost in time.
    """
    resolved_space = fluxes.space_error * ~fluxes.unresolved[:, None, None]
    density, *errors = (
        fluxes.by_channel(channels, values) @ _MASKS
        for values in (fluxes.values, resolved_space, fluxes.time_error)
    )
    weights, end = fluxes.weights[:, None], fluxes.times[-1]
    pieces = np.concatenate([weights * np.abs(density), law.atoms @ _MASKS])
    mass = pieces.sum(axis=0)
    times = np.append(fluxes.times, law.atom_times)[:, None] / end
    sensitivities = _sensitivities(times, pieces, law.heavy)[:, : len(weights)]

    lost = weights * np.array(errors)
    absolute = lost[:, :, 0].sum(axis=1)
    if stopped:
        lost[1, -1] += abs(fluxes.remaining) * np.abs(density[-1]) / max(abs(density[-1, 0]), TINY)
    peak = np.maximum(density.max(axis=0), mass / end) + TINY
    with np.errstate(over="ignore"):
        integrals = np.einsum("eto,mto->emo", lost, sensitivities).max(axis=1) / (mass + TINY)
        return mass, absolute, np.maximum(integrals, np.max(errors, axis=1) / peak)


def _sensitivities(times: Array, pieces: Array, heavy: bool) -> Array:
    """The relative change in each outcome's mass, mean and spread, per share added at each time."""
    shares = pieces / np.maximum(pieces.sum(axis=0), TINY)
    if heavy:
        return np.ones((1, *shares.shape))
    mean = np.maximum((times * shares).sum(axis=0), SMALL**0.5)
    offset = times - mean
    variance = np.maximum((offset**2 * shares).sum(axis=0), (_LEAST_SPREAD * mean) ** 2)
    of_mean, of_spread = np.abs(offset) / mean, np.abs(offset**2 / variance - 1) / 2
    return np.array([np.ones(shares.shape), of_mean, of_spread])


def _output_scales(fluxes: Fluxes) -> Array:
    """The size against which each flux's error is to be held: its peak, or its typical value."""
    flux = np.abs(fluxes.values[:, -1])
    pieces = flux * np.diff(fluxes.edges)[:, None]
    mass = pieces.sum(axis=0)
    mean = fluxes.edges[1:] @ pieces / np.maximum(mass, TINY)
    typical = np.minimum(flux.max(axis=0), mass / np.maximum(mean, TINY))
    scales = np.full((len(OUTPUTS), len(mass) // 2), np.inf)
    scales[FLUXES] = np.where(mass > SMALL, typical, np.inf).reshape(2, -1)
    return scales
