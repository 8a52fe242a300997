"""A continuum: how a step scales, `noise_free` beside `solve_ivp`, and the time of `track`."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import fpsolve as fp
from fpsolve.numerics.space.panels import Panels
from fpsolve.solve.continuum.path import PathEpoch, march

from ..continuum import GENERAL, SPAN, SWITCH
from ..continuum_truths import gauss
from .timing import peak_megabytes, ratio, timed

TIME = 1.1


def run(options):
    scaling()
    for error in (1e-6, 1e-9):
        ours, theirs = beside_solve_ivp(0.2, error)
        ratio("  fpsolve / the fastest of them", ours / theirs, "at most 3")
        ours, theirs = beside_solve_ivp(0.01, error)
        ratio("  the fastest of them / fpsolve", theirs / ours, "at least 10")
    times = np.append(np.linspace(0, 3, 100), np.inf)
    for name, world in (("uniform", fp.Continuum(SPAN, noise=0.2)), ("kernel", GENERAL)):
        result, seconds = timed(partial(fp.track, world, times, observer=fp.DeltaRule(3)))
        ratio(f"track at 101 times, {name}: seconds", seconds, "about 1")
        ratio(f"its stationary density, {name}: seconds", timed(partial(result.density, np.inf))[1])
    sharp = fp.track(fp.Continuum(SPAN, noise=0.01), np.inf, observer=fp.DeltaRule(1))
    seconds = timed(partial(sharp.density, np.inf))[1]
    ratio("its stationary density at noise 0.01 and rate 1: seconds", seconds, "at most 5")
    seconds = timed(lambda: fp.noise_free(GENERAL, SWITCH, TIME))[1]
    ratio("noise_free with a kernel: seconds", seconds)


def scaling():
    world = fp.Continuum(SPAN, noise=0.2)
    epochs = [PathEpoch(0.3, np.array([0.5, 1.0]), 1.0)]

    def step(n):
        return partial(march, world, epochs, Panels(np.linspace(-1, 1, n // 10 + 1), 10))

    def recursion(n):
        return partial(fp.infer, world, world.log_likelihood([0.03] * 20, 0.1, nodes=n), 0.1)

    for name, make in (("noise_free", step), ("infer", recursion)):
        costs = {}
        for n in (1000, 10_000, 100_000):
            work = make(n)
            result, seconds = timed(work)
            nodes = np.shape(getattr(result, "states", result))[-1]
            costs[n] = np.array([seconds, peak_megabytes(work)]) * n / nodes
        for few, many in pairwise(costs):
            for what, factor in zip(("time", "memory"), costs[many] / costs[few], strict=True):
                ratio(f"{name}, {many:,} nodes / {few:,}: {what}", factor, "at most 15")


def log_form(noise, theta, weights, method, rtol):
    """The posterior mean, from the paper's equation ``dx/dt = g + ∫ (ε e^(x′ − x) − ε) dθ′``."""

    def slope(t, x, g):
        return g + (weights @ np.exp(x)) / 2 * np.exp(-x) - 1

    def jacobian(t, x, g):
        matrix = np.outer(np.exp(-x), weights * np.exp(x)) / 2
        return matrix - np.diag(matrix.sum(axis=1))

    x = np.zeros(len(theta))
    extra = {"jac": jacobian} if method in ("LSODA", "BDF") else {}
    for state, interval in zip(SWITCH.states, pairwise([0, *SWITCH.switches, TIME]), strict=True):
        g = -((theta - state) ** 2) / (2 * noise**2)
        with np.errstate(all="ignore"):
            x = solve_ivp(slope, interval, x, method, args=(g,), rtol=rtol, atol=rtol, **extra).y[
                :, -1
            ]
        x = x - x.max()
    masses = weights * np.exp(x)
    return masses @ theta / masses.sum()


def quadratures(noise):
    """Ever larger rules: one Gauss rule for a broad posterior, and graded ones for a narrow one."""
    if noise >= 0.1:
        return [gauss(SPAN, n) for n in range(8, 100, 4)]
    near = noise * np.array([-20, -4, 0, 4, 20])
    edges = np.unique([*SPAN, *np.add.outer(SWITCH.states, near).ravel()])
    return [gauss(edges, order) for order in range(3, 30)]


def beside_solve_ivp(noise, error):
    """Our time and theirs; they get the smallest rule and the loosest tolerance that will do."""

    def solve():
        return fp.noise_free(fp.Continuum(SPAN, noise=noise), SWITCH, TIME, tol=error).mean[0]

    rules = quadratures(noise)
    exact = log_form(noise, *rules[-1], "LSODA", 1e-13)
    rule = next(r for r in rules if abs(log_form(noise, *r, "LSODA", 1e-12) - exact) < error / 2)
    mean, ours = timed(solve)
    ratio(
        f"noise {noise}, to {error:.0e}: fpsolve (off by {abs(mean - exact):.0e}), ms", 1e3 * ours
    )
    theirs = []
    for method in ("RK45", "DOP853", "LSODA", "BDF"):
        for rtol in 10.0 ** -np.arange(3, 14):
            work = partial(log_form, noise, *rule, method, rtol)
            if abs(work() - exact) <= error:
                theirs.append(timed(work)[1])
                ratio(f"  {method} on {len(rule[0])} nodes, ms", 1e3 * theirs[-1])
                break
    return ours, min(theirs)
