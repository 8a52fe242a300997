"""m = 5 at 200 times from 0.01 to 2, from a cold model: fpsolve, SciPy, PyDDM and the sampler."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp
from fpsolve.results.style import COLOURS

from .. import finite_difference as fd
from ..cases import collapsing
from . import peers
from .timing import peak_megabytes, ratio, timed

M = 5
TIMES = np.linspace(0.01, 2, 200)
TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8)
TRIALS = (1_000, 10_000, 100_000)


def accuracy(tol=None, times=TIMES):
    return fp.interrogate(fp.TwoState(M), times, tol=tol).accuracy


def pdf(tol=None, threshold=2, times=TIMES):
    return fp.free_response(fp.TwoState(M), threshold, tol=tol).pdf(times, "correct")


def frontier(work, settings, truth, scale=1.0):
    """Each setting's (error, seconds), keeping those that nothing faster beats."""
    points = []
    for setting in settings:
        found, seconds = timed(lambda setting=setting: work(*np.atleast_1d(setting).tolist()))
        points.append((np.abs(found - truth).max() / scale, seconds))
    return np.array(
        [p for p in sorted(points) if not any(e < p[0] and s < p[1] for e, s in points)]
    )


def run(options):
    model = fd.Model(fp.TwoState(M), fp.Bayesian())
    curve = fd.interrogate(model, TIMES[0], len(TIMES), 401)[0]
    fixed = fd.free_response(model, -2, 2, TIMES[0], len(TIMES), 201)[3][:, 0]
    moving = fd.moving_response(model, collapsing, lambda t: -collapsing(t), TIMES, 121)[:, 0]
    _against_scipy(curve)
    grids = [
        (0.02, 0.005),
        (0.005, 0.005),
        (0.01, 1e-3),
        (0.005, 3e-4),
        (0.005, 1e-4),
        (0.002, 1e-4),
    ]
    grids += [(0.001, 1e-4), (0.002, 5e-5), (0.001, 5e-5), (0.001, 2e-5)]

    def responses(threshold, truth):
        def sampler(trials):
            drawn = fp.sample.free_response(fp.TwoState(M), threshold, trials=trials, seed=0)
            return drawn.pdf(TIMES, "correct")

        return {
            "fpsolve": frontier(lambda tol: pdf(tol, threshold), TOLERANCES, truth, truth.max()),
            "PyDDM": frontier(
                lambda *grid: peers.pyddm_pdf(M, threshold, TIMES, *grid), grids, truth, truth.max()
            ),
            "sampler": frontier(sampler, TRIALS, truth, truth.max()),
        }

    panels = {
        "accuracy curve": {
            "fpsolve": frontier(accuracy, TOLERANCES, curve),
            "PyDDM": frontier(
                lambda *grid: peers.pyddm_accuracy(M, TIMES, *grid), grids[:4], curve
            ),
            "sampler": frontier(
                lambda n: fp.sample.interrogate(fp.TwoState(M), TIMES, trials=n, seed=0).accuracy,
                TRIALS,
                curve,
            ),
            "SciPy BDF": frontier(
                lambda cells, rtol: peers.scipy_accuracy(M, TIMES, int(cells), rtol),
                [(80, 1e-3), (300, 1e-4), (600, 1e-5), (1200, 1e-6), (2400, 1e-6), (9600, 1e-8)],
                curve,
            ),
        },
        "response density, fixed threshold": responses(2, fixed),
        "response density, collapsing threshold": responses(collapsing, moving),
    }
    _collapsing(panels["response density, collapsing threshold"]["PyDDM"], moving)
    _scaling()
    _draw(panels, options.output / "benchmark.png")


def _against_scipy(truth):
    # Turn by turn, so that a busy spell on the machine falls on all three alike.
    works = (lambda: peers.scipy_accuracy(M, TIMES, 1200, 1e-6), accuracy, pdf)
    baseline, curve, response = np.min(
        [[timed(work, 0.3)[1] for work in works] for _ in range(5)], axis=0
    )
    errors = [np.abs(work() - truth).max() for work in works[:2]]
    print(f"  SciPy's BDF: {baseline * 1e3:.0f} ms, error {errors[0]:.1e}")
    print(f"  fpsolve: {curve * 1e3:.1f} ms, error {errors[1]:.1e}")
    print(f"  free response: {response * 1e3:.1f} ms")
    ratio("accuracy curve: times faster than SciPy's BDF", baseline / curve, "aim: 55")
    ratio(
        "free response with its density: times faster than that baseline",
        baseline / response,
        "aim: 33",
    )


def _collapsing(pyddm, truth):
    found, seconds = timed(lambda: pdf(1e-4, collapsing))
    default, default_seconds = timed(lambda: peers.pyddm_pdf(M, collapsing, TIMES, 0.005, 0.005))
    reaching = pyddm[pyddm[:, 0] <= 1e-3]
    error, slow = reaching[reaching[:, 1].argmin()] if len(reaching) else pyddm[0]
    own_error, default_error = (np.abs(x - truth).max() / truth.max() for x in (found, default))
    print(f"  collapsing threshold, tol=1e-4: {seconds * 1e3:.0f} ms, error {own_error:.1e}")
    ratio(f"times faster than PyDDM at error {error:.1e}", slow / seconds, "aim: 10")
    ratio(
        f"times faster than PyDDM's default grid, error {default_error:.1e}",
        default_seconds / seconds,
        "aim: 1",
    )
    costs = [timed(lambda tol=tol: pdf(tol, collapsing))[1] for tol in (1e-3, 1e-6)]
    ratio("collapsing threshold: cost of tol=1e-6 over 1e-3", costs[1] / costs[0])


def _scaling():
    def seconds(work):
        return timed(work)[1]

    def schedule(switches):
        given = fp.Schedule(
            [(-1) ** k for k in range(switches + 1)], 0.2 * np.arange(1, switches + 1)
        )
        return seconds(lambda: fp.interrogate(fp.TwoState(M), 0.2 * switches + 0.1, given=given))

    def importing(statement):
        return timed(lambda: subprocess.run([sys.executable, "-c", statement], check=True), 2)[1]

    many = np.linspace(0.01, 2, 2000)
    for name, work in (("accuracy", accuracy), ("free response", pdf)):
        base = seconds(work)
        ratio(
            f"{name}: cost of ten times the times",
            seconds(lambda w=work: w(times=many)) / base,
            "aim: 2",
        )
        ratio(
            f"{name}: cost of ten times the horizon",
            seconds(lambda w=work: w(times=many[::10] * 10 - 0.09)) / base,
            "aim: 2",
        )
        ratio(f"{name}: peak memory, MB", peak_megabytes(work), "aim: 50")
    ratio("cost of 200 known switches over 20", schedule(200) / schedule(20), "aim: 10")
    scipy = importing("import scipy.linalg, scipy.special")
    ratio("import fpsolve over scipy.linalg and scipy.special", importing("import fpsolve") / scipy)


def _draw(panels, path):
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained", sharey=True)
    for ax, (title, solvers) in zip(axes, panels.items(), strict=True):
        for (name, points), colour, marker in zip(solvers.items(), COLOURS, "osD^", strict=False):
            ax.loglog(*points.T, marker=marker, color=colour, label=name)
        ax.set(title=title, xlabel="largest error")
        ax.invert_xaxis()
    axes[0].set_ylabel("seconds")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=130)
    plt.close(figure)
