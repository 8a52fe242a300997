"""Response times in a world of random pulses."""

from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.pulse_dynamics import PulseDynamics
from ...model.stimuli import Stimuli
from ...model.thresholds import check_deadline
from ...model.tolerance import tolerance
from ...results.free_response import FreeResponse, absolute_doubts
from ...results.law import TWO_STATE_OUTCOMES
from ...results.trial_law import OneByOne
from ...results.trial_responses import TrialResponses
from .passage import COMMON, further_law, has_corners, peak, resolved_law
from .questions import Course, density_at
from .resolution import SolvedEnsemble, default_tolerance


def solve(world: Any, threshold: Any, observer: Any, given: Any, deadline: Any, tol: Any) -> Any:
    """`free_response` for a `Poisson` or a `Discrete`."""
    threshold = tuple(threshold) if checks.is_sequence(threshold) else threshold
    end, many = check_deadline(deadline), checks.is_sequence(given)
    dynamics = PulseDynamics.of(world, observer, None if many else given)
    thresholds, deadline = dynamics.thresholds(threshold), None if np.isinf(end) else end
    if many:
        stimuli = Stimuli.of(given).schedules

        tol = tolerance(tol, default_tolerance(world, observer))
        decisions = OneByOne(
            partial(solve, world, threshold, observer, deadline=deadline, tol=tol), stimuli
        )
        asked = world, dynamics.observer, stimuli, threshold, deadline
        return TrialResponses(*asked, tol, decisions, np.arange(len(stimuli)))
    ensemble = SolvedEnsemble(dynamics, thresholds, None, np.array([end]), tol)
    ensemble.refuse_endless_waits()
    law, error = resolved_law(ensemble)
    ensemble.warn_if_missed(error)
    tol = max(ensemble.problem.tol, error)
    rare = {name: mask for name, mask in TWO_STATE_OUTCOMES.items() if law.mass @ mask < COMMON}
    return FreeResponse(
        world, dynamics.observer, given, threshold, deadline, error, law, TWO_STATE_OUTCOMES,
        absolute_doubts(law, rare, tol), tol, partial(density_at, Course(ensemble)),
        _further=None if ensemble.problem.line.closed else partial(further_law, ensemble),
        _peak=peak(law) if has_corners(ensemble) else None,
    )  # fmt: skip
