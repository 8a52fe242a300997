"""Is the error estimate for N states honest? Seeded random models, solved again more finely.

The finer solve has a few seconds' work. A model for which that gains too little is not judged.
"""

import warnings
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp
from fpsolve.numerics.refinement import WorkLimitError
from fpsolve.solve.states import resolution

from .checks import Check
from .state_models import random_world

#: States, question, models, and the tolerance of the solution that stands for the truth.
PLAN = [
    (3, "interrogate", 20, 1e-4),
    (3, "free_response", 10, 3e-4),
    (4, "interrogate", 3, 5e-4),
]


def problem(rng, n, question):
    world, options = random_world(rng, n), {}
    kind = rng.random() if n == 3 else 1
    if kind < 0.2:
        options["observer"] = fp.Bayesian(10 ** rng.uniform(-1, 0.5))
    elif kind < 0.4:
        options["given"] = fp.Schedule(rng.choice(n, 2, replace=False), [rng.uniform(0.1, 1)])
    if question == "interrogate":
        return world, np.sort(10 ** rng.uniform(-1.5, 0.7, 3)), options
    leader = world.prior.max()
    threshold = np.log(leader / (1 - leader)) + rng.uniform(0.5, 1.5)
    return world, threshold, options | {"deadline": 10.0}


def error_of(answer, truth, slack):
    """As the estimate means it: moments and densities count by 1/slack of their error."""
    if hasattr(answer, "times"):
        return np.abs(answer.accuracy - truth.accuracy).max()
    outcomes = ["correct", "error", *range(len(answer.world.rates))]
    with warnings.catch_warnings(action="ignore"):  # of the logarithms of tiny probabilities
        errors = [abs(answer.probability(o) - truth.probability(o)) for o in outcomes]
    if truth.probability() > 0.05:
        errors += [abs(answer.mean() / truth.mean() - 1) / slack]
        errors += [abs(answer.std() / truth.std() - 1) / slack]
    if not rough(answer) and not rough(truth):
        t = truth.ppf(np.linspace(0.002, 0.98, 60))
        errors += [np.abs(answer.cdf(t) - truth.cdf(t)).max()]
        errors += [np.abs(answer.pdf(t) - truth.pdf(t)).max() / truth.pdf(t).max() / slack]
    return max(errors)


def rough(answer):
    """Whether a free response warns that its pdf misses the tolerance."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fp.ToleranceWarning)
        if hasattr(answer, "pdf"):
            answer.pdf(1)
    return bool(caught)


def study(n, question, count, fine):
    """Yield each model's estimate, its error, whether its pdf warns, and whether it warned."""
    ask = getattr(fp, question)
    for k in range(count):
        world, argument, options = problem(
            np.random.default_rng([n, len(question), k]), n, question
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fp.ToleranceWarning)
            answer = ask(world, argument, **options)
            warned = bool(caught)
            with patch.dict(resolution._WORK, {2: 4e9, 3: 8e9}):
                try:
                    tol = min(fine, answer.error_estimate / 3)
                    truth = ask(world, argument, tol=tol, **options)
                except WorkLimitError:
                    truth = answer
        error = error_of(answer, truth, 10 if n == 3 else 10 / 3)
        if truth.error_estimate > answer.error_estimate / 1.5:  # no better solve was in reach
            error = np.nan
        yield answer.error_estimate, error, rough(answer), warned


def checks(folder):
    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    for n, question, count, fine in PLAN:
        estimate, error, spiked, warned = np.transpose(list(study(n, question, count, fine)))
        name = f"{count} random worlds of {n} states, {question}"
        yield Check(
            f"{name}: error/estimate", "finer solve", "largest", np.nanmax(error / estimate), 1
        )
        judged = np.isfinite(error).mean()
        yield Check(f"{name}: judged", "finer solve", "share", judged, low=0.6)
        yield Check(f"{name}: warnings", "default tol", "share", warned.mean(), 0.05)
        if question == "free_response":
            yield Check(f"{name}: pdf warns", "default tol", "share", spiked.mean(), 0.2)
        ax.loglog(estimate, np.maximum(error, 1e-8), "o", markersize=4, label=f"{n}, {question}")
    ax.plot([1e-6, 3e-3], [1e-6, 3e-3], color="0.5", linewidth=0.8)
    ax.set(xlabel="error estimate", ylabel="error")
    ax.legend(frameon=False)
    figure.savefig(folder / "states_honesty.png", dpi=150)
    plt.close(figure)
