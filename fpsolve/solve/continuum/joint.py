"""The joint density p(y, θ, t) of a `DeltaRule`'s guess and the true state.

After a Fourier transform in y the joint equation is of first order in the wavenumber k. Along its
characteristic, a time u before the end, each mode obeys an ordinary differential equation,

    dφ/dt = Qᵀφ + i k·rate·e^(−rate·u)·tuning(θ)·φ,

and the noise only multiplies it by a Gaussian in k. The two terms are split symmetrically, each is
advanced exactly, and the result is extrapolated in the step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

from ...model.continuum import Continuum
from ...model.schedule import Schedule
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError, warn_tolerance
from ...numerics.space.extrapolation import extrapolate
from ...numerics.time import exponential
from ...results.tracking import TrackingDensity
from .jumps import Jumps, log_prior
from .moments import filtered, noise_variance

_LEVELS = 4
_FINE = 14  # nodes in a panel of the answer; its error is judged by a solution with 10
_MARGIN = 7  # standard deviations of the noise, beyond the reach of the filter
_MAX_WORK = 2e9  # modes × nodes × steps: about half a minute


@dataclass(frozen=True)
class Modes:
    """The Fourier modes of y − `centre` at one time, and the points that they are summed at."""

    centre: float
    y: Array
    k: Array
    damping: Array

    @classmethod
    def around(cls, centre: float, reach: float, sd: float, tol: float) -> "Modes":
        """For a noiseless filter within `reach` of `centre`, and noise of deviation `sd`."""
        if sd <= 1e-14 * abs(centre) and not reach:
            return cls(centre, np.array([centre]), np.zeros(1), np.ones(1))
        if reach > 1e4 * sd:
            raise _too_narrow(reach, sd)
        half = reach + _MARGIN * sd
        points = 2 * max(100, math.ceil(3 * half / sd))
        k = np.arange(0, math.sqrt(2 * (5 - math.log(tol))) / sd, np.pi / half)
        y = centre + half * (np.arange(points) * 2 / points - 1)
        return cls(centre, y, k, np.exp(-((k * sd) ** 2) / 2))

    @property
    def weights(self) -> Array:
        return np.full(len(self.y), np.ptp(self.y) / (len(self.y) - 1) if len(self.y) > 1 else 1.0)

    def density(self, transforms: Array) -> Array:
        """From E exp(ik(z − centre)) along the last axis, to the density at `y`."""
        signs = 1 - 2 * (np.arange(len(self.k)) % 2)  # y begins half a period below the centre
        series = np.conj(transforms) * self.damping * signs
        return np.asarray(np.fft.irfft(series, len(self.y)) / self.weights)


def density(
    world: Continuum, rate: float, given: Schedule | None, tol: float, t: float
) -> TrackingDensity:
    """The joint density at time `t`, which may be infinite."""
    aim = min(max(tol, 1e-10), 1e-3)
    sd = math.sqrt(noise_variance(world, rate, np.array([t]))[0])
    if given is not None:  # the mean is known, and the noise is Gaussian
        modes = Modes.around(filtered(world, rate, given, np.array([t]))[0], 0, sd, 1e-14)
        p = modes.density(np.ones((1, len(modes.k)))).clip(0)
        state = np.array([given.state_at(t)], float)
        return TrackingDensity(modes.y, p, modes.weights, state, np.ones(1), 1e-10)
    means = world._tuning_at(world._panels.at_order(_FINE).nodes)
    level, swing = (means.max() + means.min()) / 2, np.ptp(means) / 2
    learnt = -math.expm1(-rate * t) if rate else 0.0
    modes = Modes.around(
        sum(world.span) / 2 * (1 - learnt) + level * learnt, 1.01 * swing * learnt, sd, aim
    )
    panels = world._panels.split(modes.k[-1] * learnt * world._variation(world._panels) / 16)
    pace, best = 1.0, None
    while len(fine := panels.at_order(_FINE)) <= world._max_nodes // 2:
        jumps = Jumps.of(world, fine)
        cost = 10 * len(fine) * len(modes.k) * (1 if world.kernel is None else 1 + len(fine) / 100)
        steps = _steps(rate, t, modes.k[-1] * swing, jumps.leaving.max(), pace, aim)
        if steps is None or cost * max(len(steps), 10) > _MAX_WORK:
            break
        values, doubt = _solve(world, jumps, rate, t, steps, modes, level)
        coarse, _ = _solve(world, Jumps.of(world, panels), rate, t, steps, modes, level)
        p = values * fine.weights[:, None]
        moved = panels.resample(coarse.T, _FINE).T * fine.weights[:, None]
        in_time, in_state = _relative(doubt * fine.weights[:, None], p), _relative(moved - p, p)
        error = 2 * in_time + in_state + abs((p * modes.weights).sum() - 1) + 0.01 * aim
        stalled = best is not None and error > 0.7 * best.error_estimate
        if best is None or error < best.error_estimate:
            p[(p < 0) & (p >= -error * p.max())] = 0
            best = TrackingDensity(modes.y, p, modes.weights, fine.nodes, fine.weights, error)
        if error <= max(tol, 1e-10) or stalled:
            break
        pace /= 2 if in_time > 0.15 * aim else 1
        if error - 2 * in_time > 0.6 * aim:
            misses = np.abs(moved - p).max(axis=1).reshape(-1, _FINE).max(axis=1)
            panels = panels.split(1 + (misses >= 0.1 * misses.max()))
    if best is None:
        raise _too_narrow(swing * learnt, sd)
    if best.error_estimate > tol:
        warn_tolerance(
            f"the density's error is estimated at {best.error_estimate:.1e}, above tol = {tol:g}, "
            "and refining it further would not help or would take too long. Accept it with a "
            "larger tol"
        )
    return best


def _too_narrow(reach: float, sd: float) -> WorkLimitError:
    return WorkLimitError(
        f"the density is too much work: the guess ranges over {2 * reach:.3g}, its noise blurs it "
        f"by only {sd:.3g}, and each jump that it remembers takes a step; use "
        "sample.track(...).density(t)"
    )


def _relative(change: Array, p: Array) -> float:
    """The size of a `change` beside the peak, in the joint density or in that of y alone."""
    alone = np.abs(change.sum(axis=0)).max() / p.sum(axis=0).max()
    return float(max(np.abs(change).max() / p.max(), alone))


def _steps(
    rate: float, t: float, phase: float, hazard: float, pace: float, tol: float
) -> Array | None:
    """Steps back from `t` until the filter has forgotten, or None if they are too many.

    `phase` is the most that a mode can turn. The lengths double, so few exponentials are needed.
    """
    if phase == 0 or rate == 0:
        return np.zeros(0)
    memory = min(t, max(math.log(phase / (0.003 * tol)), 0) / rate)
    steps: list[float] = []
    u, size = 0.0, 0.0
    while u < memory * (1 - 1e-12):
        turning = phase * rate * math.exp(-rate * u)
        # Long ago the modes hardly turned, and then a step may hold many jumps.
        jumping = max(3 / hazard if hazard else math.inf, 0.1 * math.sqrt(tol) / turning)
        longest = pace * min(3 / turning, 1.5 / rate, jumping)
        size = size * (2 if 2 * size <= longest else 1) or longest
        steps.append(min(size, memory - u))
        u += steps[-1]
        if len(steps) > 20_000:
            return None
    return np.array(steps)


def _solve(
    world: Continuum, jumps: Jumps, rate: float, t: float, steps: Array, modes: Modes, level: float
) -> tuple[Array, Array]:
    """The density per unit of θ and of y on fixed panels, and its error from the steps."""
    panels, jump = jumps.panels, _propagator(jumps)
    means = world._tuning_at(panels.nodes) - level
    start = _marginal(jumps, np.exp(log_prior(world, panels)), max(t - steps.sum(), 0))
    levels = []
    for parts in range(1, _LEVELS + 1):
        sizes = np.repeat(steps, parts) / parts
        # The modes turn from the middle of one step to the middle of the next.
        ago = np.concatenate([[0], np.cumsum(sizes) - sizes / 2, [steps.sum()]])
        shares = -np.exp(-rate * ago[:-1]) * np.expm1(-rate * np.diff(ago))
        transforms = np.outer(start, np.ones(len(modes.k), complex))
        turns = np.ones_like(transforms)
        for i in reversed(range(len(shares))):
            turns[:, 1:] = np.exp(1j * shares[i] * means[:, None] * modes.k[1:2])
            transforms *= np.cumprod(turns, axis=1)
            if i:
                transforms = jump(transforms, sizes[i - 1])
        levels.append(modes.density(transforms))
    return extrapolate(np.array(levels))


def _marginal(jumps: Jumps, prior: Array, t: float) -> Array:
    """The density of θ alone at time `t`."""
    if jumps.matrix is None:
        stay = math.exp(-jumps.hazard * t) if jumps.hazard else 1.0
        return np.asarray(stay * prior + (1 - stay) * (jumps.shares @ prior))
    found = exponential.advance(prior[None], jumps.leaving, jumps.matrix, np.array([t]))[0, 0]
    return np.asarray(found / (jumps.panels.weights @ found))


def _propagator(jumps: Jumps) -> Callable[[Array, float], Array]:
    """The exact effect of the jumps, over a step, on complex columns of densities."""

    @cache
    def propagator(size: float) -> Array:
        assert jumps.matrix is not None
        return np.asarray(expm(size * (jumps.matrix - np.diag(jumps.leaving))))

    def by_kernel(columns: Array, size: float) -> Array:
        return np.asarray((propagator(size) @ columns.view(float)).view(complex))

    def by_redraws(columns: Array, size: float) -> Array:
        redrawn = -math.expm1(-hazard * size) * (shares @ columns.view(float)).view(complex)
        columns *= math.exp(-hazard * size)
        columns += redrawn
        return columns

    hazard, shares = jumps.hazard, jumps.shares
    return by_redraws if jumps.matrix is None else by_kernel
