"""The order of convergence in space and in time, measured on the solver's own parts."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

from fpsolve.numerics.space.chain import discretise
from fpsolve.numerics.space.extrapolation import extrapolate
from fpsolve.numerics.space.grid import Hierarchy
from fpsolve.numerics.time import radau
from fpsolve.numerics.time.curve import POINTS
from fpsolve.numerics.time.system import System
from fpsolve.results.style import COLOURS

from .checks import Check

NO_EXCHANGE = np.zeros((1, 1))


def matrix(chain):
    """A chain's generator, written out."""
    shape = chain.exit.shape
    return chain.apply(np.eye(chain.exit.size).reshape(-1, *shape)).reshape(chain.exit.size, -1).T


def space_errors(cells, levels, central=False):
    """The error in P(y > 0) for dy = (1 − y) dt + dW at t = 1/2, on an uneven grid."""
    grids = Hierarchy(np.sinh(np.linspace(-2.2, 2.2, cells + 1)), levels)
    drift = (1 - grids.faces)[:, None]
    chain = discretise(
        grids, drift, lambda y: 0.5, NO_EXCHANGE, np.full(drift.shape, central), (False, False)
    )
    masses = expm(matrix(chain) / 2) @ (grids.nodes == grids.base[cells // 2])
    above = grids.totals((masses * grids.share_above(0))[:, None])[:, 0]
    truth = ndtr(-np.expm1(-0.5) / np.sqrt(-np.expm1(-1) / 2))
    return abs((extrapolate(above)[0] if levels > 1 else above[0]) - truth)


def time_error(steps, varying):
    """The stepper's error on a small chain whose rates, if `varying`, share a factor of time.

    Such generators commute, so the exact solution is still a matrix exponential.
    """
    grids = Hierarchy(np.linspace(-2, 2, 9), 1)
    drift = np.add.outer(-grids.faces / 4, [3, -3])
    central = np.ones(drift.shape, bool)

    def chain(factor):
        return discretise(
            grids,
            factor * drift,
            lambda y: factor * 0.05,
            np.zeros((2, 2)),
            central,
            (False, False),
        )

    def generator(start, step):
        return chain(1 + np.sin(3 * (start + step * POINTS))[:, None, None] / 2)

    system = System(
        grids, generator if varying else chain(1.0), lambda _, m: m, 1.0, np.zeros(1, bool)
    )
    masses = np.outer(grids.nodes == 0, [0.5, 0.5])
    truth = expm(matrix(chain(1.0)) * (4 + varying * (1 - np.cos(12)) / 6)) @ masses.ravel()
    for k in range(steps):
        masses = radau.step(system, masses, 4 * k / steps, 4 / steps)[0][-1]
    return np.abs(masses.ravel() - truth).max()


def studies():
    """Each study's name, expected order, sizes and errors."""
    cells, steps = np.array([32, 48, 64]), np.array([8, 11, 14])
    yield "space: Scharfetter–Gummel", 2, cells, [space_errors(n, 1) for n in cells]
    yield "space: central", 2, cells, [space_errors(n, 1, True) for n in cells]
    yield "space: two levels", 4, cells, [space_errors(n, 2) for n in cells]
    yield "space: three levels", 6, cells, [space_errors(n, 3) for n in cells]
    yield "time: constant coefficients", 13, steps, [time_error(n, False) for n in steps]
    yield "time: varying coefficients", 13, steps, [time_error(n, True) for n in steps]


def order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def checks(folder):
    figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    for (name, expected, sizes, errors), colour in zip(studies(), COLOURS, strict=False):
        measured = order(sizes, errors)
        ax.loglog(sizes, errors, "o-", color=colour, label=f"{name}: {measured:.1f}")
        yield Check(
            f"order in {name}", "closed form", "order", measured, 1.15 * expected, 0.85 * expected
        )
    ax.set(xlabel="cells or steps", ylabel="error")
    ax.set_xticks([8, 16, 32, 64], labels=[8, 16, 32, 64])
    ax.set_xticks([], minor=True)
    figure.legend(frameon=False, loc="outside right center", title="measured order")
    figure.savefig(folder / "convergence.png", dpi=150)
    plt.close(figure)
