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


class CubicMixin:
    smooth, timed = True, False

    def discounting(self, y, t):
        return CUBIC.discounting(y, t)

    def flow(self, y, t, dt):
        return CUBIC.flow(y, t, dt)


def test_shortcuts_are_not_inherited_past_a_mixin_or_a_wall():
    class Mixed(CubicMixin, fp.Leaky):
        pass

    class Walled(fp.Leaky):
        wall = 0.5

    world = fp.TwoState(2, 0)
    mixed, cubic = (fp.free_response(world, 1.5, observer=o).mean() for o in (Mixed(0), CUBIC))
    assert mixed == pytest.approx(cubic, rel=1e-9)
    with pytest.raises(TypeError, match="world of 3 states"):
        fp.interrogate(fp.MultiState.symmetric(3, 5), 1, observer=Walled(1))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"smooth": lambda self: False}, "True or False"),
        ({"wall": np.nan}, "wall is NaN"),
        ({"wall": 0.1, "starts_at_prior": True}, "outside its walls"),
        ({"discounting": lambda self, y, t: -t * y}, "timed must be True"),
        ({"discounting": lambda self, y, t: 0.0}, "for each y"),
        ({"informed": lambda self, world: fp.Bounded(1)}, "not the observer's wall"),
    ],
)
def test_members_of_the_wrong_kind_are_refused(members, message):
    whole = {name: vars(CubicMixin)[name] for name in ("smooth", "timed", "discounting", "flow")}
    observer = type("Odd", (Observer,), whole | {"wall": np.inf} | members)()
    with pytest.raises((TypeError, ValueError), match=message):
        fp.interrogate(fp.TwoState(5, prior=0.9), 1, observer=observer)


def test_a_fit_tells_apart_observers_that_compare_equal():
    class Plain(CubicMixin, Observer):
        wall, smooth, timed, flow = np.inf, True, False, CubicMixin.flow

        def __init__(self, k):
            vars(self)["k"] = k

        def discounting(self, y, t):
            return -self.k * y**3

    trials = fp.sample.free_response(WORLD, 1.5, observer=CUBIC, trials=300, seed=0).to_frame()
    found = fp.fit(
        lambda k: fp.free_response(WORLD, 1.5, observer=Plain(k)),
        trials, {"k": (0.2, 6)}, rt="rt", correct="correct", starts=1,
    )  # fmt: skip
    assert abs(found.parameters["k"] - 2) < 3 * found.standard_errors["k"] < 3
