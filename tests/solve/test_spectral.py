"""The polynomials that are tried before the finite volumes."""

from dataclasses import replace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.model.dynamics import Dynamics
from fpsolve.model.thresholds import Thresholds
from fpsolve.model.tolerance import Search, call_within
from fpsolve.solve.scalar.equation import Equation
from fpsolve.solve.spectral.evolve import GalerkinSystem, Sampled, evolve
from fpsolve.solve.spectral.plan import Problem, make_plan
from fpsolve.solve.spectral.responses import spectral_response
from validation import polynomials
from validation.cases import static
from validation.closed_forms import wiener_logpdf
from validation.variability import SLIGHT


def problem(threshold, tol=1e-6, drift=1.0):
    dynamics = Dynamics.of(static(drift), fp.Leaky(SLIGHT))
    return Problem(Equation(dynamics, Thresholds.parse(threshold, 0.0)), np.inf, tol)


def closing(t):
    return 1.2 - t / 2


@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_is_honest(seed):
    assert not (np.array(polynomials.judged(seed)) > 1).any()


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("threshold", [1.2, closing])
def test_they_meet_the_closed_form(threshold, tol):
    law, error, _ = spectral_response(problem(threshold, tol), None)
    exact = fp.free_response(static(1), threshold, observer=fp.Leaky(0))._decision
    assert polynomials.true_error(law, {}, exact) <= error <= tol
    assert law.end == pytest.approx(exact.end)


def test_the_order_in_time():
    asked, errors, t = problem(closing), [], np.geomspace(0.2, 1.2, 400)
    plan = make_plan(asked)
    plan = replace(plan, edges=np.geomspace(plan.edges[0], 1.2, 5), degrees=np.full(4, 40))
    exact = fp.free_response(static(1), closing, observer=fp.Leaky(0)).pdf(t, "upper")
    for _ in range(3):
        plan = plan.halving(np.ones(len(plan.degrees), bool))
        run = evolve(asked, plan, GalerkinSystem(asked, Sampled.of(asked, plan), 40), whole=True)
        errors.append(np.abs(run.curve(t)[:, 2] - exact).max())
    # The stages are of order 7, and a flux at a stiff boundary loses up to one of that.
    assert 6 < np.log2(errors[0] / errors[2]) / 2 < 9
    assert errors[-1] < 1e-8


@pytest.mark.parametrize(
    "arguments",
    [
        {"threshold": lambda t: 1 - 0.2 * (np.abs(t - 0.5) < 0.001)},
        {"threshold": lambda t: np.maximum(1 - t, 0.5)},
        {"threshold": lambda t: 1 - 0.9 * np.exp(-(((t - 0.01) / 0.001) ** 2))},
        {"threshold": 1, "drift": lambda t: 1 + 50 * np.exp(-(((t - 0.3) / 0.001) ** 2))},
        {"threshold": (-np.inf, 1)},
    ],
    ids=["notch", "corner", "early dip", "pulse", "open"],
)
def test_what_is_not_smooth_is_left_to_the_finite_volumes(arguments):
    assert spectral_response(problem(**arguments, tol=1e-4), None) is None


@pytest.mark.parametrize("when", np.linspace(0.4, 0.4012, 5))
def test_the_reported_likelihood_sees_a_dip_that_a_search_may_miss(when):
    dipping = problem(lambda t: closing(t) - 0.3 * np.exp(-(((t - when) / 5e-5) ** 2)))
    assert call_within(Search(), spectral_response, {"problem": dipping, "surer": None}) is None


def test_the_tails_come_from_the_finite_volumes():
    t = np.array([0.008, 0.5, 40, 4000])
    found = fp.free_response(static(1), 1, observer=fp.Leaky(SLIGHT)).logpdf(t, "upper")
    assert found == pytest.approx(wiener_logpdf(t, 1, 1, -1, 1), rel=0.01)
