"""What must hold for any model, and a sample of the validation suite's random models."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsolve as fp
from fpsolve.model.dynamics import Dynamics
from fpsolve.model.thresholds import Thresholds
from fpsolve.solve.scalar import free_response, interrogation, stationary
from fpsolve.solve.scalar.densities import to_density
from fpsolve.solve.scalar.equation import Equation
from fpsolve.solve.scalar.fluxes import Fluxes
from fpsolve.solve.scalar.planning.passage import FirstPassage
from fpsolve.solve.scalar.resolution import Resolution
from fpsolve.solve.scalar.special.horizon import Horizon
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


@contextmanager
def unclipped():
    """Collect, for each density made, its most negative value over its peak and its estimate."""
    found = []

    def recording(density, states, error, *rest):
        found.append((-density.values.min() / density.values.max(), error))
        return to_density(density, states, error, *rest)

    with ExitStack() as stack:
        for module in (interrogation, stationary, free_response):
            stack.enter_context(mock.patch.object(module, "to_density", recording))
        yield found


@given(models(), logs(0.01, 3))
def test_densities_and_fluxes_are_positive_before_any_clipping(build, t):
    world, observer = build()
    with unclipped() as found:
        fp.interrogate(world, 0, observer=observer).density(t)
        fp.stationary(world, observer=observer)
        fp.free_response(world, (-1, 1.3), observer=observer).density(min(t, 0.05))
    assert len(found) == 3 and all(dip <= error <= 1e-6 for dip, error in found)
    equation = Equation(Dynamics.of(world, observer), Thresholds(-1.0, 1.3))
    resolution = Resolution.first(1e-6)
    fluxes = Fluxes.of(Horizon(FirstPassage(equation, np.inf), resolution).follow(resolution))
    assert fluxes.values.min() > -1e-6 * fluxes.values.max()


@given(models(), logs(0.01, 3))
def test_mass(build, t):
    world, observer = build()
    response = fp.free_response(world, (-1, 1.3), observer=observer)
    total, level = sum(world.hazard), world.hazard[1] / sum(world.hazard)
    plus = level + (world.prior - level) * np.exp(-total * t)
    for density, mass in (
        (fp.interrogate(world, 0, observer=observer).density(t), [plus, 1 - plus]),
        (fp.stationary(world, observer=observer).density, [level, 1 - level]),
    ):
        assert density.weights.min() > 0
        assert density.p @ density.weights == pytest.approx(mass, abs=1e-8)
    undecided = response.density(t)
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
    assert doubt < estimate <= tol and error < honesty.WORST_RATIO * estimate
