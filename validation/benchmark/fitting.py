"""Two fits to Roitman and Shadlen's (2002) first monkey, beside PyDDM's. Needs ``--roitman``."""

import time
import warnings

import numpy as np
import pandas as pd

import fpsolve as fp

from . import peers
from .timing import ratio

PLAIN = {"k": (0, 20), "b": (0.4, 3), "t0": (0, 0.5)}
LEAKY = {"k": (0, 20), "leak": (-5, 5), "b": (0.5, 10), "collapse": (0.1, 10), "t0": (0, 0.5)}
OWN_SHARE = 0.15  # of the time, which gives each of fpsolve's fits a few turns or more
LEAST_SECONDS = 20  # of PyDDM's, over which a short fit of its is repeated


def plain(coh, k, b, t0):
    world = fp.TwoState(k * coh, hazard=0, noise=1, prior=1)
    return fp.free_response(world, b, observer=fp.Leaky(0)).delayed(t0).with_lapses(0.02, until=2)


def leaky(coh, k, leak, b, collapse, t0):
    world = fp.TwoState(k * coh, hazard=0, noise=1, prior=1)
    response = fp.free_response(world, lambda t: b * np.exp(-collapse * t), observer=fp.Leaky(leak))
    return response.delayed(t0).with_lapses(0.02, until=2)


PYDDM = {
    plain: {"drift": lambda coh, k: k * coh, "bound": "b"},
    leaky: {
        "drift": lambda x, coh, k, leak: k * coh - leak * x,
        "bound": lambda t, b, collapse: b * np.exp(-collapse * t),
    },
}


def load(path):
    return pd.read_csv(path).query("monkey == 1 and 0.1 < rt < 1.65")


def log_likelihood(model, trials, parameters):
    return sum(
        model(coh, **parameters).logpdf(group.rt, "correct" if correct else "error").sum()
        for (coh, correct), group in trials.groupby(["coh", "correct"])
    )


def pyddm_fit(model, trials, limits, callback):
    pyddm = peers.pyddm()
    peer = pyddm.gddm(
        **PYDDM[model], noise=1, nondecision="t0", mixture_coef=0.02, T_dur=2,
        parameters=limits, conditions=["coh"],
    )  # fmt: skip
    sample = pyddm.Sample.from_pandas_dataframe(
        trials[["rt", "correct", "coh"]], rt_column_name="rt", choice_column_name="correct"
    )
    options = {"seed": 0, "disp": False, "callback": callback}
    with warnings.catch_warnings(action="ignore"):
        pyddm.fit_adjust_model(sample, peer, verbose=False, fitparams=options)
    own = {"B": "b", "nondectime": "t0"}  # it renames a parameter that stands alone
    found = zip(peer.get_model_parameter_names(), peer.get_model_parameters(), strict=True)
    return {own.get(name, name): float(value) for name, value in found}


def in_turns(model, trials, limits):
    """fpsolve's fit and its mean time, and PyDDM's optimum and time.

    A machine's speed drifts, so fpsolve's fit is repeated between PyDDM's generations.
    """
    fits, seconds, runs, start = [], [], 0, time.perf_counter()

    def take_a_turn(*_):
        now = time.perf_counter()
        if sum(seconds) <= OWN_SHARE * (now - start):
            fits.append(fp.fit(model, trials, limits, rt="rt", correct="correct"))
            seconds.append(time.perf_counter() - now)

    while (peer := time.perf_counter() - start - sum(seconds)) < LEAST_SECONDS:
        theirs, runs = pyddm_fit(model, trials, limits, take_a_turn), runs + 1
    return fits[0], np.mean(seconds), theirs, peer / runs


def run(options):
    if options.roitman is None:
        print("  skipped: give --roitman with the path of roitman_rts.csv, which comes with PyDDM")
        return
    trials = load(options.roitman)
    peers.pyddm()  # so that neither pays for an import
    fp.fit(plain, trials[:200], PLAIN, rt="rt", correct="correct")
    for model, limits, aim in ((plain, PLAIN, 15), (leaky, LEAKY, 50)):
        fit, own, theirs, peer = in_turns(model, trials, limits)
        print(f"\n{fit}\n  {fit.evaluations} evaluations in {own:.2f} s; PyDDM took {peer:.1f} s")
        print("  PyDDM's optimum:", {name: round(value, 4) for name, value in theirs.items()})
        gain = fit.log_likelihood - log_likelihood(model, trials, theirs)
        ratio(f"{model.__name__} model: log-likelihood above PyDDM's optimum", gain, "aim: 0")
        ratio(f"{model.__name__} model: times faster than PyDDM", peer / own, f"aim: {aim}")
        fit.plot().figure.savefig(options.output / f"fit-{model.__name__}.png", dpi=150)
