import dataclasses

import numpy as np
import pytest

import fpsolve as fp
from validation.continuum import GENERAL, SPAN, SWITCH


@pytest.mark.parametrize(("hazard", "noise"), [(1, 0.2), (0.1, 0.001), (3, 0.45), (1, 1)])
def test_the_best_rate_against_its_closed_form(hazard, noise):
    best = fp.best_learning_rate(fp.Continuum(SPAN, hazard, noise=noise))
    rate = max(np.sqrt(2 * hazard / 3) / noise - hazard, 0)
    assert best == pytest.approx(rate, rel=1e-5)
    error = hazard / (3 * (rate + hazard)) + rate * noise**2 / 2
    assert best.mean_squared_error == pytest.approx(error, rel=1e-9)
    assert best.observer == fp.DeltaRule(best)


def test_the_best_rate_at_a_time_after_a_known_switch():
    best = fp.best_learning_rate(GENERAL, 1.2, given=SWITCH)
    others = [
        fp.track(GENERAL, 1.2, observer=fp.DeltaRule(rate), given=SWITCH).mean_squared_error
        for rate in [*np.geomspace(0.01, 100, 30), 0.999 * best, 1.001 * best]
    ]
    assert best.mean_squared_error < min(others)


def test_a_target_that_never_moves_has_no_best_rate():
    with pytest.raises(ValueError, match="no best rate"):
        fp.best_learning_rate(fp.Continuum(SPAN, 0, noise=0.2))


@pytest.mark.parametrize("given", [None, SWITCH])
def test_cross_check_passes_a_right_answer_and_fails_a_wrong_one(given):
    result = fp.track(GENERAL, [0, 1.1, np.inf], observer=fp.DeltaRule(3), given=given)
    check = fp.cross_check(result, trials=20_000)
    assert check.passed
    assert len(check.plot().lines) > 1
    wrong = dataclasses.replace(result, mean_squared_error=1.08 * result.mean_squared_error)
    assert not fp.cross_check(wrong, trials=20_000).passed
