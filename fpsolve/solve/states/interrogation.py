"""The choices at set times, and in the long run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...model.state_dynamics import TIE, StateDynamics
from ...numerics.arrays import TINY, Array
from ...numerics.refinement import collected_warnings, warn_if_missed, warn_tolerance
from ...results.choices import Table
from .equation import StateEquation
from .evolution import LatticeEvolution
from .fourier import RAREST, Channel
from .gaussian import gaussian_choices, is_gaussian
from .plan import LatticePlan, plan_accuracy
from .resolution import LatticeAnswer, LatticeRefinement, Level

# The first spacing, by dimension. Empirical: the third level then usually meets the default tol.
_SPACING, _WIDEST_SPACING = {1: 0.7, 2: 0.7, 3: 1.3, 4: 1, 5: 1}, 1.25
# The fastest that differences are trusted to fall. A peak that no noise widens may lie beside a
# kink in the choices, where one state's region opens.
_ORDER, _ORDER_IF_SHARP = 3, 1
_RINGING = 2  # the error rings as such a peak moves among the nodes, and may be this much more
_ROUNDING = 1e-13
_LEVEL = 10  # spreads of the belief, within which noise may decide between states
_EDGE_WATCHED = 1 / 4  # of the first time: earlier, the outputs of a point mass are not resolved


def choices(
    dynamics: StateDynamics, times: Array, tol: float, hurried: bool
) -> tuple[Table, float]:
    """The (times, true state, choice) table at increasing `times`, and the error to report.

    That is the table's, unless it misses the tolerance: then it is the accuracy's. A `hurried`
    solve is content with the accuracy as soon as the table needs more than a moment.
    """
    equation, size = StateEquation(dynamics), dynamics.size
    joint, row_errors = np.empty((len(times), size, size)), np.zeros((len(times), size))
    spreads = np.array([equation.spreads_by(t, tol) for t in times])
    direct, solve = _without_lattice(equation, times, tol)
    error = choice_error = _ROUNDING
    if direct.any():
        joint[direct], relative = solve(times[direct])
        row_errors[direct] = relative * joint[direct].sum(axis=-1).clip(RAREST)
        error = choice_error = max(error, relative)
    for k in np.flatnonzero(~spreads & ~direct):
        joint[k], in_accuracy, in_choices = _without_noise(equation, times[k])
        row_errors[k] = in_choices * joint[k].sum(axis=-1)
        error, choice_error = max(error, in_accuracy), max(choice_error, in_choices)
    with collected_warnings() as worst:
        warn_if_missed(error, tol, LatticeRefinement.remedy)
    for plan, run in plan_accuracy(equation, times[spreads & ~direct], tol):
        order, safety = (_ORDER_IF_SHARP, _RINGING) if plan.sharp else (_ORDER, 1)
        difference = partial(_difference, np.array([dynamics.occupancy(t) for t in run]), safety)
        refinement = LatticeRefinement(
            plan, partial(_on_level, plan, run), difference, order, apart=True, hurried=hurried
        )
        with collected_warnings() as messages:
            answer = refinement.run(_SPACING.get(plan.dimensions, _WIDEST_SPACING))
        rows = np.searchsorted(times, run)
        joint[rows], row_errors[rows] = answer.value, answer.errors[2:].reshape(-1, size)
        row_errors[rows] = np.minimum(row_errors[rows] + answer.edge, answer.errors[0])
        choice_error = max(choice_error, answer.errors[0])
        if answer.error > error:
            error, worst = answer.error, messages
    for message in worst:  # one warning, however many runs missed the tolerance
        warn_tolerance(message)
    return Table(joint.clip(0, 1), row_errors, float(choice_error)), float(error)


def _without_lattice(
    equation: StateEquation, times: Array, tol: float
) -> tuple[Array, Callable[[Array], tuple[Array, float]]]:
    """The mask of the times that a linear observer's own method serves, and that method."""
    noisy = times * equation.variances.max() > TINY
    if not is_gaussian(equation) and (channel := Channel.of(equation)):
        return noisy & channel.reaches(times), partial(channel.choices, tol=tol)
    return noisy & is_gaussian(equation), partial(gaussian_choices, equation)


def _without_noise(equation: StateEquation, t: float) -> tuple[Array, float, float]:
    """The table, and the errors in the accuracy and in the choices.

    However slight the noise is, it decides between states that are level. That hardly changes the
    accuracy if they are as likely as each other, and the evidence is too weak to tell them apart.
    """
    dynamics, (x,) = equation.dynamics, equation.forget(equation.start[None], t)
    occupancy, spread = dynamics.occupancy(t), float(np.sqrt(equation.variances.max() * t))
    leads = np.isin(np.arange(dynamics.size), equation.believed[x >= x.max() - TIE])
    table, level = np.outer(occupancy, leads / leads.sum()), x >= x.max() - TIE - _LEVEL * spread
    if not (spread and equation.are_apart[np.ix_(level, level)].any()):
        return table, spread, spread
    telling = np.linalg.norm(np.ptp(dynamics.signals, axis=0)) * np.sqrt(t)
    return table, min(telling + np.ptp(occupancy[equation.believed[level]]), 1), 1.0


def _difference(occupancy: Array, safety: float, coarse: Array, fine: Array) -> Array:
    """The difference in all; in the accuracy, which is essential; and in each row of each table.

    What a row has below 0, or misses of its state's known `occupancy`, is an error too. The
    accuracy needs no `safety`: where a choice is in doubt, its rivals are about as often right.
    """
    change = safety * (fine - coarse)
    missing = np.abs(fine.sum(axis=2) - occupancy)
    rows = np.max([np.abs(change).max(axis=2), missing, -fine.clip(max=0).sum(axis=2)], axis=0)
    hits = np.abs(np.trace(fine - coarse, axis1=1, axis2=2)).max()
    whole = max(rows.max(), np.abs(change.sum(axis=1)).max(), safety * hits)
    return np.append([whole, max(hits, missing.max())], rows)


def _on_level(plan: LatticePlan, times: Array, level: Level) -> LatticeAnswer[Array]:
    evolution = LatticeEvolution(plan, level)
    rows = evolution.lattice.readings()
    curves = [curve for curve, _ in evolution.run(times[-1], lambda exits: rows)]
    # A curve that stops early has settled, and holds its last value until the next one starts.
    which = np.searchsorted([curve.edges[0] for curve in curves], times) - 1
    outputs = np.concatenate([curves[k](times[which == k])[:, 0] for k in np.unique(which)])
    since = _EDGE_WATCHED * min(times[0], curves[-1].edges[-1])
    at_edge = np.concatenate(
        [curve.values[curve.edges[1:] >= since, -1, 0, -1] for curve in curves]
    )
    return LatticeAnswer(
        evolution.lattice.joint(outputs[:, :-1], times), float(np.abs(at_edge).max())
    )
