"""Evidence in pulses: random models against independent truths, and the continuum limit."""

import warnings
from collections import Counter
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fpsolve as fp
from fpsolve.results.style import COLOURS

from . import closed_forms
from .checks import Check
from .pulse_truths import Clicks, given_pulses, in_steps, lapsed, panels, switching

#: The most of `tol` by which a truth may change on more nodes, if it is to judge an answer.
TRUSTED = 0.1
_ROUNDING = 1e-11
M, SIZES = 5, 0.8 / 2.0 ** np.arange(4)  # of the limit: its drift, and the pulses on the way there


def leaky_clicks(world, observer, given, t, fine=1):
    """`p_upper` along a schedule, from a start at 0, by inverting the characteristic function."""
    size, leak = observer.gain * np.log(world.high / world.low), observer.leak
    s, ds = panels(0, t, t / (8 * fine), given.switches)
    kept, state = np.exp(leak * (s - t)), np.take(given.states, np.searchsorted(given.switches, s))
    spread = size * np.sqrt((world.high + world.low) * kept**2 @ ds)
    u, du = panels(0, 60 * fine / spread, 0.5 / spread)
    angle, blur = (
        np.outer(u, size * kept),
        np.exp(-(np.outer(u * observer.pulse_noise, kept) ** 2) / 2),
    )
    real = (world.high + world.low) * (blur * np.cos(angle) - 1) @ ds
    real -= (observer.internal_noise * u) ** 2 / 2 * (kept**2 @ ds)
    imaginary = (world.high - world.low) * (blur * np.sin(angle)) @ (state * ds)
    return 0.5 + np.exp(real) * np.sin(imaginary) / u @ du / np.pi


def _between(rng, low, high):
    return low * (high / low) ** rng.random()


def _one_of(rng, *options):
    return options[rng.integers(len(options))]


def _observer(rng, **options):
    rate = _between(rng, 0.3, 2)
    options["gain"] = _one_of(rng, 1, 1, 0.7)
    return _one_of(
        rng,
        fp.Bayesian(**options),
        fp.Bayesian((rate, rate / 2), **options),
        fp.Leaky(rate, **options),
        fp.Leaky(_one_of(rng, 0, -0.5), **options),
        fp.Bounded(rng.uniform(1.5, 3), **options),
        fp.Discounting(lambda y: rate * (np.tanh(2 * y) - y), **options),
    )


def _rules(rng):
    level = rng.uniform(1.2, 3)
    readout = fp.Readout(*(_one_of(rng, 0, 0, value) for value in (0.3, 0.4, 0.05)))
    return {"threshold": _one_of(rng, None, None, level, (-1.1, level)), "readout": readout}


def _hazard(rng):
    return _one_of(rng, 1, (_between(rng, 0.2, 2), _between(rng, 0.2, 2)))


def given_case(rng):
    """A call that takes `tol`, one that takes `fine` and gives the truth, and a tolerance."""
    count, stepped = rng.integers(1, 9), rng.random() < 0.35
    pulse_noise = _one_of(rng, 0, _between(rng, 0.3, 1.5), _between(rng, 0.3, 1.5))
    observer = _observer(
        rng,
        pulse_noise=pulse_noise,
        internal_noise=_one_of(rng, 0, _between(rng, 0.5, 1.5)),
        start=_one_of(rng, None, 0.4, stats.norm(0.1, 0.17), stats.uniform(-0.9, 1.5)),
        adaptation=_one_of(rng, None, None, (0.4, 0.2)),
    )
    world, when = fp.Poisson(3, 1, _hazard(rng)), rng.uniform(0, 1, count)
    if stepped:
        world = fp.Discrete(stats.norm(1), stats.norm(-1), 0.1, world.hazard)
        when = np.ceil(10 * when) / 10
    given, t = fp.Pulses(when, rng.normal(0.2, 1, count)), _one_of(rng, [1.1], [0.4, 0.7, 1.1])
    rules = _rules(rng)
    if len(t) > 1 and rules["readout"].lapse + pulse_noise * (when.min() < t[0]):
        rules |= {"reported": rng.integers(2, size=3), "readout": fp.Readout(0.1, 0, 0.05)}

    def ask(tol):
        found = fp.interrogate(world, t, observer=observer, given=given, tol=tol, **rules)
        return found.p_upper, found.error_estimate

    def truth(fine):
        reach = 8 * fine**0.4
        return given_pulses(world, observer, given, t, fine=fine, reach=reach, **rules).p_upper

    return ask, truth, _one_of(rng, 1e-4, 1e-6, 1e-6)


def _accuracy(world, t, observer, tol, **rules):
    found = fp.interrogate(world, t, observer=observer, tol=tol, **rules)
    return found.accuracy, found.error_estimate


def _stepped_case(rng, laws, observer, steps):
    world, rules = fp.Discrete(*laws, 0.1, _hazard(rng), prior=_one_of(rng, 0.5, 0.7)), _rules(rng)
    asked = np.unique(rng.integers(1, steps + 1, 3))

    def truth(fine):
        found = in_steps(world, observer, switching(world, asked[-1]), fine=fine, **rules)
        return lapsed(rules["readout"], found.accuracy[asked - 1])

    return partial(_accuracy, world, asked / 10, observer, **rules), truth


def _chain_case(rng, world, observer, rules):
    t = _between(rng, 0.3, 1.5)

    def truth(fine):
        chain = Clicks(world, observer, fine=fine, reach=8 * fine**0.4, **rules)
        return lapsed(rules["readout"], chain.at([t]) @ chain.correct)

    return partial(_accuracy, world, t, observer, **rules), truth


def _leaky_case(rng, world, **noises):
    observer, t = fp.Leaky(_between(rng, 0.5, 4), **noises), rng.uniform(0.7, 1.2)
    given = fp.Schedule(_one_of(rng, 1, -1), np.sort(rng.uniform(0, t, rng.integers(3))))

    def truth(fine):
        return abs((given.states[-1] < 0) - leaky_clicks(world, observer, given, t, fine))

    return partial(_accuracy, world, t, observer, given=given), truth


def _clicks(rng):
    low = _between(rng, 5, 12)
    return fp.Poisson(low * _between(rng, 1.3, 2.5), low, _hazard(rng))


def smooth_case(rng):
    """An ensemble whose belief has a density."""
    kind, tol = rng.integers(5), _one_of(rng, 1e-4, 1e-6, 1e-6)
    noises = {"pulse_noise": _between(rng, 0.3, 1), "internal_noise": _one_of(rng, 0, 1)}
    if kind == 0:
        return *_leaky_case(rng, _clicks(rng), **noises), tol
    if kind == 1:
        observer = _observer(rng, **noises | {"internal_noise": _between(rng, 0.7, 1.5)})
        return *_chain_case(rng, _clicks(rng), observer, _rules(rng)), tol
    laws = stats.bernoulli(rng.uniform(0.6, 0.85)), stats.bernoulli(rng.uniform(0.15, 0.4))
    if kind > 2:
        laws, noises = (stats.norm(_between(rng, 0.4, 2)), stats.norm()), _one_of(rng, {}, noises)
    return *_stepped_case(rng, laws, _observer(rng, **noises), 15), tol


def rough_case(rng):
    """An ensemble of clicks, Bernoulli samples or counts with no noise."""
    kind, tol = rng.integers(6), _one_of(rng, 1e-3, 1e-4, 1e-4)
    if kind == 0:
        return *_leaky_case(rng, _clicks(rng)), tol
    if kind == 1:
        observer = fp.Bounded(rng.uniform(1, 4), start=_one_of(rng, 0, 0.3))
        return *_chain_case(rng, _clicks(rng), observer, _rules(rng)), tol
    if kind == 2:
        laws = stats.binom(3, rng.uniform(0.55, 0.8)), stats.binom(3, 0.4)
        return *_stepped_case(rng, laws, _observer(rng), 7), tol
    p = rng.uniform(0.6, 0.85)
    laws = stats.bernoulli(p), stats.bernoulli(_one_of(rng, 1 - p, rng.uniform(0.15, 0.45)))
    return *_stepped_case(rng, laws, _observer(rng), 14), tol


FAMILIES = {
    "given pulses": (given_case, 200),
    "smooth ensembles": (smooth_case, 100),
    "rough ensembles": (rough_case, 100),
}


def judge(case, seed):
    """What became of one model, and its error as a share of `tol` and of the estimate."""
    ask, truth, tol = case(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fp.ToleranceWarning)
        try:
            found, estimate = ask(tol)
        except (ValueError, RuntimeError):
            return "refused", 0, 0
    values = truth(1)
    for fine in 1.5, 2.5:
        values, earlier = truth(fine), values
        if (doubt := np.abs(values - earlier).max()) < TRUSTED * tol:
            error = max(np.abs(found - values).max() - doubt - _ROUNDING, 0)
            of_estimate = error / max(estimate, _ROUNDING)
            return ("warned", 0, of_estimate) if caught else ("met", error / tol, of_estimate)
    return "warned" if caught else "unjudged", 0, 0


def _honesty(name, case, count):
    verdicts, of_tol, of_estimate = zip(*(judge(case, seed) for seed in range(count)), strict=True)
    name, tally = f"{count} models, {name}", Counter(verdicts)
    yield Check(f"{name}: error / tol", "own solvers", "largest", max(of_tol), 1)
    yield Check(f"{name}: error / estimate", "own solvers", "largest", max(of_estimate), 1)
    for verdict, most in ("warned", 0.05 * count), ("refused", 0), ("unjudged", 0.1 * count):
        yield Check(f"{name}: {verdict}", "own solvers", "count", tally[verdict], most)


def clicks_of(size):
    """Clicks of this size, whose mean evidence per unit time is `M`."""
    low = M / (size * np.expm1(size))
    return fp.Poisson(low * np.exp(size), low)


def samples_of(size):
    """Gaussian samples whose evidence has this standard deviation, and the same mean."""
    return fp.Discrete(stats.norm(size / 2), stats.norm(-size / 2), size**2 / (2 * M))


def _limit(folder):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained", sharex=True)
    questions = {
        "long-run accuracy": (
            lambda world: fp.stationary(world, tol=1e-6).accuracy,
            closed_forms.stationary(M)[1],
            2,
        ),
        # A pulse overshoots a threshold by a share of its size, which is of first order.
        "mean time to ±2": (
            lambda world: fp.free_response(world, 2, tol=1e-3).mean(),
            closed_forms.mean_decision_time(M, 2),
            1,
        ),
    }
    for ax, (name, (ask, limit, order)) in zip(axes, questions.items(), strict=True):
        for make, colour in zip((clicks_of, samples_of), COLOURS, strict=False):
            gaps = np.abs([ask(make(size)) - limit for size in SIZES])
            kind, measured = type(make(1)).__name__, np.log2(gaps[-2] / gaps[-1])
            ax.loglog(SIZES, gaps, "o-", color=colour, label=f"{kind}: order {measured:.2f}")
            label = f"{kind} tends to TwoState: {name}"
            yield Check(label, "closed form", "order", measured, order + 0.2, order - 0.2)
        ax.set(xlabel="size of a pulse", ylabel=f"{name}: gap to TwoState")
        ax.set_xticks(SIZES, [f"{size:g}" for size in SIZES])
        ax.set_xticks([], minor=True)
        ax.legend(frameon=False)
    figure.savefig(folder / "pulses.png", dpi=150)
    plt.close(figure)


def checks(folder):
    for name, (case, count) in FAMILIES.items():
        yield from _honesty(name, case, count)
    yield from _limit(folder)
