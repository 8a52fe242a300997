"""From the fluxes through the thresholds to the law of the responses, with its errors."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import SMALL, TINY, Array
from ...numerics.time.curve import POINTS
from ...results.law import TWO_STATE_OUTCOMES, Outcome, TabulatedLaw, pool
from .evolve import FLUXES, OUTPUTS
from .fluxes import Channels, Fluxes, atoms
from .phase import History
from .plan import Kind
from .resolution import Attempt
from .tails.bulk import Bulk

COMMON = 1e-2  # rarer outcomes are refined too, but their error is reported only on use
# The same for a response of any kind, which most questions are about. An outcome that is rarer
# still is left to a deep solve, when its moments are asked for.
_ANY = 1e-6
_ESCAPING = 1e-12  # more than rounding leaves at an edge that the belief wanders to
_LEAST_SPREAD = 1e-6  # of the mean: the spread of a single instant is held to this scale
MASKS = np.array(list(TWO_STATE_OUTCOMES.values())).T  # (channels, outcomes)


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

    mass, absolute, relative = _outcome_errors(channels, fluxes, law, history)
    counted = mass > np.where([name is None for name in TWO_STATE_OUTCOMES], _ANY, COMMON)
    space, time = np.maximum(absolute, relative[:, counted].max(axis=1, initial=0))
    space += sum(phase.error for phase in history.phases)
    time += sum(phase.run.error for phase in history.phases)
    edge = max(phase.run.stray for phase in history.phases) + heavy * fluxes.escaped
    rare_space, rare_time = relative[:, mass > _ANY].max(axis=1, initial=0)
    return Attempt(
        Responses(law, history, fluxes, bulk, relative.sum(axis=0)),
        max(space, _defect(history, fluxes, law, mass[0])),
        time,
        edge,
        secondary=(rare_space, rare_time),
        scales=_output_scales(fluxes),
    )


def doubts(found: Responses, allowed: float) -> dict[Outcome, float]:
    """The relative errors of the outcomes whose moments may be off by over `allowed`."""
    channels, fluxes, errors = found.bulk.channels, found.fluxes, found.errors.copy()
    pieces = fluxes.weights[:, None] * fluxes.by_channel(channels, fluxes.values) @ MASKS
    for k in np.flatnonzero((pieces.sum(axis=0) < COMMON) & (channels.possible @ MASKS > 0)):
        errors[k] += _departure(found, pieces[:, k], MASKS[:, k])
    named = zip(TWO_STATE_OUTCOMES, errors.tolist(), strict=True)
    return {outcome: error for outcome, error in named if error > allowed}


def _departure(found: Responses, pieces: Array, mask: Array) -> float:
    """What the solve's own errors leave out of a rare outcome's.

    Its law may depart from the computed `pieces` of its mass, where asymptotes replace them. And if
    coefficients were to change, it might have been the fate of all the trials that the run left.
    """
    law, history, masses = found.law, found.history, found.law.mass * mask
    if law.heavy or not masses.any():
        return 0.0 if masses.any() else np.inf
    mean, std = pool(masses, *law.moments)
    shares = np.append(pieces, law.atoms @ mask) / masses.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = np.append(found.fluxes.times, law.atom_times) - mean
        offsets /= max(std, _LEAST_SPREAD * mean)
        gaps = [shares.sum() - 1, shares @ offsets * std / mean, shares @ (offsets**2 - 1) / 2]
        last = history.line.segments[-1]
        if history.last.finished and not (last.constant and last.start < history.last.end):
            gaps.append(found.fluxes.remaining / masses.sum() * (1 + offsets.max()))
    return float(np.nan_to_num(np.abs(gaps).max(), nan=np.inf))


def _defect(history: History, fluxes: Fluxes, law: TabulatedLaw, responded: float) -> float:
    """By how much the trials fail to add up to 1."""
    remaining = fluxes.remaining if history.closing is None else 0.0
    defect = abs(responded + fluxes.escaped + remaining - 1)
    if fluxes.unresolved.sum() > 1:  # what was filled in around the jumps must not have added mass
        defect += abs(law.mass.sum() - responded)
    return float(defect)


def _outcome_errors(
    channels: Channels, fluxes: Fluxes, law: TabulatedLaw, history: History
) -> tuple[Array, Array, Array]:
    """Each outcome's mass; the error in all mass; and each outcome's worst relative error.

    The errors have a first axis for space and time. The relative one is that in the outcome's
    density, mass, mean or spread. If the run stopped early, the responses to come count as lost.
    """
    resolved_space = fluxes.space_error * ~fluxes.unresolved[:, None, None]
    density, *errors = (
        fluxes.by_channel(channels, values) @ MASKS
        for values in (fluxes.values, resolved_space, fluxes.time_error)
    )
    weights, end = fluxes.weights[:, None], fluxes.times[-1]
    pieces = np.concatenate([weights * np.abs(density), law.atoms @ MASKS])
    mass = pieces.sum(axis=0)
    times = np.append(fluxes.times, law.atom_times)[:, None] / end
    effects = sensitivities(times, pieces, law.heavy)[:, : len(weights)]

    lost = weights * np.array(errors)
    absolute = lost[:, :, 0].sum(axis=1)
    if history.last.finished:
        unseen = abs(fluxes.remaining) * fluxes.responding
        lost[1, -1] += unseen * np.abs(density[-1]) / max(abs(density[-1, 0]), TINY)
    finite = ~fluxes.beside_pole.repeat(len(POINTS))[:, None]
    peak = np.maximum((density * finite).max(axis=0), mass / end) + TINY
    with np.errstate(over="ignore"):
        integrals = np.einsum("eto,mto->emo", lost, effects).max(axis=1) / (mass + TINY)
        return (
            mass,
            absolute,
            np.maximum(integrals, np.max(np.array(errors) * finite, axis=1) / peak),
        )


def sensitivities(times: Array, pieces: Array, heavy: bool) -> Array:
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
    scales[FLUXES] = np.where(mass > _ANY**2, typical, np.inf).reshape(2, -1)
    return scales
