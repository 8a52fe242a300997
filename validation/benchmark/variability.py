"""Ratcliff's full model beside hddm-wfpt, and a threshold that depends on a regressor."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import fpsolve as fp

from .timing import ratio, timed

TRIALS, ERROR = 1000, 3e-6
LIMITS = {"v": (0, 4), "b": (0.6, 2), "k": (-0.5, 0.5), "t0": (0, 0.5)}
# The peer's error in its series, its steps or depth, whether it adapts, and its error in doing so.
SETTINGS = [(1e-7, n, False, 0) for n in (10, 16, 20, 24, 30)]
SETTINGS += [(1e-7, 10, True, error) for error in (1e-6, 1e-7, 3e-8)]


def ratcliff(t, upper):
    """Drift N(1, 1), thresholds ±1, a start within ±0.2, and a delay from 0.2 to 0.4."""
    world = fp.TwoState(stats.norm(1, 1), hazard=0, noise=1, prior=1)
    observer = fp.Leaky(0, start=stats.uniform(-0.2, 0.4))
    response = fp.free_response(world, 1, observer=observer).delayed(0.3, 0.2)
    densities = np.empty(len(t))
    densities[upper], densities[~upper] = (
        response.pdf(t[upper], "upper"),
        response.pdf(t[~upper], "lower"),
    )
    return densities


def regression(x, v, b, k, t0, leak=0):
    world = fp.TwoState(v, hazard=0, noise=1, prior=1)
    response = fp.free_response(world, b + k * x, observer=fp.Leaky(leak))
    return response.delayed(t0).with_lapses(0.02, until=5)


def regression_trials(leak):
    """Simulated in fifty groups of nearly equal x."""
    x, tables = np.sort(np.random.default_rng(0).uniform(-1, 1, TRIALS)), []
    for seed, part in enumerate(np.split(x, 50)):
        drawn = fp.sample.free_response(
            fp.TwoState(1.2, hazard=0, noise=1, prior=1), 1 + 0.3 * part.mean(),
            observer=fp.Leaky(leak), trials=len(part), seed=seed,
        )  # fmt: skip
        tables.append(drawn.delayed(0.3).to_frame().assign(x=part))
    return pd.concat(tables)


def run(options):
    _against_hddm()

    def seconds(model, trials, limits):
        return timed(lambda: fp.fit(model, trials, limits, rt="rt", correct="correct"), 3)[1]

    plain = seconds(regression, regression_trials(0), LIMITS)
    ratio("a regressor on the threshold, 1,000 trials: seconds", plain, "aim: 2")
    trials, fewer = regression_trials(1), {name: LIMITS[name] for name in ("v", "b", "t0")}
    leaky = seconds(partial(regression, leak=1), trials, LIMITS)
    without = seconds(partial(regression, leak=1, x=0, k=0), trials, fewer)
    print(f"  with a leak: {leaky:.2f} s, and {without:.2f} s without the regressor")
    ratio("with a leak: times the fit without the regressor", leaky / without, "aim: 5")


def _against_hddm():
    try:
        from hddm_wfpt import wfpt
    except ImportError:
        print("  Ratcliff's model: skipped, as hddm-wfpt is not installed")
        return
    rng = np.random.default_rng(0)
    t, upper = 0.25 + rng.gamma(2, 0.3, TRIALS), rng.random(TRIALS) < 0.8

    def peer(series, steps, adapts, quadrature):
        signed = np.where(upper, t, -t)
        return wfpt.pdf_array(
            signed, 1, 1, 2, 0.5, 0.2, 0.3, 0.2, series, 0, steps, steps, adapts, quadrature
        )

    truth, times = peer(1e-12, 14, True, 1e-11), []
    for setting in SETTINGS:
        found, seconds = timed(partial(peer, *setting))
        if np.abs(found - truth).max() <= ERROR * truth.max():
            times.append(seconds)
    found, seconds = timed(partial(ratcliff, t, upper))
    error = np.abs(found - truth).max() / truth.max()
    print(f"  Ratcliff's model: {seconds * 1e3:.0f} ms, within {error:.0e} of the peer's finest")
    ratio(f"times faster than hddm-wfpt at an error of {ERROR:g}", min(times) / seconds, "aim: 3")
