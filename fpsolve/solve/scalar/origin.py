"""Initial conditions: a point, or the density of a belief that has come in from infinity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.grid import Hierarchy
from ...numerics.space.reconstruction import Reconstruction
from ...numerics.time.curve import DEGREE, DERIVATIVE, POINTS
from .equation import Equation
from .noiseless import silent_belief, silent_until
from .resolution import Resolution

_MOMENTS = 6  # of the odds, from the zeroth


@dataclass(frozen=True)
class Origin:
    """The belief at `time`: a `point` with a share of each component, or a `density` around it.

    `width` is the density's standard deviation, if it is a smooth peak.
    """

    time: float
    point: float
    shares: Array
    density: Reconstruction | None = None
    width: float = 0.0

    def masses(self, grids: Hierarchy) -> Array:
        if self.density is not None:
            return self.density(grids.nodes) * grids.volumes[:, None]
        return np.outer(grids.nodes == self.point, self.shares)

    def onwards(self, segments: Sequence[Segment]) -> list[Segment]:
        """The part of `segments` from this time on."""
        first, *rest = (segment for segment in segments if segment.end > self.time)
        return [replace(first, start=self.time), *rest]

    def support(self) -> Array:
        return np.full(2, self.point) if self.density is None else self.density.support()


def initial(
    equation: Equation,
    segments: Sequence[Segment],
    soonest: float,
    resolution: Resolution,
    bounds: Array | None = None,
) -> Origin:
    """The initial condition for a question about times from `soonest` on, or about `bounds`.

    A Bayesian observer who starts certain comes in from infinity, which no grid reaches. The odds
    R = e^−|y| are finite, though, and their moments obey linear equations. So the solver starts a
    little later, from the log-normal law with the right mean and variance. What that neglects is
    skewness, which fades as the 4.5th power of the time.
    """
    dynamics, start = equation.dynamics, equation.dynamics.start
    if silence := silent_until(dynamics, segments):
        point = float(silent_belief(dynamics, np.array([silence]))[0])
        return Origin(silence, point, equation.shares(silence))
    plain = Origin(0.0, start, equation.shares(0.0))
    side, hazard = math.copysign(1, start), dynamics.informed.assumed_hazard or (0.0, 0.0)
    back, away = hazard if side > 0 else hazard[::-1]
    if abs(start) < 3 or back == 0:
        return plain
    early = np.linspace(0, min(soonest, 1 / back), 9) * 0.1
    rates = [*hazard, *dynamics.world.hazard, 1 / soonest]
    rates += [np.abs(dynamics.evidence(early)).max(), dynamics.diffusion(early).max()]
    if bounds is not None:
        rates.append(back * math.exp(min(side * bounds[int(side < 0)], 600)))
    time = min(0.05 * (resolution.tol / 1e-6) ** (1 / 4.5), 0.1) / max(rates)
    if math.exp(-abs(start)) > back * time:
        return plain

    mass, first, second = _odds_moments(equation, side, back, away, time)[:3]
    variance = np.log(np.maximum(second * mass / first**2, 1 + 1e-14))
    centres = -side * (np.log(back * time * first / mass) - variance / 2)
    widths = np.sqrt(variance)

    def density(y: Array) -> Array:
        return (
            mass
            * np.exp(-((y[..., None] - centres) ** 2) / (2 * variance))
            / widths
            / math.tau**0.5
        )

    reach = math.sqrt(2 * resolution.depth) * widths
    low, high = (centres - reach).min(), (centres + reach).max()
    edges = np.linspace(low, high, int(min(2.5 * (high - low) / widths.min(), 1000)))
    peak = Reconstruction.of(density, edges)
    return Origin(time, float(centres[mass.argmax()]), mass, peak, float(widths.min()))


def _odds_moments(equation: Equation, side: float, back: float, away: float, time: float) -> Array:
    """E[(R/(back·time))ᵏ; component] at `time`, by one Radau step.

    dR = (back + cR − away·R²) dt + R√(2D) dW, with c = back − away + D − side·g.
    """
    dynamics, states = equation.dynamics, equation.states_at(0.0)
    k, unit, count = np.arange(_MOMENTS), back * time, len(states)
    switching = equation.exchange.T - np.diag(equation.exchange.sum(axis=1))
    shared = np.kron(np.diag(k[1:] / time, -1) - np.diag(k[:-1] * away * unit, 1), np.eye(count))
    shared += np.kron(np.eye(_MOMENTS), switching)
    size = len(shared)
    system = np.kron(DERIVATIVE[1:, 1:], np.eye(size))
    for stage, t in enumerate(time * POINTS[1:]):
        diffusion, evidence = dynamics.diffusion(t)[states], dynamics.evidence(t)[states]
        growth = np.outer(k, back - away - side * evidence) + np.outer(k**2, diffusion)
        block = slice(stage * size, (stage + 1) * size)
        system[block, block] -= time * (shared + np.diag(growth.ravel()))
    start = np.outer((math.exp(-abs(dynamics.start)) / unit) ** k, equation.shares(0.0))
    stages = np.linalg.solve(system, -np.kron(DERIVATIVE[1:, 0], start.ravel()))
    return stages.reshape(DEGREE, _MOMENTS, count)[-1]
