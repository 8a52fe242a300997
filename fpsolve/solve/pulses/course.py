"""Hand each trial to the cheapest method that meets the tolerance."""

import numpy as np

from ...model.events import Events
from ...model.sticking import unsteady_reports
from ...model.tolerance import searching_roughly
from ...numerics.refinement import WorkLimitError
from ..trials.readings import READINGS
from .carried import carried
from .diffusing import diffusing
from .exact import gaussian, point
from .fixed_nodes import fixed_nodes
from .problem import UNSEEN, PulseProblem, Solved

_METHODS = point, gaussian, fixed_nodes, diffusing, carried
_ROUGH_SLACK = 10.0  # times tol, that a rough search accepts of a few hard trials


def follow(problem: PulseProblem, events: Events) -> Solved:
    """The readings at each trial's questions, and each trial's error, which may miss `tol`."""
    if problem.chances is None and events.report.any():
        raise unsteady_reports()
    values = np.full((events.trials, events.questions, READINGS), np.nan)
    errors, pending = np.full(events.trials, np.inf), np.arange(events.trials)
    enough = problem.tol * (_ROUGH_SLACK if searching_roughly(problem.tol) else 1)
    for method in _METHODS:
        if not pending.size:
            break
        if (solved := method(problem, events.of_trials(pending))) is not None:
            if method not in (point, gaussian):
                solved = solved[0], solved[1] + UNSEEN * problem.tol
            better = solved[1] < errors[pending]
            values[pending[better]], errors[pending[better]] = (part[better] for part in solved)
            pending = pending[errors[pending] > enough]
    if (lost := ~(errors < 1) | np.isnan(values).any(axis=(1, 2))).any():
        place = f" in trial {lost.argmax()}" if events.trials > 1 else ""
        raise WorkLimitError(
            f"no digit of the answer could be found{place}: the noise between pulses acts for too "
            "long beside the belief's finest detail. Ask about a shorter time, or use fp.sample"
        )
    return values, errors
