"""Accuracy at set times, and in the long run."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...numerics.time.curve import Curve
from .equation import Equation
from .ladder import Level, Rung, climb, warn_if_missed
from .problem import Discretised, Problem
from .survey import Cloud, survey


def accuracy(dynamics: StateDynamics, times: Array, tol: float) -> tuple[Array, float]:
    """The accuracy at increasing `times`, and its error."""
    equation = Equation(dynamics)
    values, error, reason = np.empty(len(times)), 1e-13, ""
    spreads = np.array([equation.spreads_by(t, tol) for t in times])
    for k in np.flatnonzero(~spreads):
        x = equation.forget(equation.start[None], times[k])[0]
        leaders = equation.believed[x >= x.max() - 1e-12]
        values[k] = dynamics.occupancy(times[k])[leaders].mean()
        error = max(error, np.sqrt(equation.variances.max() * times[k]))
    for problem, group in _groups(equation, times[spreads], tol):
        found, errors, why = climb(
            partial(_at_times, problem, group),
            _difference,
            tol,
            _coarsest(problem),
            problem.dimensions,
        )
        values[np.searchsorted(times, group)] = found
        error, reason = max((error, reason), (errors[0], why))
    warn_if_missed(error, tol, reason)
    return values.clip(0, 1), float(error)


def _coarsest(problem: Problem) -> float:
    return problem.coarsest({1: 0.7, 2: 0.7, 3: 0.85, 4: 1, 5: 1}.get(problem.dimensions, 1.25))


def _difference(coarse: Array, fine: Array) -> Array:
    return np.array([np.abs(fine - coarse).max()])


def _groups(equation: Equation, times: Array, tol: float) -> Iterator[tuple[Problem, Array]]:
    """Split the times into runs on which the belief has like scales; each gets its own lattices."""
    if not times.size:
        return
    clouds = survey(equation, times[0], times[-1])
    seen = np.array([cloud.time for cloud in clouds])
    after = np.minimum(np.searchsorted(seen, times * (1 - 1e-9)), len(seen) - 1)
    apart = ~np.eye(equation.size, dtype=bool)
    while times.size:
        last = clouds[after[-1]].scales
        scales, count = last, 0
        for k in np.unique(after)[::-1]:
            narrower = np.minimum(scales, clouds[k].scales)
            if (narrower < last / 3 ** (1 / (equation.size - 1)))[apart].any():
                break
            scales, count = narrower, int((after >= k).sum())
        within = clouds[: after[-1] + 1]
        near = start_scales(within, scales)
        yield (
            Problem(equation, within, scales, near, times[-count], equation.symmetric, tol),
            times[-count:],
        )
        times, after = times[:-count], after[:-count]


def start_scales(clouds: list[Cloud], scales: Array) -> Array:
    """A belief that has spread far was shaped by the exponentials while it was near its start."""
    bent = np.any([cloud.bends for cloud in clouds], axis=0) & clouds[0].equation.assumed.any()
    return np.where(bent, scales.clip(max=1), scales)


def _at_times(problem: Problem, times: Array, level: Level) -> Rung[Array]:
    discretised, equation = problem.discretise(level), problem.equation
    chances = discretised.lattice.accuracy()
    given = equation.dynamics.given
    curves = [
        curve
        for curve, _ in discretised.evolve(
            times[-1],
            lambda t, _: chances[:-1] if given else _correct(discretised, chances),
            lambda t, values: level.time,
        )
    ]
    # A curve that stops early has settled, and holds its last value until the next one starts.
    which = np.searchsorted([curve.edges[0] for curve in curves], times) - 1
    outputs = np.concatenate([curves[k](times[which == k])[:, 0] for k in np.unique(which)])
    column = given.state_at(times) if given else 0
    edge = discretised.edge_error(_at_edge(curves, min(times[0], curves[-1].edges[-1]) / 4))
    return Rung(outputs[np.arange(len(times)), column], edge)


def _at_edge(curves: list[Curve], since: float) -> Array:
    return np.concatenate([curve.values[curve.edges[1:] >= since, -1, 0, -1] for curve in curves])


def _correct(discretised: Discretised, chances: Array) -> Array:
    layers = discretised.lattice.equation.layers(0.0)
    return np.asarray(chances[[-1 if state is None else state for state in layers]].ravel())
