"""N states: the solver's time beside the sampler's at equal error."""

import numpy as np

import fpsolve as fp

from ..state_models import CYCLE, FOUR, LINE, LINE_OF_FOUR
from .timing import timed

TRIALS = 20_000
symmetric = fp.MultiState.symmetric

#: Each world, its threshold if the solver takes one, and the time aimed at.
WORLDS = {
    "symmetric 2": (symmetric(2, 20), np.log(9), "ms"),
    "symmetric 3": (symmetric(3, 20), np.log(9), "0.5 s"),
    "symmetric 4": (symmetric(4, 20), np.log(4), "0.5 s"),
    "symmetric 5": (symmetric(5, 20), np.log(3), "10 s"),
    "symmetric 6": (symmetric(6, 20), np.log(2), "10 s"),
    "symmetric 7": (symmetric(7, 20), None, "10 s"),
    "symmetric 8": (symmetric(8, 20), None, "10 s"),
    "3, one channel": (LINE, 0.5, "2 s"),
    "3, cycle": (CYCLE, 1.0, "2 s"),
    "4, three channels": (FOUR, 1.0, "20 s"),
    "4, one channel": (LINE_OF_FOUR, 0.5, "20 s"),
}


def run(options):
    line = "  {:<18} {:<14} {:>9} {:>6} {:>9} {:>13} {:>13}".format
    print("  The sampler's time is scaled, as 1/error², until its standard error of the accuracy")
    print("  equals the solver's estimate, or the default tol. Below 1 the sampler wins.")
    print(line("world", "question", "solver s", "aim", "estimate", "× at estimate", "× at tol"))
    for name, (world, threshold, aim) in WORLDS.items():
        n = len(world.rates)
        tol = 1e-6 if n == 2 else 1e-3 if n == 3 or name == "symmetric 4" else 3e-3
        questions = {"interrogate": (0.5,), "stationary": (), "free_response": (threshold,)}
        for question, arguments in questions.items():
            if None not in arguments:
                solver, error, cost = _measure(question, world, arguments)
                ratios = (f"{cost / e**2 / solver:.3g}" for e in (error, tol))
                print(
                    line(name, question, f"{solver:.3f}", aim, f"{error:.0e}", *ratios), flush=True
                )


def _measure(question, world, arguments):
    """The solver's time and error, and the sampler's time × variance."""
    solved, solver = timed(lambda: getattr(fp, question)(world, *arguments), 0.2)
    ask = getattr(fp.sample, question)
    sampled, sampler = timed(lambda: ask(world, *arguments, trials=TRIALS, seed=0), 0.05)
    return solver, solved.error_estimate, sampler * float(sampled.standard_error) ** 2
