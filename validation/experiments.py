"""Simulated experiments in which every trial has its own stimulus, and closed forms for them."""

import numpy as np
import pandas as pd
from scipy.special import exprel, ndtr

import fpsolve as fp

TRUTH = {"k": 20.0, "hazard": 0.8, "lapse": 0.06}
LIMITS = {"k": (0.1, 50), "hazard": (0.01, 10), "lapse": (0, 0.5)}
_REVERSALS = 2.0  # per second: the observer assumes fewer


def random_trials(rng, count, switches=5, duration=(1.6, 2.4), strengths=None):
    """Schedules with switches at uniform times, and each one's duration."""
    durations = rng.uniform(*duration, count)
    schedules = [
        fp.Schedule(
            rng.choice([-1, 1]),
            np.sort(rng.uniform(0, t, switches)),
            strengths and rng.uniform(*strengths, switches + 1),
        )
        for t in durations
    ]
    return schedules, durations


def linear_p_upper(world, observer, schedule, t, readout):
    """A leaky observer's belief is Gaussian along any schedule."""
    edges = np.minimum([0, *schedule.switches, np.inf], t)
    state, lengths = (1 - np.array(schedule.states)) // 2, np.diff(edges)
    drift = observer.gain * np.array(world.drift)[state] * (schedule.strengths or 1)
    variance = (observer.gain * np.array(world.noise)[state]) ** 2 + observer.internal_noise**2

    def remembered(rate):
        return lengths * exprel(-rate * lengths) * np.exp(rate * (edges[1:] - t))

    mean = (observer.start or 0) * np.exp(-observer.leak * t) + drift @ remembered(observer.leak)
    spread = np.sqrt(variance @ remembered(2 * observer.leak) + readout.noise**2)
    return (1 - readout.lapse) * ndtr((mean - readout.criterion) / spread) + readout.lapse / 2


def reversal_model(stimulus, duration, k, hazard, lapse):
    answer = fp.interrogate(fp.TwoState(k), duration, observer=fp.Bayesian(hazard), given=stimulus)
    return answer.with_lapses(lapse)


def reversal_trials(count, seed):
    """A dots-reversal experiment, with the choices of a sampled observer."""
    rng, world = np.random.default_rng(seed), fp.TwoState(TRUTH["k"], _REVERSALS)
    duration = rng.uniform(0.3, 2.5, count)
    stimulus = fp.sample.schedules(world, duration, seed=rng)
    observer, readout = fp.Bayesian(TRUTH["hazard"]), fp.Readout(lapse=TRUTH["lapse"])
    drawn = fp.sample.interrogate(
        world, duration, observer=observer, given=stimulus, readout=readout, trials=1, seed=rng
    )
    return pd.DataFrame({"stimulus": stimulus, "duration": duration, "right": drawn.p_upper})


def fit_reversals(trials):
    return fp.fit(
        reversal_model, trials, LIMITS, choice="right", per_trial=["stimulus", "duration"]
    )
