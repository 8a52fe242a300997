"""A sweep of about a minute on one worker and on two."""

import time

import numpy as np

import fpsolve as fp

from .timing import ratio


def point(m, leak):
    response = fp.free_response(fp.TwoState(m), lambda t: 3 * np.exp(-t), observer=fp.Leaky(leak))
    return {"accuracy": response.accuracy, "mean": response.mean()}


def run(options):
    grid = {"m": np.geomspace(1, 20, 30), "leak": np.linspace(0, 5, 25)}
    tables, seconds = [], []
    for n_jobs in (1, 2):
        start = time.perf_counter()
        tables.append(fp.sweep(point, grid, n_jobs=n_jobs))
        seconds.append(time.perf_counter() - start)
    ratio(
        f"two workers over one, which took {seconds[0]:.0f} s", seconds[0] / seconds[1], "aim: 1.6"
    )
    ratio(
        "largest difference between their numbers",
        (tables[0] - tables[1]).abs().max(axis=None),
        "aim: 0",
    )
