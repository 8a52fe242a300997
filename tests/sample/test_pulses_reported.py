"""The sampler's choices along one run, and those that are conditional on earlier reports."""

import numpy as np
import pytest
from scipy.stats import bernoulli, norm

import fpsolve as fp

BEADS = fp.Discrete(norm(0.5), norm(-0.5), 1, hazard=0.1)
TIMES, REPORTS = np.arange(1, 7), [1, 1, 1, 0, 0, 1]
ASKED = {
    "given": fp.Pulses(TIMES, [1.2, 0.4, -0.9, -1.5, 0.3, 0.8]),
    "observer": fp.Bayesian(pulse_noise=1),
    "readout": fp.Readout(lapse=0.02),
}
ALONE = [0.87723172, 0.84311791, 0.49431218, 0.13510584, 0.29056785, 0.58252372]
CONDITIONAL = [0.87723172, 0.88595495, 0.57429025, 0.24546000, 0.30709123, 0.49339172]
HELD = fp.Schedule(+1)
RUN = {"trials": 20_000, "seed": 1}


def agrees(answer, truth, quantity="p_upper"):
    return (np.abs(getattr(answer, quantity) - truth) < 4 * answer.standard_error).all()


@pytest.mark.parametrize(
    ("reported", "truth"), [(None, ALONE), ([np.nan] * 6, ALONE), (REPORTS, CONDITIONAL)]
)
def test_known_values(reported, truth):
    assert agrees(fp.sample.interrogate(BEADS, TIMES, reported=reported, **ASKED, **RUN), truth)


def test_the_standard_error_is_honest():
    runs = [
        fp.sample.interrogate(BEADS, TIMES, reported=REPORTS, **ASKED, trials=1000, seed=seed)
        for seed in range(100)
    ]
    z = np.array([(run.p_upper - CONDITIONAL) / run.standard_error for run in runs])
    assert 0.75 < z[:, 2:].std() < 1.1 and (np.abs(z.mean(axis=0)) < 0.4).all()


@pytest.mark.parametrize("threshold", [None, 50])
def test_a_diffusion_along_a_schedule(threshold):
    # Brownian motion that is positive at time 1 is so at time 2 with a chance of 3/4.
    asked = {"observer": fp.Leaky(0), "given": fp.Schedule(-1), "threshold": threshold}
    found = fp.sample.interrogate(fp.TwoState(0, noise=1), [1, 2], reported=[1, 0], **asked, **RUN)
    assert agrees(found, [0.5, 0.75]) and agrees(found, [0.5, 0.25], "accuracy")
    assert found.density(1).y.min() < 0 < found.density(1 + 1e-9).y.min()


def test_a_stuck_belief_repeats_its_report():
    world, asked = fp.TwoState(0, noise=1), {"observer": fp.Leaky(0), "threshold": 1, "given": HELD}
    found = fp.sample.interrogate(
        world, [0.3, 20, 21], reported=[np.nan, 0, 0], **asked, trials=500
    )
    assert found.p_upper[2] == 0


def test_worlds_of_pulses_along_a_schedule():
    # A lower choice after two beads was a guess at a tie, as the first was upper.
    urns = fp.Discrete(bernoulli(0.8), bernoulli(0.2), 1, hazard=0)
    beads = fp.sample.interrogate(urns, [1, 2, 3], given=HELD, reported=[1, 0, 0], **RUN)
    assert agrees(beads, [0.8, 0.9, 0.8]) and beads.reported.tolist() == [1, 0, 0]
    # This observer repeats the last click, and so its report until there is another.
    asked = {"observer": fp.Bounded(0.5), "given": HELD, "reported": [0, 1]}
    clicks = fp.sample.interrogate(fp.Poisson(6, 2), [2, 2.1], **asked, **RUN)
    assert agrees(clicks, [0.75, -0.75 * np.expm1(-0.8)])


def test_one_trial_is_one_run():
    still = {"observer": fp.Leaky(0, start=norm()), "given": fp.Pulses([], []), "trials": 1}
    runs = [fp.sample.interrogate(BEADS, TIMES, **still, seed=seed) for seed in range(8)]
    assert {tuple(run.to_frame().choice) for run in runs} == {(0,) * 6, (1,) * 6}
    tied = fp.sample.interrogate(BEADS, np.arange(40), given=still["given"], trials=1, seed=0)
    assert set(tied.p_upper) == {0, 1}


def test_refusals():
    with pytest.raises(ValueError, match=r"reported\[0\].*lapses"):
        fp.sample.interrogate(BEADS, [1, 2], given=ASKED["given"], reported=[0, 1])
    with pytest.raises(ValueError, match="particles"):
        fp.sample.interrogate(BEADS, 1, given=HELD, reported=1, trials=1)
    with pytest.raises(ValueError, match="one long run"):
        fp.sample.interrogate(BEADS, 1, given=[ASKED["given"]], reported=[1])
    with pytest.raises(TypeError, match="reported="):
        fp.sample.interrogate(fp.MultiState.symmetric(3, 5), 1, reported=1)
    with pytest.raises(ValueError, match="sample again"):
        fp.sample.interrogate(BEADS, 1, given=HELD, reported=1, trials=100).with_lapses(0.1)
