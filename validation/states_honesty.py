"""Is the error estimate for N states honest? Seeded random worlds, each against its own truth.

No truth uses a lattice. Each comes with a `doubt` of its own, and an error counts beyond that.
Moments and pdfs count by 1/slack of their error, as in the estimate.
"""

import re
import warnings
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

import fpsolve as fp
from fpsolve.numerics.refinement import WorkLimitError
from fpsolve.results.choices import joint_of

from . import state_truths as truths
from .checks import Check
from .state_models import random_world, static_accuracy

symmetric = fp.MultiState.symmetric
CLOSED_FORM = 1e-5  # the doubt of a quadrature, or of the two-state solver
NEVER = 1e-9  # a rate of switching
STANDARD_ERRORS = 4.5  # the doubt of a simulation: one false alarm in 1e5 entries


class Verdict(NamedTuple):
    estimate: float
    error: float
    doubt: float = CLOSED_FORM

    @property
    def ratio(self):
        return max(self.error - self.doubt, 0) / self.estimate


def _worst(estimate, errors, doubts):
    errors, doubts = (each.ravel() for each in np.broadcast_arrays(np.abs(errors), doubts))
    k = np.argmax(errors / (estimate + doubts))
    return Verdict(estimate, errors[k], doubts[k])


def _decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def _summary(joint):
    """Each entry of (…, true state, choice) tables, each choice's probability, and the accuracy."""
    entries = joint.reshape(*joint.shape[:-2], -1)
    return np.concatenate([entries, joint.sum(axis=-2), joint.trace(0, -2, -1)[..., None]], axis=-1)


def _of_choices(answer, truth, doubt=CLOSED_FORM):
    found = _summary(joint_of(answer))
    found[..., -1] = answer.accuracy  # which need not come from the same solve
    return _worst(answer.error_estimate, found - truth, doubt)


def _slack(world):
    return 10 if len(world.rates) == 3 else 10 / 3


def _static_world(rng, n, rate):
    means, prior = random_world(rng, n).means, rng.dirichlet([3] * n)
    return fp.MultiState(means, np.full((n, n), rate), prior=prior)


def _hardly(rng):
    """Mostly a rate too slow to matter, which keeps a world from the solver's own closed form."""
    return NEVER * (rng.random() < 0.75)


def _leaky_problem(rng, n):
    history = fp.Schedule(rng.choice(n, 3), np.sort(rng.uniform(0.05, 1, 2)))
    return random_world(rng, n), _decades(rng, -0.5, 0.8), history


def static_choices(rng, n):
    world, times = _static_world(rng, n, _hardly(rng)), _decades(rng, -1.7, 0.5, 2)
    truth = np.array([truths.static_joint(world, t) for t in times])
    return _of_choices(fp.interrogate(world, times), _summary(truth))


def static_symmetric(rng, n):
    drift, times = _decades(rng, 0, 1.3), _decades(rng, -1.7, 0, 2)
    found = fp.interrogate(symmetric(n, drift, _hardly(rng)), times)
    errors = found.accuracy - [static_accuracy(n, drift, t) for t in times]
    return _worst(found.error_estimate, errors, 100 * NEVER)


def leaky_choices(rng, n):
    (world, leak, history), times = _leaky_problem(rng, n), rng.uniform(0.05, 1.5, 2)
    truth = np.array([truths.leaky_joint(world, t, leak, history) for t in times])
    found = fp.interrogate(world, times, observer=fp.Leaky(leak), given=history)
    return _of_choices(found, _summary(truth))


def gaussian_density(rng, n):
    t = _decades(rng, -1.3, 0)
    if rng.random() < 0.5:
        world = _static_world(rng, n, 0)
        found, truth = fp.interrogate(world, t), truths.static_beliefs(world, t)
    else:
        world, leak, history = _leaky_problem(rng, n)
        found = fp.interrogate(world, t, observer=fp.Leaky(leak), given=history)
        truth = truths.leaky_beliefs(world, t, leak, history)
    density = found.density(t)
    return Verdict(density.error_estimate, truths.gaussian_density_error(density, *truth), 0)


def _pair(rng):
    hazards = tuple(_decades(rng, -0.7, 0.4, 2))
    return fp.TwoState(_decades(rng, 0.3, 1.3), hazards, prior=rng.uniform(0.25, 0.6))


def product_choices(rng, n):
    pair, t = (_pair(rng), _pair(rng)), _decades(rng, -1, 0.3) if rng.random() < 0.5 else None
    ask = fp.stationary if t is None else lambda world: fp.interrogate(world, t)
    world = truths.product_world(*pair)
    shares = truths.occupancy(world, t or 1e3)[:, None]
    truth = shares * np.kron(*(ask(each).confusion for each in pair))
    return _of_choices(ask(world), _summary(truth))


def lumped_responses(rng, n):
    """The alike states never reach the threshold, as none holds more than 2/3 of their share."""
    pair, threshold = _pair(rng), rng.uniform(1, 2.5)
    prior, inflow = (shares / shares.sum() for shares in rng.uniform(1, 2, (2, n - 1)))
    world = truths.lumped_world(pair, prior, inflow, _decades(rng, -1, 0.5))
    found, truth = fp.free_response(world, threshold), fp.free_response(pair, (-np.inf, threshold))
    t = truth.ppf(np.linspace(0.002, 0.99, 60))
    shapes = [found.mean() / truth.mean() - 1, found.std() / truth.std() - 1]
    errors = [found.probability(0) - 1, found.accuracy - truth.accuracy]
    if not is_rough(found):
        errors += [*found.cdf(t) - truth.cdf(t)]
        shapes += [*(found.pdf(t) - truth.pdf(t)) / truth.pdf(t).max()]
    errors = np.append(errors, np.divide(shapes, _slack(world)))
    return _worst(found.error_estimate, errors, CLOSED_FORM)


def _threshold(rng, world):
    leader = world.prior.max()
    return np.log(leader / (1 - leader)) + rng.uniform(0.5, 1.5)


def identity(rng, n):
    """With a layer for each true state, the solver does not know that accuracy is the posterior."""
    world = random_world(rng, n)
    threshold, nearly = _threshold(rng, world), fp.Bayesian(gain=1 + 1e-12)
    found = fp.free_response(world, threshold, observer=nearly, deadline=5)
    error = found.probability("correct") - expit(threshold) * found.probability()
    return Verdict(found.error_estimate, abs(error), 0)


def line_responses(rng, n):
    means = np.cumsum(rng.uniform(1, 2.5, n)) * _decades(rng, -0.3, 0.5)
    world = fp.MultiState(means, np.zeros((n, n)), prior=rng.dirichlet([8] * n))
    threshold, end = max(_threshold(rng, world), 0.7), 6 / np.diff(means).min() ** 2
    found = fp.free_response(world, threshold, deadline=end)
    (edges, coarse), (_, fine) = (
        truths.line_responses(world, threshold, end, k) for k in (250, 500)
    )
    coarse, fine = coarse.cumsum(axis=0), fine.cumsum(axis=0)[1::2]
    cdfs = np.transpose([found.cdf(edges[1:], state) for state in range(n)])
    # The truth is of first order, so it is extrapolated, and half that step is a generous doubt.
    doubt = np.abs(fine - coarse).max() / 2
    return _worst(found.error_estimate, cdfs - (2 * fine - coarse), doubt)


def lumped_choices(rng, n):
    """Twins share the choices of one state of a pair. The observer has a leak."""
    drift, (leaving, back), leak = (
        _decades(rng, 0, 1.3),
        _decades(rng, -1, 0.7, 2),
        rng.uniform(0, 5),
    )
    rates = _decades(rng, -1, 0.5, (n, n))
    rates[:-1, -1], rates[-1, :-1] = leaving, back * rng.dirichlet(np.ones(n - 1))
    world, times = fp.MultiState(np.eye(n)[-1] * (2 * drift) ** 0.5, rates), _decades(rng, -2, 1, 4)
    found = fp.interrogate(world, times, observer=fp.Leaky(leak))
    pair = fp.TwoState(drift, (leaving, back), prior=1 - 1 / n)
    truth = fp.interrogate(pair, times, observer=fp.Leaky(leak, start=0), tol=1e-8)
    errors = found.probability(0) - truth.p_upper / (n - 1)
    return _worst(found.error_estimate, errors, truth.error_estimate)


def _switching_world(rng, n):
    if n > 4:
        return symmetric(n, _decades(rng, 0.8, 1.5), _decades(rng, -0.7, 0))
    return random_world(rng, n)


def _fastest(world):
    distances = np.linalg.norm(world.means[:, None] - world.means, axis=2)
    return distances.max() ** 2 / 2 + 2 * world.rates.sum(axis=1).max()


def filtered_choices(rng, n):
    world, t, hazard = _switching_world(rng, n), _decades(rng, -1, 0.1), _decades(rng, -1, 0.5)
    observer, assumed = None, None
    if n <= 4 and rng.random() < 0.4:
        observer, assumed = fp.Bayesian(hazard), hazard * (1 - np.eye(n))
    found = fp.interrogate(world, t, observer=observer)
    steps = 20 + int(4 * t * (_fastest(world) + n * hazard))
    batches = _summary(truths.filtered_joint(world, t, steps, 400_000, assumed))
    errors = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    return _of_choices(found, batches.mean(axis=0), STANDARD_ERRORS * errors + CLOSED_FORM)


def filtered_responses(rng, n):
    world = _switching_world(rng, n)
    return _beside_filter(world, _threshold(rng, world) + (n > 4))


def symmetric_responses(rng, n):
    hazard = _decades(rng, -2, -0.3) * (rng.random() < 0.6)
    return _beside_filter(symmetric(n, _decades(rng, 1, 1.5), hazard), rng.uniform(0.5, 3))


def _beside_filter(world, threshold, trials=100_000, steps=600):
    n = len(world.rates)
    dt = 0.02 / _fastest(world)
    found = fp.free_response(world, threshold, deadline=steps * dt)
    truth = truths.filtered_responses(world, threshold, dt, steps, trials)[99::100]
    truth, t = np.column_stack([truth, truth.sum(axis=1)]), dt * np.arange(100, steps + 1, 100)
    rows = slice(-1, None) if is_rough(found) else slice(None)  # the last are the probabilities
    with warnings.catch_warnings(action="ignore"):
        cdfs = np.transpose([found.cdf(t, outcome) for outcome in (*range(n), None)])
    doubts = STANDARD_ERRORS * np.sqrt((truth * (1 - truth) + 1 / trials) / trials)
    return _worst(found.error_estimate, (cdfs - truth)[rows], doubts[rows])


def is_rough(response):
    """Whether it warns that its pdf and cdf miss the tolerance."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fp.ToleranceWarning)
        response.pdf(1)
    if caught:
        warnings.warn(caught[0].message, stacklevel=1)
    return bool(caught)


#: Each family's name, its truth, and the number of states in each of its worlds.
FAMILIES = {
    static_choices: ("static: choices", "closed form", [3, 4] * 10),
    static_symmetric: ("static, symmetric: accuracy", "closed form", [3, 4, 5, 6, 7, 8] * 2),
    leaky_choices: ("leaky, known history: choices", "closed form", [3, 4] * 4),
    gaussian_density: ("static or leaky: density", "closed form", [3, 4] * 8),
    product_choices: ("two independent pairs: choices", "two states", [4] * 12),
    lumped_responses: ("lumped to a pair: responses", "two states", [3, 3, 3, 4] * 4),
    identity: ("ideal, by layers: responses", "identity", [3] * 8 + [4] * 2),
    line_responses: ("static, one channel: responses", "Volterra", [3, 4] * 5),
    filtered_choices: ("switching: choices", "exact filter", [3, 4] * 8 + [5, 6, 7, 8]),
    filtered_responses: ("switching: responses", "exact filter", [3, 4] * 5 + [5, 6, 7, 8]),
    symmetric_responses: ("symmetric: responses", "exact filter", [3, 4, 5, 6, 7, 8, 7, 8]),
    lumped_choices: ("leaky, lumped to a pair: choices", "two states", [3, 4] * 4),
}


def study(family, seed=0):
    """Yield each world's verdict, or None if it is refused, and whether it missed the tolerance."""
    for k, n in enumerate(FAMILIES[family][2]):
        rng = np.random.default_rng([seed, list(FAMILIES).index(family), k])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fp.ToleranceWarning)
            try:
                verdict = family(rng, n)
            except WorkLimitError:
                verdict = None
        # The others are of the logarithms of tiny probabilities.
        yield verdict, any(re.search("above tol|too sharp", str(w.message)) for w in caught)


def checks(folder):
    figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    warned, judged = [], []
    for family, (name, against, sizes) in FAMILIES.items():
        verdicts, missed = zip(*study(family), strict=True)
        verdicts = [verdict for verdict in verdicts if verdict]
        warned, judged = [*warned, *missed], judged + verdicts
        worst = max(verdict.ratio for verdict in verdicts)
        yield Check(f"{len(sizes)} worlds, {name}: error/estimate", against, "largest", worst, 1)
        estimates, errors, doubts = np.transpose(verdicts)
        marker = "os"[len(ax.lines) // 10]  # the colours repeat after ten
        ax.loglog(estimates + doubts, np.maximum(errors, 1e-9), marker, markersize=4, label=name)
    name = f"{len(warned)} worlds of N states"
    yield Check(f"{name}: refused", "default tol", "count", len(warned) - len(judged), 0)
    yield Check(f"{name}: warnings", "default tol", "share", np.mean(warned), 0.05)
    ax.plot([5e-9, 2e-2], [5e-9, 2e-2], color="0.5", linewidth=0.8)
    ax.set(xlabel="error estimate + the truth's doubt", ylabel="distance from the truth")
    figure.legend(frameon=False, loc="outside right upper", fontsize="small")
    figure.savefig(folder / "states_honesty.png", dpi=150)
    plt.close(figure)
