"""The implicit stepper: Radau IIA collocation with seven stages, L-stable and of order 13.

Crank–Nicolson would ring for ever on a point start. Here the stiff modes die in a few steps, and
each step's collocation polynomial is at once the dense output and the error estimate.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from ..arrays import SMALL, TINY, Array
from ..linear.banded import SingularError, band, factor
from ..refinement import WorkLimitError
from ..space.chain import Chain
from ..space.grid import Hierarchy
from .curve import DEGREE, DERIVATIVE, Curve, interpolation_error
from .system import Advance, System

_COUPLING = DERIVATIVE[1:, 1:]  # the inverse of the Runge–Kutta matrix
_POLES, _VECTORS = np.linalg.eig(_COUPLING)
_RESIDUES = _VECTORS * np.linalg.solve(_VECTORS, np.ones(DEGREE))
_MAX_BAND = 2_000_000  # entries of one banded matrix; past this the levels are solved in turn

SHORTEST = 1e-13  # of the time: the points of a shorter step are not distinct
SAFETY = 0.85  # on the step that the error's order predicts
MIN_FACTOR, MAX_FACTOR = 0.1, 4.0  # on the length from one step to the next
_NEARLY = 0.95  # a step that would cover this much of what remains is stretched to the end
_STEP_SHARE = 0.05  # of the tolerance, for each of the twenty or so steps that matter
# The polynomial within a step has half the order of its end, so the end's error is about the
# square of the polynomial's. Stiff modes, which fall short of that order, add a share of it.
_SQUARE, _STIFF = 1000.0, 0.003
_EMPTY = 1e-6  # of the mass that matters: errors in less are taken as absolute

# Where errors are relative, a step's end has the square of its polynomial's error, and that is
# held to this share of the tolerance. A warm-up's step spans these e-folds at a tolerance of 1.
_POLYNOMIAL, _E_FOLDS = 3e-5, 6.0

_RESOLVED = 1e-5  # the relative error in the coefficients' polynomial over a warm-up
_MAX_QUARTERINGS = 12  # of a warm-up that does not resolve them
_DAMPING = 30.0  # of the modes that a warm-up is to kill, in each of its steps
_FEWEST, _MOST = 3, 8  # such steps
_STIFFNESS = 1e5  # step × rate, beyond which every two decades cost a pass of iterative refinement
_MAX_PASSES = 6  # which serve a stiffness of 1e15, past which rounding leaves nothing to refine


def step(system: System, masses: Array, start: float, size: float) -> tuple[Array, Array]:
    """Take one step; return the masses and the outputs at the panel's points, start included."""
    solve: Callable[[Chain, Array, float], Array]
    if isinstance(system.generator, Chain):
        chain = at_stages = system.generator
        solve = _constant_stages
    else:
        chain = system.generator(start, size)
        at_stages, solve = chain.at(slice(1, None)), partial(_varying_stages, system.grids)
    if chain.exchange.any() or masses.shape[1] == 1:
        change = solve(at_stages, masses, size)
    else:  # apart, the components have half the bandwidth and a quarter of the work
        parts = [solve(at_stages.component(k), m[:, None], size) for k, m in enumerate(masses.T)]
        change = np.concatenate(parts, axis=-1)
    if not np.isfinite(change).all():  # LAPACK reports only a pivot of exactly 0
        raise SingularError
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


def _varying_stages(grids: Hierarchy, chain: Chain, masses: Array, size: float) -> Array:
    """With an A for each stage they are solved together, as one banded system."""
    blocks = [(0, len(masses) - 1)]
    if 3 * len(masses) * (DEGREE * masses.shape[1]) ** 2 > _MAX_BAND:
        blocks = list(zip(grids.first, grids.last, strict=True))
    parts = [_coupled_stages(chain.part(a, b), masses[a : b + 1], size) for a, b in blocks]
    return np.concatenate(parts, axis=1)


def _coupled_stages(chain: Chain, masses: Array, size: float) -> Array:
    solve = factor(band(chain, _COUPLING, size))

    def correction(residual: Array) -> Array:
        flat = solve(residual.transpose(1, 2, 0).ravel())
        return flat.reshape(*masses.shape, DEGREE).transpose(2, 0, 1)

    change = correction(size * chain.apply(masses))
    # Over a very long step, rounding on the diagonal leaks mass. Residuals made of fluxes do not.
    stiffness = size * float(np.abs(chain.at(-1).outflow() * masses).sum())
    passes = 1 + int(math.log10(max(stiffness / _STIFFNESS, 1)) / 2)
    for _ in range(1, min(passes, _MAX_PASSES)):
        residual = size * chain.apply(masses + change) - np.tensordot(_COUPLING, change, 1)
        change += correction(residual)
    return change


def warm_up(system: System, masses: Array, start: float, end: float) -> Advance:
    """Cross a brief interval after rough initial data, to `end` at most, without error control.

    Control would chase modes that are dead by the end of it. Equal steps damp those, and are
    accurate for the rest. The outputs are joined by a straight line.
    """
    end = _resolved_until(system, start, end)
    count = int(np.clip(round(-np.log(system.tolerance) / np.log(_DAMPING)), _FEWEST, _MOST))
    if system.floor:  # a front at that depth rises by as many e-folds in the time so far
        count = max(
            count, int(-np.log(system.floor) / (_E_FOLDS * system.tolerance ** (1 / (2 * DEGREE))))
        )
    size = (end - start) / count
    outputs = []
    for k in range(count):
        stages, values = step(system, masses, start + k * size, size)
        masses = stages[-1]
        outputs.append(values)
    return Advance(Curve.line(start, end, outputs[0][0], outputs[-1][-1]), masses, 0.0)


def _resolved_until(system: System, start: float, end: float) -> float:
    """A time, `end` at most, up to which one polynomial follows the coefficients."""
    if isinstance(system.generator, Chain):
        return end
    for _ in range(_MAX_QUARTERINGS):
        rates = system.generator(start, end - start).outflow()
        if (interpolation_error(rates) <= _RESOLVED * rates.max(axis=0) + SMALL).all():
            break
        end = max(start + (end - start) / 4, min(end, start * (1 + SHORTEST)))
    return end


def steps(
    system: System, masses: Array, start: float, end: float, size: float
) -> Iterator[Advance]:
    """Step adaptively from `start` to `end`, first trying `size`."""
    t = start
    while t < end:
        remaining = end - t
        reached = end if size > _NEARLY * remaining else t + min(size, remaining / 2)
        size = reached - t
        try:
            stages, outputs = step(system, masses, t, size)
        except SingularError:
            if size < max(SHORTEST * t, TINY):
                raise
            size *= MIN_FACTOR
            continue
        error, output_errors, excess = _judge(system, stages, outputs, reached)
        if excess <= 1 or size < SHORTEST * t:
            masses = stages[-1]
            curve = Curve(np.array([t, reached]), outputs[None], output_errors[None])
            yield Advance(curve, masses, error)
            t = reached
        elif size < TINY:
            raise WorkLimitError("the time step vanished")
        size *= np.clip(SAFETY * max(excess, TINY) ** (-1 / DEGREE), MIN_FACTOR, MAX_FACTOR)
        if callable(system.generator) and t > 0:
            size = min(size, t / 2)  # lest it straddle a pulse that the scan took for smooth


def beside_pole(system: System, masses: Array, pole: float, other: float) -> Iterator[Advance]:
    """Cross the brief time between a pole of the coefficients and an `other`, earlier or later.

    Each step doubles or halves the distance, which suits any power of it. Errors are estimated but
    not controlled: they come of rounding the time, and shorter steps would only add to them.
    """
    count = max(int(np.log2(abs(other - pole) / (SHORTEST * pole))), 0)
    inner = pole + (other - pole) / 2.0 ** np.arange(1, count + 1)
    for start, end in pairwise(np.unique([pole, *inner, other]).tolist()):
        stages, outputs = step(system, masses, start, end - start)
        error, output_errors, _ = _judge(system, stages, outputs, end)
        masses = stages[-1]
        curve = Curve(np.array([start, end]), outputs[None], output_errors[None])
        yield Advance(curve, masses, error)


def _judge(system: System, stages: Array, outputs: Array, t: float) -> tuple[float, Array, float]:
    """A step's error in the masses, that in the outputs, and the worse as a share of its due."""
    levels = len(system.grids.parts)
    total = float(np.abs(stages[0]).sum()) / levels
    if system.floor:
        return 0.0, *_judge_relative(system, stages, outputs, t, total)
    within = float(interpolation_error(stages).sum()) / levels
    error = (_SQUARE * within / max(total, _EMPTY * system.share) + _STIFF) * within
    output_errors = interpolation_error(outputs)
    excess = max(
        np.sqrt(error / (_STEP_SHARE * system.tolerance * system.size(total))),
        (output_errors / system.allowed(np.abs(outputs).max(axis=0), t, total)).max(),
    )
    return error, output_errors, excess if np.isfinite(excess) else np.inf


def _judge_relative(
    system: System, stages: Array, outputs: Array, t: float, total: float
) -> tuple[Array, float]:
    """The outputs' errors, and the worst of all relative errors as a share of its due."""
    sizes = np.abs(stages).max(axis=0) + max(system.floor * total, TINY)
    output_errors = interpolation_error(outputs)
    excess = max(
        (interpolation_error(stages) / sizes).max() / np.sqrt(_POLYNOMIAL * system.tolerance),
        (output_errors / system.allowed(np.abs(outputs).min(axis=0), t, total)).max(),
    )
    return output_errors, excess if np.isfinite(excess) else np.inf
