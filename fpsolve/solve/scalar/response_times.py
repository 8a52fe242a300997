"""From the fluxes through the thresholds to the law of the responses, with its errors."""

from dataclasses import dataclass

import numpy as np

from ...model.schedule import Schedule
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ...numerics.space.extrapolation import extrapolate
from ...numerics.time.curve import QUADRATURE, Curve, sample_times
from ...results.law import TWO_STATE_OUTCOMES, Law, TabulatedLaw
from .boundaries import SIDES
from .domain import Kind
from .equation import Equation
from .evolution import ABOVE, BELOW, UPPER
from .passage import History
from .resolution import Attempt, Resolution
from .tails import Approach, Fluxes

_COMMON = 1e-2  # rarer outcomes are refined too, but their error is reported only on use


@dataclass(frozen=True)
class Responses:
    """The law of the responses, the mass that never responds, and each outcome's relative error."""

    law: Law
    undecided: float
    errors: dict[str | int | None, float]


@dataclass(frozen=True)
class _ByState:
    """Densities by side and component, spread over the law's channels: side and true state."""

    fluxes: Fluxes
    states: Array
    given: Schedule | None

    def spread(self, t: Array, values: Array, absent: float) -> Array:
        by_side = values.reshape(len(t), 2, -1)
        if self.given is not None:
            current = np.equal.outer(self.given.state_at(t), [1, -1])[:, None]
            return np.where(current, by_side, absent).reshape(len(t), 4)
        channels = np.full((len(t), 2, 2), absent)
        channels[:, :, self.states] = by_side
        return channels.reshape(len(t), 4)

    def __call__(self, t: Array) -> Array:
        return self.spread(t, self.fluxes.log_density(t), -np.inf)


def responses(
    equation: Equation, thresholds: Thresholds, history: History, resolution: Resolution
) -> Attempt[Responses]:
    """Extrapolate the fluxes over the levels, and weigh their errors as `tol` is meant."""
    stages, last = history.stages, history.stages[-1]
    raw = Curve.join([stage.run.curve for stage in stages])
    responds = np.concatenate(
        [np.tile(s.boundaries.responds, (len(s.run.curve.values), 1)) for s in stages]
    )
    values, space = extrapolate(raw.values[:, :, :, : UPPER + 1], axis=2)
    left = extrapolate(raw.values[:, -1, :, BELOW : ABOVE + 1].sum(axis=(2, 3)), axis=1)[0]
    gone = np.abs(left) < last.run.negligible
    # A Krylov window runs on long after the last response, into rounding.
    panels = int(gone.argmax()) + 1 if gone.any() and last.run.finished else len(left)
    edges, remaining = raw.edges[: panels + 1], left[panels - 1]
    weights = np.diff(edges)[:, None] * QUADRATURE
    flux = values[:panels]
    escaped = float(np.einsum("pq,pqsk,ps->", weights, flux, ~responds[:panels]))

    mask = responds[:panels, None, :, None]
    flux, space = ((a * mask).reshape(*weights.shape, -1) for a in (flux, space[:panels]))
    time = (raw.errors[:panels, -1, : UPPER + 1] * mask[:, 0]).reshape(panels, 1, -1)
    unresolved = np.isin(edges[:-1], [edges[0], *(t for stage in stages for t in stage.blinks)])
    swept = np.isin(edges[:-1], [stage.run.curve.edges[0] for stage in stages[1:]])
    unresolved |= swept
    flux[swept] = space[swept] = 0  # counted in the stage's atoms
    doubt = space + time
    curve = Curve(edges, flux, doubt.max(axis=1) + np.abs(flux).max(axis=1) * unresolved[:, None])
    doubt[unresolved], space[unresolved] = np.inf, 0
    fluxes = Fluxes.fit(curve, doubt, _approaches(equation, thresholds, history))
    channels = _ByState(fluxes, equation.dynamics.states, equation.dynamics.given)

    atoms = [
        atom
        for s in stages[1:]
        for atom in zip((s.start, s.run.curve.edges[1]), s.atoms, strict=True)
    ]
    if history.closing is not None:
        atoms.append((last.run.end, history.closing))
    atom_times = np.array([t for t, _ in atoms])
    atom_masses = np.zeros((0, 4))
    if atoms:
        atom_masses = channels.spread(atom_times, np.maximum([mass for _, mass in atoms], 0), 0.0)
    unbounded = any(edge.kind is Kind.UNBOUNDED for edge in last.boundaries.edges)
    heavy = bool(unbounded and np.isinf(history.end) and escaped > 1e-12)
    law = TabulatedLaw(
        channels, np.union1d(fluxes.knots, atom_times), history.end, atom_times, atom_masses, heavy
    )

    over = last.run.finished or history.closing is not None
    undecided = max(escaped, 0) * (not heavy) + max(remaining, 0) * (not over)
    middles = np.repeat((edges[1:] + edges[:-1]) / 2, weights.shape[1])
    flux, space, time = (
        channels.spread(middles, np.broadcast_to(a, flux.shape), 0.0) for a in (flux, space, time)
    )
    t, weights = sample_times(edges).ravel(), weights.ravel()
    cut = (
        np.abs(flux[-1]) * abs(remaining) / max(np.abs(flux[-1]).sum(), 1e-300) * last.run.finished
    )
    mass, relative = _relative_errors(
        t, weights, flux, (space, time), cut, atom_times, atom_masses, heavy
    )

    total = mass[0]
    defect = abs(total + escaped + remaining * (history.closing is None) - 1)
    if unresolved.sum() > 1:  # what was filled in around the jumps must not have added mass
        defect += abs(law.mass.sum() - total)
    carried = sum(stage.run.error for stage in stages) + 0.01 * resolution.time
    common = (mass > _COMMON) | ((np.arange(len(mass)) == 0) & (mass > 1e-6))
    space_error, time_error = (
        max(errors[common].max(initial=0), weights @ a.sum(axis=1))
        for errors, a in zip(relative, (space, time), strict=True)
    )
    space_error = max(space_error + sum(stage.error for stage in stages), defect)
    stray = max(stage.run.stray for stage in stages) + heavy * escaped
    errors = dict(zip(TWO_STATE_OUTCOMES, relative.sum(axis=0).tolist(), strict=True))
    wanted = relative[:, mass > 1e-200].max(axis=1, initial=0)
    return Attempt(
        Responses(law, float(min(undecided, 1)), errors),
        space_error,
        time_error + carried,
        stray,
        (wanted[0], wanted[1]),
        _output_scales(curve, raw.values.shape[-2:]),
    )


def _relative_errors(
    t: Array,
    weights: Array,
    flux: Array,
    errors: tuple[Array, Array],
    cut: Array,
    atom_times: Array,
    atoms: Array,
    heavy: bool,
) -> tuple[Array, Array]:
    """Each outcome's mass, and the worst relative error in its density, mass, mean or spread.

    The errors are (sources, outcomes). `cut` is the mass left when the run stopped.
    """
    masks = np.array(list(TWO_STATE_OUTCOMES.values())).T
    density = flux @ masks
    times = np.append(t, atom_times)[:, None] / t[-1]
    pieces = np.concatenate([weights[:, None] * np.abs(density), atoms @ masks])
    mass = pieces.sum(axis=0)
    safe = np.maximum(mass, 1e-300)
    mean = np.maximum((times * pieces).sum(axis=0) / safe, 1e-100)
    variance = np.maximum(((times - mean) ** 2 * pieces).sum(axis=0) / safe, 1e-12 * mean**2)
    offset = times[: len(t)] - mean
    sensitivities = [1 + 0 * offset]
    if not heavy:
        sensitivities += [np.abs(offset) / mean, np.abs(offset**2 / variance - 1) / 2]
    relative = []
    for error, last in zip(errors, (0 * cut, cut), strict=True):
        error = error @ masks
        lost = weights[:, None] * error
        lost[-1] += last @ masks
        with np.errstate(over="ignore"):
            integrals = np.max([(lost * s).sum(axis=0) for s in sensitivities], axis=0) / safe
            peak = np.maximum(density.max(axis=0), safe / t[-1]) + 1e-300
            relative.append(np.maximum(integrals, error.max(axis=0) / peak))
    return mass, np.array(relative)


def _output_scales(curve: Curve, shape: tuple[int, ...]) -> Array:
    """The size against which each flux's error is to be held: its peak, or its typical value."""
    flux = np.abs(curve.values[:, -1])
    pieces = flux * np.diff(curve.edges)[:, None]
    mass = pieces.sum(axis=0)
    mean = curve.edges[1:] @ pieces / np.maximum(mass, 1e-300)
    typical = np.minimum(flux.max(axis=0), mass / np.maximum(mean, 1e-300))
    scales = np.full(shape, np.inf)
    scales[: UPPER + 1] = np.where(mass > 1e-200, typical, np.inf).reshape(2, -1)
    return scales


def _approaches(
    equation: Equation, thresholds: Thresholds, history: History
) -> list[Approach | None]:
    dynamics, origin = equation.dynamics, history.origin
    states = equation.states_at(0.0)
    own = dynamics.discounting(np.array([origin.point]))[0] if origin.time == 0 else 0.0
    drifts, diffusions = (dynamics.evidence(0.0) + own)[states], dynamics.diffusion(0.0)[states]
    approaches: list[Approach | None] = []
    for i, (side, threshold) in enumerate(zip(SIDES, thresholds.at(0.0), strict=True)):
        possible = any(stage.boundaries.responds[i] for stage in history.stages) or (
            np.isfinite(threshold) and side * threshold <= dynamics.wall
        )
        distance = abs(threshold - origin.point)
        approaches += [
            Approach(distance if diffusion else np.inf, side * drift, diffusion)
            if possible
            else None
            for drift, diffusion in zip(drifts, diffusions, strict=True)
        ]
    return approaches
