"""What must hold for any model, and a sample of the validation suite's random models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsolve as fp
from validation import honesty


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@st.composite
def models(draw):
    """A function that builds one model in any unit of time, or its mirror image."""
    drift = np.array([draw(logs(1, 30)), -draw(logs(1, 30))])
    hazard = np.array([draw(logs(0.1, 3)), draw(logs(0.1, 3))])
    noise = np.sqrt(np.ptp(drift)) * np.array([draw(logs(0.8, 2)), draw(logs(0.8, 2))])
    prior, start, own = draw(st.floats(0, 1)), draw(st.floats(-0.7, 0.7)), draw(st.floats(0, 2))
    kind, rate = draw(st.integers(0, 3)), draw(logs(0.5, 5))

    def build(unit=1.0, side=1):
        world = fp.TwoState(
            side * drift[::side] * unit,
            hazard[::side] * unit,
            noise=noise[::side] * unit**0.5,
            prior=prior if side > 0 else 1 - prior,
        )
        options = {"start": side * start, "internal_noise": own * unit**0.5}
        return world, [
            fp.Bayesian(**options),
            fp.Leaky(rate * unit, **options),
            fp.Bounded(1.6 + rate, **options),
            fp.Discounting(lambda y: -rate * unit * y**3, **options),
        ][kind]

    return build


def answers(world, observer, unit=1.0, side=1):
    t = np.array([0.05, 0.7]) / unit
    curve = fp.interrogate(world, t, observer=observer)
    response = fp.free_response(world, np.array([-1, 1.3])[::side] * side, observer=observer)
    upper = [*curve.p_upper, response.p_upper]
    return [
        *curve.accuracy,
        *(p if side > 0 else 1 - p for p in upper),
        fp.stationary(world, observer=observer).accuracy,
        *response.cdf(t, "error"),
        np.log(response.mean() * unit),
    ]


@given(models(), logs(0.01, 3))
def test_mass_and_positivity(build, t):
    world, observer = build()
    response = fp.free_response(world, (-1, 1.3), observer=observer)
    total, level = sum(world.hazard), world.hazard[1] / sum(world.hazard)
    plus = level + (world.prior - level) * np.exp(-total * t)
    for density, mass in (
        (fp.interrogate(world, 0, observer=observer).density(t), [plus, 1 - plus]),
        (fp.stationary(world, observer=observer).density, [level, 1 - level]),
    ):
        assert density.p.min() >= 0 and density.weights.min() > 0
        assert density.p @ density.weights == pytest.approx(mass, abs=1e-8)
    undecided = response.density(t)
    assert undecided.p.min() >= 0
    assert (undecided.p * undecided.weights).sum() + response.cdf(t) == pytest.approx(1, abs=1e-6)
    assert np.diff(response.cdf(np.geomspace(1e-6, 1e3, 2000), "error")).min() >= 0


@given(models(), logs(1e-6, 1e6))
def test_a_change_of_units_and_a_mirror_change_nothing(build, unit):
    usual = answers(*build())
    assert answers(*build(unit), unit) == pytest.approx(usual, abs=1e-6)
    assert answers(*build(side=-1), side=-1) == pytest.approx(usual, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_functions_of_time_in_other_units(unit):
    world = fp.TwoState(5 * unit, unit)
    response = fp.free_response(world, lambda t: 3 * np.exp(-t * unit))
    assert response.accuracy == pytest.approx(0.87064591, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_error_estimate_is_honest(seed):
    _, tol, estimate, error, doubt = honesty.trial(seed)
    assert doubt < estimate <= tol and error < 3 * estimate
