"""Likelihoods of clicks and of beads, against the binned chain that the field uses."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import bernoulli, norm

import fpsolve as fp

from . import binned
from .timing import peak_megabytes, ratio, timed

TRIALS, PEER_TRIALS, CHECKED = 9037, 400, 100
WORLD, RATE = fp.Poisson(30, 10), 40
READOUT = fp.Readout(criterion=0.063, lapse=0.091)
PUBLISHED = {
    "leak": -0.81,
    "start": 1.055,
    "pulse_noise": 2.092,
    "criterion": 0.063,
    "lapse": 0.091,
}
LIMITS = {
    "leak": (-5, 5),
    "start": (0.01, 5),
    "pulse_noise": (0.1, 6),
    "criterion": (-2, 2),
    "lapse": (0, 0.5),
}
THRESHOLD = 23.1
_UNREACHED = 10.0  # the peer's bound for a Bayesian observer, who has none


def rat(leak, start, pulse_noise, **_):
    options = {"internal_noise": 0.032, "adaptation": (0.001, 0.0172)}
    return fp.Leaky(leak, start=norm(0, start), pulse_noise=pulse_noise, **options)


def click_trials(rng, count, stretch=1):
    """Like a rat's session: 40 clicks a second in uneven shares, and one on each side at 0."""
    durations, stimuli = stretch * rng.uniform(0.02, 0.76, count), []
    for t in durations:
        times = rng.uniform(0, t, rng.poisson(RATE * t))
        sizes = np.where(rng.random(len(times)) < rng.uniform(0.03, 0.97), 1, -1)
        stimuli.append(fp.Pulses([0, 0, *times], [1, -1, *sizes]))
    return stimuli, durations


def choices(observer, stimuli, t, threshold=None, tol=None):
    options = {"threshold": threshold, "readout": READOUT, "tol": tol}
    return fp.interrogate(WORLD, t, observer=observer, given=stimuli, **options).p_upper


def linear_model(clicks, duration, leak, start, pulse_noise, criterion, lapse):
    observer, readout = rat(leak, start, pulse_noise), fp.Readout(criterion, lapse=lapse)
    return fp.interrogate(WORLD, duration, observer=observer, given=clicks, readout=readout)


def bead_run(rng, count):
    """The question of a run with reports, ready to be asked."""
    world = fp.Discrete(bernoulli(0.86), bernoulli(0.14), 1, hazard=0.05)
    (beads,), times = fp.sample.pulses(world, count, seed=rng), np.arange(1, count + 1)
    options = {"observer": fp.Bayesian(0.1, pulse_noise=1), "readout": fp.Readout(lapse=0.02)}
    said = fp.sample.interrogate(world, times[:299], given=beads, trials=1, seed=rng, **options)
    reported = np.resize(said.p_upper, count)
    return partial(fp.interrogate, world, times, given=beads, reported=reported, **options)


def _against_bins(name, aim, observer, bound, trials, **options):
    stimuli, t = trials
    found, own = timed(partial(choices, observer, stimuli, t, **options), budget=3)
    few = stimuli[:PEER_TRIALS], t[:PEER_TRIALS]
    theirs, peer = timed(partial(binned.p_upper, observer.informed(WORLD), READOUT, bound, *few))
    truth = choices(observer, stimuli[:CHECKED], t[:CHECKED], **options | {"tol": 1e-7})
    errors = [np.abs(p[:CHECKED] - truth).max() for p in (found, theirs)]
    peer *= len(t) / PEER_TRIALS
    print(f"  {name}: {own:.3g} s against {peer:.3g} s; errors {errors[0]:.0e} and {errors[1]:.0e}")
    ratio("  times faster", peer / own, aim)
    return own


def run(options):
    rng, linear, bayesian = np.random.default_rng(0), rat(**PUBLISHED), fp.Bayesian(pulse_noise=1)
    stimuli, t = trials = click_trials(rng, TRIALS)
    print(f"  {TRIALS:,} trials with {sum(len(one.times) for one in stimuli):,} clicks")
    _against_bins("linear, no threshold", "aim ≤ 0.05 s", linear, THRESHOLD, trials)
    loose = {"tol": 1e-4}
    own = _against_bins(
        "Bayesian, tol=1e-4", "aim ≥ 1, ≤ 2 s", bayesian, _UNREACHED, trials, **loose
    )
    loose["threshold"] = THRESHOLD
    _against_bins(
        "published, with its threshold, tol=1e-4", "aim ≥ 1", linear, THRESHOLD, trials, **loose
    )

    right = rng.random(TRIALS) < choices(linear, *trials)
    table = pd.DataFrame({"clicks": stimuli, "duration": t, "right": right})
    columns = {"choice": "right", "per_trial": ["clicks", "duration"], "progress": False}
    fit, seconds = timed(partial(fp.fit, linear_model, table, LIMITS, **columns))
    ratio(f"seconds to fit five parameters, in {fit.evaluations} steps", seconds, "aim ≤ 10")

    longer = partial(choices, bayesian, *click_trials(rng, TRIALS // 10, stretch=10), tol=1e-4)
    ratio(
        "time for a tenth of the trials, each ten times as long",
        timed(longer)[1] / own,
        "aim about 1",
    )
    ratio(
        "MB for the Bayesian trials",
        peak_megabytes(partial(choices, bayesian, *trials, tol=1e-4)),
        "aim ≤ 500",
    )

    short, long = (timed(bead_run(rng, count))[1] for count in (299, 100_000))
    ratio("ms for 299 beads with reports", 1e3 * short, "aim ≤ 10")
    ratio(
        "time for each of 100,000 beads, against each of 299", long / short * 299 / 1e5, "aim ≤ 1"
    )
