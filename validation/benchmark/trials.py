"""Trials that each have their own stimulus, against a solve for each."""

from functools import partial

import numpy as np

import fpsolve as fp

from ..experiments import fit_reversals, random_trials, reversal_trials
from .peers import pyddm_trial
from .timing import peak_megabytes, ratio, timed

TRIALS, PEER_TRIALS = 3000, 30
DRIFTS = 0.8, -0.4
WORLD = fp.TwoState(DRIFTS, noise=1)
#: The threshold, the leak, the tolerance, and the ratio to PyDDM that is aimed at.
RESPONSES = {
    "thresholds ±1.5": (1.5, 0.5, None, 100),
    "thresholds ±(1.5 − 0.3t), no leak": (lambda t: 1.5 - 0.3 * t, 0, None, 60),
    "thresholds ±1.5·exp(−0.3t), tol=1e-4": (lambda t: 1.5 * np.exp(-0.3 * t), 0.5, 1e-4, 10),
}


def log_densities(threshold, leak, tol, given, t):
    found = fp.free_response(WORLD, threshold, observer=fp.Leaky(leak), given=given, tol=tol)
    return found.logpdf(t, "upper")


def choices(given, t):
    return fp.interrogate(WORLD, t, given=given).p_upper


def _each(solve, given, t, count=PEER_TRIALS):
    return np.array([solve(*trial) for trial in zip(given[:count], t, strict=False)])


def _report(name, own, peer, errors, aim):
    own, peer = own / TRIALS, peer / PEER_TRIALS
    print(f"  {name}: {own * 1e6:.0f} µs a trial against {peer * 1e3:.1f} ms; {errors}")
    ratio("  times faster", peer / own, f"aim {aim}")


def run(options):
    rng = np.random.default_rng(0)
    given, t = random_trials(rng, TRIALS)
    for name, (threshold, leak, tol, aim) in RESPONSES.items():
        logs, own = timed(partial(log_densities, threshold, leak, tol, given, t), budget=2)
        solve = partial(pyddm_trial, DRIFTS, leak, threshold)
        theirs, peer = timed(partial(_each, solve, given, t), budget=1)
        truth = np.exp(_each(partial(log_densities, threshold, leak, 1e-8), given, t, 3))
        errors = [np.abs(found[:3] - truth).max() for found in (np.exp(logs), theirs)]
        _report(name, own, peer, "errors {:.0e} and PyDDM's {:.0e}".format(*errors), aim)

    found, own = timed(partial(choices, given, t))
    singles, peer = timed(partial(_each, choices, given, t))
    difference = f"they differ by {np.abs(found[:PEER_TRIALS] - singles).max():.0e}"
    _report("interrogation, against single solves", own, peer, difference, 200)

    busy = random_trials(rng, TRIALS, switches=59)
    ratio("time for ten times the epochs", timed(partial(choices, *busy))[1] / own, "aim ≤ 10")
    fit, seconds = timed(partial(fit_reversals, reversal_trials(TRIALS, 0)))
    ratio(f"seconds to fit reversal trials, in {fit.evaluations} steps", seconds, "aim ≤ 15")

    def a_million():
        log_densities(1.5, 0.5, 1e-3, *random_trials(rng, 1_000_000))

    ratio(
        "MB for a million trials, their schedules included", peak_megabytes(a_million), "aim ≤ 1000"
    )
