"""An observer that the package has never seen, defined in one class."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.model.observer import Observer
from validation import finite_difference as fd

WORLD = fp.TwoState(5, (0.5, 2))
RUN = {"trials": 40_000, "seed": 1}
NODES = 161


@dataclass(frozen=True, repr=False)
class Cubic(Observer):
    """f = −k·y³, between walls if `bound` is finite."""

    k: float
    bound: float = np.inf

    smooth = True
    timed = False

    @property
    def wall(self):
        return self.bound

    def discounting(self, y, t):
        return -self.k * y**3

    def flow(self, y, t, dt):
        return y / np.sqrt(1 + 2 * self.k * y**2 * dt)


CUBIC = Cubic(2)
REFERENCE = fd.Model(WORLD, fp.Discounting(lambda y: -2 * y**3))


def within(estimate, truth):
    return abs(estimate - truth) < 4 * estimate.standard_error


@pytest.mark.parametrize("world", [WORLD, fp.MultiState([0, 10**0.5], [[0, 0.5], [2, 0]])])
def test_accuracy_at_a_set_time(world):
    (truth,), _ = fd.interrogate(REFERENCE, 1, 1, NODES)
    assert fp.interrogate(world, 1, observer=CUBIC).accuracy == pytest.approx(truth, abs=1e-6)
    sampled = fp.sample.interrogate(world, 1, observer=CUBIC, **RUN).accuracy
    assert within(sampled, truth)
    assert not within(sampled, fp.interrogate(world, 1, observer=fp.Leaky(0)).accuracy)


def test_the_long_run():
    truth, _ = fd.stationary(REFERENCE, NODES)
    assert fp.stationary(WORLD, observer=CUBIC).accuracy == pytest.approx(truth, abs=1e-6)
    assert within(fp.sample.stationary(WORLD, observer=CUBIC, **RUN).accuracy, truth)


def test_responses_agree_between_the_solver_and_the_sampler():
    solved = fp.free_response(WORLD, 1.5, observer=CUBIC)
    same = fp.free_response(WORLD, 1.5, observer=REFERENCE.observer)
    assert solved.mean() == pytest.approx(same.mean(), rel=2e-6)
    assert fp.cross_check(solved, **RUN).passed


def test_discounting_acts_between_walls():
    walled = Cubic(2, bound=1.5)
    solved = fp.stationary(WORLD, observer=walled)
    assert fp.cross_check(solved, **RUN).passed
    assert (
        np.abs(fp.sample.paths(WORLD, [1, 2], observer=walled, trials=500, seed=0).y).max() <= 1.5
    )


@pytest.mark.parametrize("interrogate", [fp.interrogate, fp.sample.interrogate])
def test_an_object_with_part_of_the_protocol_is_refused(interrogate):
    partial = SimpleNamespace(discounting=CUBIC.discounting, gain=1, internal_noise=0, start=None)
    for observer in (partial, Cubic):
        with pytest.raises(TypeError, match="observer must be"):
            interrogate(WORLD, 1, observer=observer)


def test_a_class_with_part_of_the_protocol_is_refused():
    with pytest.raises(TypeError, match="must also define flow"):

        class WithAnotherFlow(Cubic):
            def discounting(self, y, t):
                return -(y**5)

    class WithoutWall(Observer):
        discounting, flow, smooth, timed = Cubic.discounting, Cubic.flow, True, False

    with pytest.raises(TypeError, match="wall"):
        WithoutWall()
