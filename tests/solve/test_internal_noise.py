"""Noise that depends on the belief, against integrals, a change of variable and collocation."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import fpsolve as fp
from fpsolve.cli import main
from validation.one_state import exit_integrals, stationary_density

TOL = 1e-6
STATIC = fp.TwoState(1, hazard=0, noise=1, prior=1)
SILENT = fp.TwoState(0, hazard=0, noise=0, prior=1)
SWITCHING = fp.TwoState(2, noise=1)
NOISES = {
    "smooth": lambda y: 1 + y * y / 2,
    "kink": lambda y: 0.2 + 2 * abs(y - 0.3),
    "ramp": lambda y: 1.2 + np.tanh((y + 0.2) / 0.01),
}


def leaky(noise, leak=1, **options):
    return fp.Leaky(leak, internal_noise=noise, **options)


def sinh_of_wiener(drift):
    """The observer whose belief, with no evidence, is sinh(drift·t + W)."""
    return fp.Discounting(
        lambda y: y / 2 + drift * np.hypot(1, y), internal_noise=lambda y: np.hypot(1, y)
    )


def wiener(drift, threshold):
    world = fp.TwoState(drift, hazard=0, noise=1, prior=1)
    return fp.free_response(world, threshold, observer=fp.Leaky(0))


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_responses_match_the_scale_function(noise):
    upper, mean = exit_integrals(np.ones_like, lambda y: (1 + noise(y) ** 2) / 2, -1, 1)
    response = fp.free_response(STATIC, 1, observer=leaky(noise, 0))
    assert response.p_upper == pytest.approx(upper, abs=TOL)
    assert response.mean() == pytest.approx(mean, rel=TOL)
    listed = fp.free_response(STATIC, 1, observer=leaky(noise, 0), given=[fp.Schedule(+1)])
    assert listed.p_upper[0] == pytest.approx(upper, abs=TOL)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_stationary_density_between_walls(noise):
    found = fp.stationary(STATIC, observer=fp.Bounded(1, internal_noise=noise))
    y = np.linspace(-1, 1, 200_001)
    density, upper = stationary_density(np.ones_like, lambda y: (1 + noise(y) ** 2) / 2, y)
    truth = density(found.density.y)
    assert found.density.p[0] == pytest.approx(truth, abs=TOL * truth.max())
    assert found.p_upper == pytest.approx(upper, abs=TOL)


def test_growing_noise_alone_confines_the_belief():
    found = fp.stationary(SILENT, observer=leaky(lambda y: 1 + y * y, 0)).density
    assert found.p[0] == pytest.approx(2 / np.pi / (1 + found.y**2) ** 2, abs=TOL * 2 / np.pi)


def test_far_tails_and_a_rare_outcome():
    found, truth = fp.free_response(SILENT, np.sinh(2), observer=sinh_of_wiener(4)), wiener(4, 2)
    t = [0.002, 0.02, 0.5]
    assert found.logpdf(t, "lower") == pytest.approx(truth.logpdf(t, "lower"), rel=0.01)
    assert found.mean("lower") == pytest.approx(truth.mean("lower"), rel=TOL)


def test_moving_thresholds():
    found = fp.free_response(SILENT, lambda t: np.sinh(1.5 - t / 2), observer=sinh_of_wiener(1))
    truth = wiener(1, lambda t: 1.5 - t / 2)
    assert found.p_upper == pytest.approx(truth.p_upper, abs=TOL)
    assert found.std() == pytest.approx(truth.std(), rel=TOL)


def test_interrogation_and_its_density():
    t = np.array([0.01, 0.5, 2])
    found = fp.interrogate(SILENT, t, observer=sinh_of_wiener(0.5))
    assert found.p_upper == pytest.approx(norm.cdf(0.5 * np.sqrt(t)), abs=TOL)
    density = found.density(0.5)
    truth = norm.pdf(np.arcsinh(density.y), 0.25, 0.5**0.5) / np.hypot(1, density.y)
    assert density.p[0] == pytest.approx(truth, abs=TOL * truth.max())


def test_a_criterion_and_a_report():
    """By the arcsine law, W is above 0 at 2t with the chance 3/4 if it was at t."""
    asked = {"observer": sinh_of_wiener(0), "given": fp.Schedule(+1)}
    found = fp.interrogate(SILENT, 0.2, readout=fp.Readout(np.sinh(0.3)), **asked)
    assert found.p_upper == pytest.approx(norm.sf(0.3, scale=0.2**0.5), abs=TOL)
    found = fp.interrogate(SILENT, [0.1, 0.2], reported=[1, 0], **asked)
    assert found.p_upper == pytest.approx([0.5, 0.75], abs=TOL)


def collocated_accuracy(noise, deadline, bound=1.5, size=28):
    """The backward equation of a Bayesian observer in `SWITCHING`, on Chebyshev's points."""
    y = -bound * np.cos(np.pi * np.arange(size + 1) / size)
    weights, eye = np.r_[2, np.ones(size - 1), 2] * (-1.0) ** np.arange(size + 1), np.eye(size + 1)
    slope = np.outer(weights, 1 / weights) / (y[:, None] - y + eye)
    slope -= np.diag(slope.sum(axis=1))
    inner, correct = np.r_[1:size, size + 2 : 2 * size + 1], [size, size + 1]

    def rows(left):
        diffused = ((1 + noise(y, deadline - left) ** 2) / 2)[:, None] * slope @ slope - eye
        plus, minus = ((g - 2 * np.sinh(y))[:, None] * slope + diffused for g in (2, -2))
        return np.block([[plus, eye], [eye, minus]])[inner]

    def rate(left, u):
        matrix = rows(left)
        return matrix[:, inner] @ u + matrix[:, correct].sum(axis=1)

    options = {"jac": lambda left, _: rows(left)[:, inner], "rtol": 1e-9, "atol": 1e-10}
    u = solve_ivp(rate, (0, deadline), np.zeros(len(inner)), "LSODA", **options).y[:, -1]
    return u.reshape(2, -1)[:, size // 2 - 1].mean()


@pytest.mark.parametrize(
    "noise",
    [
        lambda y, t: np.exp(y * np.sin(3 * t) / 2),
        lambda y, t: np.where(t < 0.1, 1, 1 + y * y),  # which does not jump at the start
        lambda y, t: 1 + y * t,  # which turns negative beyond the thresholds
    ],
)
def test_noise_that_changes_with_time_in_a_switching_world(noise):
    found = fp.free_response(
        SWITCHING, 1.5, observer=fp.Bayesian(internal_noise=noise), deadline=0.4
    )
    assert found.accuracy == pytest.approx(collocated_accuracy(noise, 0.4), abs=TOL)


def test_a_brief_burst_is_found():
    observer = leaky(lambda y, t: 1000 * ((t > 0.3) & (t < 0.300001)) + 0 * y, 0)
    found = fp.interrogate(STATIC, 1, observer=observer)
    assert found.p_upper == pytest.approx(norm.cdf(0.5**0.5), abs=TOL)


def test_a_flat_function_is_its_constant_since_a_switch():
    flat, constant = (fp.since_switch(SWITCHING, 0.3, observer=leaky(s)) for s in (lambda y: 2, 2))
    assert flat.accuracy == pytest.approx(constant.accuracy, abs=TOL)


def test_a_result_keeps_to_the_function_as_it_was():
    size = [1.0]
    observer = leaky(lambda y: size[0] * math.cos(y) ** 2)
    before, found = (fp.interrogate(SWITCHING, 1, observer=observer) for _ in range(2))
    truth, size[0] = before.density(1), 3.0
    assert np.array_equal(found.density(1).p, truth.p)
    assert found.observer is observer


def test_an_observer_is_a_value():
    observer = leaky(np.cosh)
    assert pickle.loads(pickle.dumps(observer)) == observer != leaky(np.exp)
    assert repr(observer) == "Leaky(leak=1, internal_noise=<ufunc 'cosh'>)"


@pytest.mark.parametrize(
    ("world", "observer", "message"),
    [
        (SWITCHING, leaky(lambda y: y), "must be 0 or more"),
        (SWITCHING, leaky(np.sqrt), "internal_noise returned NaN"),
        (SWITCHING, leaky(lambda y: 1 + (y > 0.3)), "jumps at y = 0.3"),
        (SILENT, leaky(abs), "vanishes at y = 0 "),
        (SILENT, leaky(lambda y: abs(y - 0.3) ** 0.5), "vanishes at y = 0.3"),
        (fp.TwoState(1, prior=1), fp.Bayesian(internal_noise=abs), "finite start"),
        (fp.Poisson(30, 10), leaky(abs), "must be a number with evidence in pulses"),
        (fp.MultiState.symmetric(3, 2, 1), leaky(abs), "must be a number in a world of 3"),
    ],
)
def test_refusals(world, observer, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fp.free_response(world, 1, observer=observer)


def test_an_unknown_heavy_tail_is_refused():
    with pytest.raises(ValueError, match="set a deadline"):
        fp.free_response(SILENT, (-np.inf, 1), observer=leaky(lambda y: 2 + np.tanh(y), 0))


def test_the_command_takes_a_formula(capsys):
    command = ["accuracy", "--drift", "2", "--noise", "1", "--time", "1", "--leak", "1"]
    assert main([*command, "--internal-noise", "abs(y)"]) == 0
    assert (
        f"{fp.interrogate(SWITCHING, 1, observer=leaky(abs)).accuracy:.6f}"[:-1]
        in capsys.readouterr().out
    )
    assert main([*command, "--internal-noise", "y +"]) == 2
    assert "--internal-noise 'y +' is not a formula" in capsys.readouterr().err


def test_arguments_are_checked():
    with pytest.warns(UserWarning, match="internal_noise takes function"):
        leaky(lambda t: 1 + t)
    with pytest.raises(TypeError, match="more arguments"):
        leaky(lambda y, t, k: k)
    with pytest.raises(TypeError, match="function of time alone"):
        leaky(fp.Piecewise([1, 2], [0.5]))
