"""N states: the solver's time beside the sampler's at equal error, and the hard cases."""

import multiprocessing
import resource
from itertools import combinations
from pathlib import Path

import numpy as np

import fpsolve as fp

from ..state_models import CYCLE, FOUR, LINE, LINE_OF_FOUR
from .timing import timed

TRIALS, FEW_TRIALS = 20_000, 4000  # the second where each takes long
DENSITY_TOL = 1e-2
symmetric = fp.MultiState.symmetric

#: Each world, and its threshold.
WORLDS = {
    "symmetric 2": (symmetric(2, 20), np.log(9)),
    "symmetric 3": (symmetric(3, 20), np.log(9)),
    "symmetric 4": (symmetric(4, 20), np.log(4)),
    "symmetric 5": (symmetric(5, 20), np.log(3)),
    "symmetric 6": (symmetric(6, 20), np.log(2)),
    "symmetric 7": (symmetric(7, 20), np.log(2)),
    "symmetric 8": (symmetric(8, 20), np.log(2)),
    "3, one channel": (LINE, 0.5),
    "3, cycle": (CYCLE, 1.0),
    "4, three channels": (FOUR, 1.0),
    "4, one channel": (LINE_OF_FOUR, 0.5),
}

STATIC = fp.MultiState([-2, 0, 3], np.zeros((3, 3)))
CHAIN = fp.MultiState([3.03, 6.56, 8.4, 9.69], np.eye(4, k=1) + np.eye(4, k=-1))
SLOW = fp.MultiState([1.47, 4.42, 5.61, 7.23], np.full((4, 4), 0.1))
#: Each hard case's question, its arguments, and its options.
HARD = {
    "3 static on one channel, θ = 2": ("free_response", (STATIC, 2), {}),
    "symmetric(3, 5), θ = 3.5": ("free_response", (symmetric(3, 5), 3.5), {}),
    "symmetric(6, 20), θ = ln 9": ("free_response", (symmetric(6, 20), np.log(9)), {}),
    "a chain of 4, θ = 1.65": ("free_response", (CHAIN, 1.65), {}),
    "4 with a wrong hazard": ("density", (SLOW,), {"observer": fp.Bayesian(3.68)}),
    "symmetric(8, 20), tol = 1e-4": ("interrogate", (symmetric(8, 20), 0.5), {"tol": 1e-4}),
}


def run(options):
    line = "  {:<31} {:<14} {:>9} {:>9} {:>14} {:>9} {:>5}".format
    print("  The sampler's time is scaled, as 1/error², until its standard error equals the")
    print("  solver's estimate, or tol. Below 1 the sampler wins. A density includes `stationary`.")
    print(line("world", "question", "solver s", "estimate", "× at estimate", "× at tol", "MB"))
    for name, (world, threshold) in WORLDS.items():
        questions = {"interrogate": (0.5,), "stationary": (), "free_response": (threshold,)}
        for question, arguments in questions.items():
            print(line(name, question, *_row(question, (world, *arguments), {}), ""), flush=True)
        if len(world.rates) > 2:
            print(line(name, "density", *_row("density", (world,), {}), ""), flush=True)
    # Each has a process of its own, as the peak of a process's memory is what can be measured.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, case in HARD.items():
            print(line(name, case[0], *pool.apply(_hard_row, case)), flush=True)


def _ask(module, question, arguments, options):
    if question == "density":
        return module.stationary(*arguments, **options).density
    return getattr(module, question)(*arguments, **options)


def _row(question, arguments, options):
    solved, seconds = timed(lambda: _ask(fp, question, arguments, options), 0.3)
    return _beside_sampler(question, arguments, options, solved, seconds, TRIALS)


def _hard_row(question, arguments, options):
    solved, seconds = timed(lambda: _ask(fp, question, arguments, options), 1e-9)
    megabytes = _peak_resident_megabytes()
    row = _beside_sampler(question, arguments, options, solved, seconds, FEW_TRIALS)
    return *row, f"{megabytes:.0f}"


def _peak_resident_megabytes():
    """From Linux's own count if there is one, as `getrusage` inherits the parent's peak there."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _beside_sampler(question, arguments, options, solved, seconds, trials):
    options = options | {"trials": trials, "seed": 0}
    tol = options.pop("tol", DENSITY_TOL if question == "density" else _default_tol(arguments[0]))
    try:
        sampled, sampler = timed(lambda: _ask(fp.sample, question, arguments, options), 0.1)
    except ValueError:  # too long a simulation
        ratios = ["refused"] * 2
    else:
        error = _density_error(sampled) if question == "density" else float(sampled.standard_error)
        ratios = [
            f"{sampler * (error / e) ** 2 / seconds:.3g}" for e in (solved.error_estimate, tol)
        ]
    return f"{seconds:.3f}", f"{solved.error_estimate:.0e}", *ratios


def _default_tol(world):
    n, alike = (
        len(world.rates),
        np.array_equal(world.means, world.means[0, 0] * np.eye(len(world.rates))),
    )
    return 1e-6 if n == 2 else 1e-3 if n == 3 or (n == 4 and alike) else 3e-3


def _density_error(sampled):
    """The largest standard error of a smoothed log ratio's density, relative to its peak."""
    worst = 0.0
    for i, j in combinations(range(len(sampled.p)), 2):
        gaps = sampled.y[:, i] - sampled.y[:, j]
        z = (gaps - gaps.mean()) / gaps.std()
        kernels = np.exp(-((3 * (z[:, None] - np.linspace(-3, 3, 19))) ** 2) / 2)
        means, squares = (sampled.p * sampled.weights @ each for each in (kernels, kernels**2))
        worst = max(worst, np.sqrt((squares - means**2).max() / len(z)) / means.max())
    return worst
