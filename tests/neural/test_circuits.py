import pickle

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.neural import Linear, Nonlinear, UnstableCircuitWarning
from validation.state_models import CYCLE

PAIR = fp.TwoState((5, -3), (0.5, 2))
CIRCUITS = [
    Nonlinear(PAIR, 0.3),
    Nonlinear(CYCLE, 0.3),
    Nonlinear(fp.MultiState.symmetric(3, 5), 2, hazard=0.4),
    Linear(PAIR, 3, 1, gain=0.8),
    Linear(CYCLE, 3, -1),
]


def test_the_nonlinear_fixed_point_and_jacobian_are_the_papers():
    (plus, minus), alpha, drive = PAIR.hazard, 0.3, 5
    half = (drive + minus - plus) / (2 * plus)
    y = np.log(half + np.sqrt(half**2 + minus / plus))
    rates = (drive + minus * np.exp(-y) - plus) / alpha + y / 2
    assert CIRCUITS[0].fixed_point(+1) == pytest.approx([rates, rates - y])
    up, down = minus * np.exp(-y) - alpha / 2, plus * np.exp(y) - alpha / 2
    truth = np.array([[-up, up], [down, -down]]) - alpha * np.eye(2)
    assert CIRCUITS[0].jacobian(+1) == pytest.approx(truth)


def test_the_linear_fixed_points_are_the_papers():
    truth = 5 / (3**2 - 2**2) * np.array([[3, 2], [2, 3]])
    assert Linear(fp.TwoState(5), 3, 2).fixed_points == pytest.approx(truth)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_fixed_point_jacobian_and_potential_agree_with_the_drift(circuit):
    rest = circuit.fixed_point(1)
    steps = 1e-5 * np.eye(len(rest))
    slopes = (circuit.drift(rest + steps, 1) - circuit.drift(rest - steps, 1)).T / 2e-5
    assert circuit.drift(rest, 1) == pytest.approx(0 * rest, abs=1e-9)
    assert circuit.jacobian(1) == pytest.approx(slopes, abs=1e-6)
    assert circuit.stable
    r = np.random.default_rng(0).normal(size=(50, len(rest)))
    before, after = (x[:, :-1] - x[:, -1:] for x in (r, r + 1e-7 * circuit.drift(r, 1)))
    fall = (circuit.potential(before, 1) - circuit.potential(after, 1)) / 1e-7
    assert (fall > 0).all()
    if len(rest) == 2:
        assert fall == pytest.approx(((after - before) / 1e-7) ** 2, rel=1e-3)
    assert pickle.loads(pickle.dumps(circuit)) == circuit


def test_excitation_needs_a_small_leak_and_a_changing_world():
    world = fp.TwoState(5)
    assert Nonlinear(world, 0.3).coupling(+1).tolist() == [[-1, 1], [1, -1]]
    assert Nonlinear(world, 0.5).coupling(+1).tolist() == [[-1, -1], [1, -1]]
    static = Nonlinear(world, 0.3).static()
    assert static.jacobian(+1) == pytest.approx(np.full((2, 2), -0.15))
    assert static.potential([-1, 3], None).tolist() == [0, 0]
    assert not static.stable
    with pytest.raises(ValueError, match="no isolated fixed point"):
        static.fixed_point(+1)


@pytest.mark.parametrize("circuit", [*CIRCUITS, Nonlinear(PAIR, 1).static()])
def test_simulated_choices_match_the_solver(circuit):
    rates = circuit.simulate([0.1, 0.5], trials=15_000, seed=0)
    solved = fp.interrogate(circuit.world, [0.1, 0.5], observer=circuit.observer)
    assert (np.abs(rates.accuracy - solved.accuracy) < 3.5 * rates.standard_error).all()


def test_mean_linear_rates_approach_the_fixed_point_of_a_known_state():
    rates = CIRCUITS[3].simulate(5, given=fp.Schedule([1, -1], [1]), trials=4000, seed=0)
    assert rates.rates.mean(axis=0)[0] == pytest.approx(CIRCUITS[3].fixed_point(-1), abs=0.05)


@pytest.mark.parametrize(
    ("world", "leak", "excitation", "message"),
    [
        (PAIR, 1, 2, "summed rate has the eigenvalue 1"),
        (CYCLE, 3, 2, "summed rate has the eigenvalue 1"),
        (PAIR, 1, -3, "difference of rates has the eigenvalue 2"),
    ],
)
def test_an_unstable_circuit_says_so(world, leak, excitation, message):
    with pytest.warns(UnstableCircuitWarning, match=message):
        circuit = Linear(world, leak, excitation)
    assert not circuit.stable
    assert "unstable" in repr(circuit)
    with pytest.raises(ValueError, match="unstable"):
        circuit.simulate(1000)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Nonlinear(5, 1), "world must be"),
        (lambda: Nonlinear(PAIR, 0), "leak must be positive"),
        (lambda: Nonlinear(fp.TwoState(lambda t: 1 + t), 1), "constant drifts"),
        (lambda: CIRCUITS[0].fixed_point(0), r"state must be \+1 or -1"),
        (lambda: CIRCUITS[1].potential([1, 2, 3], 0), "2 values on its last axis"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(("leak", "excitation"), [(0.9, 0.3), (0.3, 0.1)])
def test_rounding_does_not_decide_a_marginal_circuit(leak, excitation):
    with pytest.warns(fp.neural.UnstableCircuitWarning, match="eigenvalue 0,"):
        circuit = fp.neural.Linear(fp.MultiState.symmetric(4, 1), leak, excitation)
    with pytest.raises(ValueError, match="no isolated fixed point"):
        circuit.fixed_point(0)
