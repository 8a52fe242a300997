"""A plan is a value, and running one takes any start, any diffusion and any nearby model."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import fpsolve as fp
from fpsolve.model.dynamics import Dynamics
from fpsolve.model.thresholds import Thresholds
from fpsolve.model.timeline import Segment
from fpsolve.numerics.space.extrapolation import extrapolate
from fpsolve.numerics.space.reconstruction import Reconstruction
from fpsolve.solve.scalar import free_response, stationary
from fpsolve.solve.scalar.equation import Equation
from fpsolve.solve.scalar.evolve import ABOVE, UPPER, evolve
from fpsolve.solve.scalar.planning.interrogation import extent_of, plan_interrogation
from fpsolve.solve.scalar.planning.passage import FirstPassage, plan_passage
from fpsolve.solve.scalar.planning.profile import Detail
from fpsolve.solve.scalar.resolution import Resolution
from fpsolve.solve.scalar.start import Start
from validation import closed_forms as exact
from validation.cases import static

FINE = Resolution.first(1e-7)
POINT = Start(0.0, 0.0, np.ones(1))
TIMES = np.array([0.1, 0.3, 0.9])


def read(run, output):
    return extrapolate(run.curve(TIMES)[:, :, output, 0], axis=1)[0]


def towards_a_line(drift, speed):
    thresholds = Thresholds(-np.inf, lambda t: 1 - speed * t)
    return Equation(Dynamics.of(static(drift), fp.Leaky(0)), thresholds)


def test_a_plan_holds_no_functions_and_runs_a_nearby_model():
    passage, segments = FirstPassage(towards_a_line(1, 0.5), 1.0), [Segment(0, 1, constant=False)]
    plan = pickle.loads(pickle.dumps(plan_passage(passage, POINT, segments, FINE, whole=False)))
    for drift, speed in ((1, 0.5), (1.1, 0.45)):
        run = evolve(plan, towards_a_line(drift, speed), POINT.masses(plan.grid.hierarchy))
        truth = np.exp(exact.wiener_logpdf(TIMES, drift + speed, 1, -np.inf, 1))
        assert read(run, UPPER) == pytest.approx(truth, abs=1e-7)


def test_a_start_may_be_a_density_with_jumps():
    uniform = Reconstruction.of(lambda y: np.full((*y.shape, 1), 2.0), np.array([-0.2, 0.3]))
    start, segments = replace(POINT, centre=0.05, density=uniform), [Segment(0, 0.9, True)]
    equation = Equation(Dynamics.of(static(0.5), fp.Leaky(0)))
    extent = extent_of(equation, start, segments, FINE, Detail.SIGN)
    plan = plan_interrogation(extent, start, TIMES, FINE, Detail.SIGN)
    truth = [quad(lambda y, t=t: 2 * ndtr((y + t / 2) / t**0.5), -0.2, 0.3)[0] for t in TIMES]
    run = evolve(plan, equation, start.masses(plan.grid.hierarchy))
    assert read(run, ABOVE) == pytest.approx(truth, abs=1e-7)


class Noisier(Dynamics):
    """Internal noise of 1 + y²/2."""

    def internal_diffusion(self, y, t):
        return (1 + y**2 / 2) ** 2 / 2


def diffusion(y):
    return (1 + (1 + y**2 / 2) ** 2) / 2


def test_diffusion_may_depend_on_the_belief():
    """The truths are the scale function, and Itô's stationary density exp(∫a/D)/D."""

    def scale(y):
        return quad(lambda x: np.exp(-quad(lambda z: 1 / diffusion(z), 0, x)[0]), -1, y)[0]

    equation = Equation(Noisier(static(1), fp.Leaky(0), None), Thresholds(None, 1.0))
    law = free_response.respond(FirstPassage(equation, np.inf), 1e-7)[0]
    assert law.mass[2:].sum() == pytest.approx(scale(0) / scale(1), abs=1e-7)

    def shape(y):
        return np.exp(quad(lambda z: 1 / diffusion(z), 0, y)[0]) / diffusion(y)

    upper, _ = stationary._spread(Equation(Noisier(static(1), fp.Bounded(2), None)), 1e-7)
    assert upper[0] == pytest.approx(quad(shape, 0, 2)[0] / quad(shape, -2, 2)[0], abs=1e-7)
