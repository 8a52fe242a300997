"""The sampler in Poisson and Discrete worlds, against closed forms."""

import numpy as np
import pytest
from scipy.stats import bernoulli, binom, norm, poisson, skellam, uniform

import fpsolve as fp

STATIC = fp.Poisson(6, 2, hazard=0)
URNS = bernoulli(0.7), bernoulli(0.3)
GAUSSIAN = norm(0.5), norm(-0.5)
PERFECT, RUN = fp.Leaky(0), {"trials": 20_000, "seed": 1}


def agrees(answer, truth):
    return (np.abs(answer.accuracy - truth) < 4 * answer.standard_error).all()


def within(estimate, truth):
    return abs(estimate - truth) < 4 * estimate.standard_error


def leads(right, wrong):
    """The chance of more clicks at the rate `right` than at `wrong`, with a tie as a guess."""
    return skellam.sf(0, right, wrong) + skellam.pmf(0, right, wrong) / 2


@pytest.mark.parametrize(
    ("world", "times", "truth"),
    [
        (fp.Discrete(*GAUSSIAN, 1, hazard=0.05), [1, 5, 60], [0.69146246, 0.8082414, 0.82577286]),
        (fp.Discrete(*GAUSSIAN, 1, hazard=0.8), [1.5, 5], [0.69146246, 0.72520641]),
        (fp.Poisson(38, 2), 0.5, 0.95161),
        (fp.Poisson(3, 1), 1, 0.68002),
    ],
)
def test_known_values_of_the_ideal_observer(world, times, truth):
    assert agrees(fp.sample.interrogate(world, times, **RUN), truth)


def test_counts_are_skellam_and_binomial():
    t = np.array([0.1, 1])
    assert agrees(fp.sample.interrogate(STATIC, t, **RUN), leads(6 * t, 2 * t))
    beads = fp.sample.interrogate(fp.Discrete(*URNS, 0.1, hazard=0), [0.05, 0.3, 0.6], **RUN)
    assert agrees(beads, [0.5, binom.sf(1, 3, 0.7), binom.sf(3, 6, 0.7) + binom.pmf(3, 6, 0.7) / 2])


def test_noise_of_clicks_and_between_them():
    observer = fp.Leaky(0, pulse_noise=1.5, internal_noise=2)
    right, wrong = np.ogrid[:30, :30]
    z = np.log(3) * (right - wrong) / np.sqrt(2.25 * (right + wrong) + 4)
    truth = (poisson.pmf(right, 6) * poisson.pmf(wrong, 2) * norm.cdf(z)).sum()
    assert agrees(fp.sample.interrogate(STATIC, 1, observer=observer, **RUN), truth)


def test_along_schedules():
    late, held = fp.Schedule(+1, [0.3]), fp.Schedule(+1)
    switched = leads(2 * 0.3 + 6 * 0.7, 6 * 0.3 + 2 * 0.7)
    assert agrees(fp.sample.interrogate(STATIC, 1, observer=PERFECT, given=late, **RUN), switched)
    both = fp.sample.interrogate(STATIC, [1, 0.5], observer=PERFECT, given=[late, held], **RUN)
    assert agrees(both, [switched, leads(3, 1)])
    # The third step, at 3 × 0.1 ≠ 0.3, already shows the new state. Between steps it only judges.
    world = fp.Discrete(*GAUSSIAN, 0.1)
    steps = {"observer": PERFECT, "given": [late, fp.Schedule(+1, [0.22])]}
    assert agrees(
        fp.sample.interrogate(world, [0.3, 0.25], **steps, **RUN),
        norm.cdf([-0.5 / 3**0.5, -1 / 2**0.5]),
    )


def test_responses_are_a_gamblers_ruin():
    # Three steps up or down, which a sum of logarithms reaches only but for rounding.
    right = 1 / (1 + 3.0**-3)
    clicks = fp.sample.free_response(STATIC, 3 * np.log(3), **RUN)
    assert within(clicks.accuracy, right) and within(clicks.mean(), 3 * (2 * right - 1) / 4)
    world = fp.Discrete(bernoulli(0.75), bernoulli(0.25), 0.1, hazard=0)
    beads = fp.sample.free_response(world, 3 * np.log(3), **RUN)
    assert within(beads.accuracy, right) and within(beads.mean(), 0.3 * (2 * right - 1) / 0.5)
    given = [fp.Schedule(-1), fp.Schedule(+1, [0.3])]
    early = fp.sample.free_response(world, 3 * np.log(3), given=given, deadline=0.3, **RUN)
    assert agrees(early, [0.75**3, 0.25**2 * 0.75])
    assert early.cdf(0.3) == pytest.approx(1 - early.p_undecided)


def test_a_response_is_judged_by_the_state_of_its_moment():
    first = fp.sample.free_response(fp.Poisson(6, 2, hazard=20), 1, observer=PERFECT, **RUN)
    assert within(first.accuracy, 0.75) and within(first.mean(), 1 / 8)
    # A stuck belief is right only while the world happens to agree with the first click.
    stuck = fp.sample.interrogate(fp.Poisson(6, 2), 0.5, observer=PERFECT, threshold=1, **RUN)
    assert agrees(stuck, 0.5 + 0.25 * 8 / 6 * (np.exp(-1) - np.exp(-4)))


def test_the_long_run():
    world = fp.Discrete(*GAUSSIAN, 1, hazard=0.8)
    assert within(fp.sample.stationary(world, **RUN).accuracy, 0.7253402)
    # Between walls that one click spans, the belief is the side of the last click.
    last = fp.Bounded(0.5)
    assert within(fp.sample.stationary(fp.Poisson(6, 2), observer=last, **RUN).accuracy, 0.7)
    held = fp.sample.stationary(fp.Poisson(6, 2), observer=last, given=fp.Schedule(+1, [2]), **RUN)
    assert within(held.p_upper, 0.25)
    alternating = fp.Discrete(*URNS, 1)
    assert within(fp.sample.stationary(alternating, observer=fp.Bounded(0.4), **RUN).accuracy, 0.7)


def test_since_a_switch():
    lags = np.array([0, 0.1, 1])
    clicks = fp.sample.since_switch(fp.Poisson(6, 2), lags, observer=fp.Bounded(0.5), **RUN)
    assert agrees(clicks, 0.75 - 0.45 * np.exp(-8 * lags))
    # A switch in every other step leaves no memory, and lag 0 has one observation.
    beads = fp.sample.since_switch(fp.Discrete(*URNS, 1, hazard=0.5), [0, 0.9, 2], **RUN)
    assert agrees(beads, 0.7) and beads.accuracy[0] == beads.accuracy[1]


def test_conclusive_observations():
    world = fp.Discrete(uniform(0, 2), uniform(-1, 2), 1, hazard=0.1)
    assert agrees(fp.sample.interrogate(world, [1, 2], **RUN), [0.75, 0.5 + 0.5 * 0.7])
    with pytest.raises(ValueError, match="infinite size"):
        fp.sample.interrogate(world, 1, observer=PERFECT)


def test_schedules_of_a_discrete_world_switch_at_its_steps():
    world = fp.Discrete(*URNS, 0.1, hazard=(2, 10), prior=1)
    drawn = fp.sample.schedules(world, 0.3, trials=4000, seed=0)
    assert {t for one in drawn for t in one.switches} == {0.1, 0.2, 3 * 0.1}
    minus = np.mean([one.state_at([0.15, 0.25, 0.35]) < 0 for one in drawn], axis=0)
    assert minus == pytest.approx([0.2, 0.16, 0.168], abs=0.025)


def test_drawn_pulses_follow_their_schedules():
    world, held = fp.Poisson(30, 10), [fp.Schedule(+1), fp.Schedule(-1, [100])]
    plus, switching = fp.sample.pulses(world, [100, 200], given=held, seed=0)
    assert set(np.abs(plus.sizes)) == {np.log(3)} and plus.times.max() <= 100
    counts = [(plus.sizes > 0).sum(), (switching.sizes[switching.times < 100] > 0).sum()]
    assert (np.abs(np.subtract(counts, [3000, 1000])) < 4 * np.sqrt([3000, 1000])).all()
    certain = fp.Discrete(bernoulli(1), bernoulli(0), 0.1, hazard=3)
    asked = {"world": certain, "duration": 0.7, "trials": 20, "seed": 2}
    for pulses, history in zip(
        fp.sample.pulses(**asked), fp.sample.schedules(**asked), strict=True
    ):
        assert pulses == certain.pulses(history.state_at(0.1 * np.arange(1, 8)) > 0)


@pytest.mark.parametrize("world", [fp.Poisson(30, 10), fp.Discrete(*GAUSSIAN, 0.1)])
def test_paths_show_the_drawn_pulses_to_every_observer(world):
    times, observers = [1, 0.3, 0], [PERFECT, fp.Leaky(2, internal_noise=1)]
    paths = fp.sample.paths(world, times, observer=observers, trials=3, seed=4)
    totals = [one.sizes.sum() for one in fp.sample.pulses(world, 1, trials=3, seed=4)]
    assert paths.evidence[:, 0] == pytest.approx(totals)
    assert paths.y[0] == pytest.approx(paths.evidence)
    histories = fp.sample.schedules(world, 1, trials=3, seed=4)
    assert paths.states.tolist() == [
        one.state_at(np.add(times, 1e-9)).tolist() for one in histories
    ]


STRONG = fp.Schedule(+1, strengths=[2])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fp.sample.pulses(fp.TwoState(5), 1), "Poisson or a Discrete"),
        (lambda: fp.sample.pulses(STATIC, -1), "duration"),
        (lambda: fp.sample.pulses(STATIC, 1e9), "limit"),
        (lambda: fp.sample.pulses(STATIC, 1, given=[fp.Schedule(1)] * 2, trials=3), "leave trials"),
        (lambda: fp.sample.pulses(STATIC, 1, given=fp.Pulses([], [])), "must be a Schedule"),
        (lambda: fp.sample.interrogate(STATIC, 1, given=[STRONG]), "strengths"),
        (lambda: fp.sample.interrogate(STATIC, 1e9), "would take"),
        (lambda: fp.sample.stationary(STATIC), "no stationary"),
        (lambda: fp.sample.since_switch(STATIC, 1), "positive both ways"),
        (
            lambda: fp.sample.interrogate(STATIC, 1, observer=fp.Leaky(1, adaptation=(0.5, 1))),
            "needs given=Pulses",
        ),
        (
            lambda: fp.sample.free_response(fp.Discrete(*URNS, 1, 0), 2, observer=fp.Bounded(1)),
            "set a deadline",
        ),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ask()
