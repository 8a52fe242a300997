"""What holds for any pulses, and what every kind of answer about them can do."""

import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fpsolve as fp

CLICKS, STEPS = fp.Poisson(6, 3), fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 0.25)
THREE, NOISY = fp.Pulses([0.25, 0.5, 0.75], [1, -0.5, 1]), fp.Leaky(1, pulse_noise=0.8)

pulses = st.lists(
    st.tuples(st.integers(0, 12).map(lambda k: k / 10), st.integers(-20, 20).map(lambda k: k / 10)),
    max_size=4,
)
noises = st.sampled_from([(0, 0), (0.6, 0), (0.6, 0.8), (0, 0.8)])
units = st.sampled_from([1e-4, 0.3, 1e3])


def asked(pairs, noise, leak, time=1.0, belief=1.0, side=1):
    """The choice at t = 1 in any units of time and of belief, or in a mirror."""
    times, sizes = np.reshape(pairs, (-1, 2)).T
    observer = fp.Leaky(
        leak / time,
        start=0.25 * side * belief,
        pulse_noise=noise[0] * belief,
        internal_noise=noise[1] * belief / time**0.5,
        adaptation=(0.5, 0.2 * time),
    )
    return fp.interrogate(
        CLICKS,
        time,
        observer=observer,
        given=fp.Pulses(times * time, sizes * side * belief),
        threshold=tuple(side * belief * np.array([-1.55, 2.05])[::side]),
        readout=fp.Readout(0.15 * side * belief),
    )


@settings(max_examples=5)
@given(pulses, noises, st.sampled_from([-1, 0, 2]), units, units)
def test_units_mirrors_and_the_order_of_the_pulses_change_nothing(pairs, noise, leak, time, belief):
    other = asked(pairs[::-1], noise, leak, time, belief, side=-1)
    assert asked(pairs, noise, leak).p_upper == pytest.approx(1 - other.p_upper, abs=2e-6)


@settings(max_examples=5)
@given(pulses, st.sampled_from([fp.Bayesian, partial(fp.Bounded, 1.5)]), st.sampled_from([0, 0.6]))
def test_a_density_is_positive_with_mass_one(pairs, observer, noise):
    stimulus = fp.Pulses(*np.reshape(pairs, (-1, 2)).T)
    density = fp.interrogate(CLICKS, 1, observer=observer(pulse_noise=noise), given=stimulus)
    density = density.density(1)
    assert density.p.min() >= 0 and density.p[0] @ density.weights == pytest.approx(1, abs=1e-6)


def test_ensembles_in_a_mirror_and_another_unit_of_time():
    def accuracies(unit, side):
        hazard, prior = np.array([1, 0.4])[::side] / unit, 0.5 + 0.2 * side
        laws = (stats.norm(1), stats.norm())[::side]
        worlds = (
            fp.Poisson(6 / unit, 3 / unit, hazard, prior=prior),
            fp.Discrete(*laws, unit / 10, hazard, prior=prior),
        )
        return [fp.interrogate(w, 0.3 * unit, observer=fp.Bounded(1.5)).accuracy for w in worlds]

    assert accuracies(1e-4, -1) == pytest.approx(accuracies(1, 1), abs=2e-4)


ANSWERS = {
    "one trial": lambda: fp.interrogate(CLICKS, [0.5, 1], given=THREE, threshold=2),
    "reports": lambda: fp.interrogate(
        STEPS, [0.5, 1], observer=NOISY, given=THREE, reported=[0, 1]
    ),
    "trials": lambda: fp.interrogate(CLICKS, 1, observer=NOISY, given=[THREE] * 2),
    "response": lambda: fp.free_response(CLICKS, 1, observer=NOISY, given=THREE),
    "responses": lambda: fp.free_response(CLICKS, 1, observer=NOISY, given=[THREE] * 2, tol=1e-3),
    "ensemble": lambda: fp.interrogate(STEPS, [0.5, 1]),
    "schedules": lambda: fp.interrogate(STEPS, 1, given=[fp.Schedule(1, [0.5])] * 2),
    "ensemble's response": lambda: fp.free_response(STEPS, 1),
    "long run": lambda: fp.stationary(CLICKS, observer=fp.Bounded(1)),
    "since a switch": lambda: fp.since_switch(STEPS, [0, 1]),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_an_answer_pickles_prints_tabulates_and_plots(kind):
    answer = ANSWERS[kind]()
    copy = pickle.loads(pickle.dumps(answer))
    assert "error_estimate" in repr(copy) and repr(copy) == repr(answer)
    frame = copy.to_frame()
    assert len(frame) and frame.equals(answer.to_frame()) and not frame.isna().any(axis=None)
    ax = copy.plot()
    assert ax.lines and ax.get_xlabel() and ax.get_ylabel()
