"""The implicit stepper: Radau IIA collocation with seven stages, L-stable and of order 13.

Crank–Nicolson would ring for ever on a point start. Here the stiff modes die in a few steps, and
each step's collocation polynomial is at once the dense output and the error estimate.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..linear.banded import band, factor
from ..refinement import WorkLimitError
from ..space.chain import Chain
from .curve import DEGREE, DERIVATIVE, Curve, interpolation_error
from .system import Advance, System

_COUPLING = DERIVATIVE[1:, 1:]  # the inverse of the Runge–Kutta matrix
_POLES, _VECTORS = np.linalg.eig(_COUPLING)
_RESIDUES = _VECTORS * np.linalg.solve(_VECTORS, np.ones(DEGREE))
_MAX_BAND = 2_000_000  # entries of one banded matrix; past this the levels are solved in turn


def step(system: System, masses: Array, start: float, size: float) -> tuple[Array, Array]:
    """Take one step; return the masses and the outputs at the panel's points, start included."""
    if isinstance(system.generator, Chain):
        chain = system.generator
        change = _constant_stages(chain, masses, size)
    else:
        chain = system.generator(start, size)
        later = Chain(chain.up[1:], chain.down[1:], chain.exit[1:], chain.exchange)
        grids = system.grids
        blocks = [(0, len(masses) - 1)]
        if 3 * len(masses) * (DEGREE * masses.shape[1]) ** 2 > _MAX_BAND:
            blocks = list(zip(grids.first, grids.last, strict=True))
        change = np.concatenate(
            [_coupled_stages(later.part(a, b), masses[a : b + 1], size) for a, b in blocks], axis=1
        )
    stages = np.concatenate([masses[None], masses + change])
    return stages, system.observe(chain, stages)


def _constant_stages(chain: Chain, masses: Array, size: float) -> Array:
    """With one A for all stages they separate by partial fractions, in conjugate pairs."""
    slope = size * chain.apply(masses).ravel()
    change = np.zeros((DEGREE, masses.size))
    for pole, residue in zip(_POLES, _RESIDUES.T, strict=True):
        if pole.imag >= 0:
            shift = np.array([[pole if pole.imag else pole.real]])
            solution = factor(band(chain, shift, size))(slope)
            change += np.outer(residue * (2 if pole.imag else 1), solution).real
    return change.reshape(DEGREE, *masses.shape)


def _coupled_stages(chain: Chain, masses: Array, size: float) -> Array:
    """With an A for each stage they are solved together, as one banded system."""
    solve = factor(band(chain, _COUPLING, size))
    change = np.zeros((DEGREE, *masses.shape))
    # Over a very long step, rounding on the diagonal leaks mass. Residuals made of fluxes do not.
    stiffness = size * float(np.abs(chain.outflow()[-1] * masses).sum())
    for _ in range(1 + int(np.clip(np.log10(stiffness + 1) / 2 - 2.5, 0, 5))):
        residual = size * chain.apply(masses + change) - np.tensordot(_COUPLING, change, 1)
        change += (
            solve(residual.transpose(1, 2, 0).ravel())
            .reshape(*masses.shape, DEGREE)
            .transpose(2, 0, 1)
        )
    return change


def warm_up(system: System, masses: Array, start: float, end: float) -> Advance:
    """Cross a brief interval after rough initial data, to `end` at most, without error control.

    Control would chase modes that are dead by the end of it. Equal steps damp those, and are
    accurate for the rest. The outputs are joined by a straight line.
    """
    for _ in range(12):  # but the coefficients themselves must be resolved
        if isinstance(system.generator, Chain):
            break
        rates = system.generator(start, end - start).outflow()
        if (interpolation_error(rates) <= 1e-5 * rates.max(axis=0) + 1e-200).all():
            break
        end = max(start + (end - start) / 4, min(end, start * (1 + 1e-13)))
    count = int(np.clip(-0.7 * np.log10(system.tolerance) + 0.5, 3, 8))  # each damps 30-fold
    size = (end - start) / count
    outputs = []
    for k in range(count):
        stages, values = step(system, masses, start + k * size, size)
        masses = stages[-1]
        outputs.append(values)
    return Advance(Curve.line(start, end, outputs[0][0], outputs[-1][-1]), masses, 0.0)


def steps(
    system: System, masses: Array, start: float, end: float, size: float
) -> Iterator[Advance]:
    """Step adaptively from `start` to `end`, first trying `size`."""
    t, levels = start, len(system.grids.parts)
    while t < end:
        remaining = end - t
        size = remaining if size > 0.95 * remaining else min(size, remaining / 2)
        reached = end if size == remaining else t + size
        size = reached - t
        stages, outputs = step(system, masses, t, size)
        # The polynomial within a step has half the order of its end, so the end's error is about
        # the square of the polynomial's; stiff modes, which fall short of that order, add a little.
        total = float(np.abs(masses).sum()) / levels
        rough = float(interpolation_error(stages).sum()) / levels / max(total, 1e-6 * system.share)
        error = (1000 * rough + 0.003) * rough * max(total, 1e-6 * system.share)
        output_errors = interpolation_error(outputs)
        excess = max(
            np.sqrt(error / (0.05 * system.tolerance * system.size(total))),
            (output_errors / system.allowed(np.abs(outputs).max(axis=0), reached, total)).max(),
        )
        if not np.isfinite(excess):
            excess = 1e9
        if excess <= 1 or size < 1e-13 * t:
            masses = stages[-1]
            curve = Curve(np.array([t, reached]), outputs[None], output_errors[None])
            yield Advance(curve, masses, error)
            t = reached
        elif size < 1e-300:
            raise WorkLimitError("the time step vanished")
        size *= np.clip(0.85 * max(excess, 1e-30) ** (-1 / DEGREE), 0.1, 4)
        # A step of half the time elapsed cannot straddle a pulse that the scan took for smooth.
        size = min(size, t / 2 if callable(system.generator) and t > 0 else np.inf)
