"""A continuum of states: closed forms, N-state beliefs, the sampler, and honest error estimates."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import fpsolve as fp
from fpsolve.sample.continuum.followers import Ideal
from fpsolve.sample.continuum.histories import Target

from . import continuum_truths as truths
from .checks import Check, close, sampled

SPAN = (-1, 1)
SWITCH = fp.Schedule([0.3, -0.5], [1])


def drifting(new, old):
    return 3 * np.exp(-((new - old - 0.1) ** 2) / 0.08) + 0.05


def box(new, old):
    """Jumps of up to 0.5 upward and 0.25 downward; on a jump of its own it takes the mean value."""
    step = np.round(new - old, 12)
    return np.sign(step + 0.25) + np.sign(0.5 - step)


GENERAL = fp.Continuum(
    SPAN, noise=0.25, kernel=drifting, tuning=lambda x: np.tanh(1.5 * x), prior=lambda x: 1.2 + x
)


def checks(folder):
    yield from closed_forms()
    yield from against_states()
    yield from against_sampler(folder)
    yield sampler_bias()
    yield from honesty()
    yield from honesty_when_rough()


def closed_forms():
    for noise in (0.2, 0.01, 0.001):
        found = fp.noise_free(fp.Continuum(SPAN, noise=noise), fp.Schedule([0.3]), np.inf)
        c = truths.lorentz_width(1, noise, 0.3)
        ratio = found.density[0] * (c**2 + (found.states - 0.3) ** 2) / noise**2
        yield close(
            f"continuum: equilibrium {c / 2:.0e} spans wide, relative", "Lorentzian", ratio, 1
        )
    world, t = fp.Continuum(SPAN, 2, noise=0.3), np.linspace(0, 4, 41)
    found = fp.track(world, t, observer=fp.DeltaRule(5)).mean_squared_error
    exact = truths.delta_rule_error(2, 0.3, 5, t)
    yield close("continuum: delta rule's error over time", "closed form", found, exact, 1e-9, exact)
    best = fp.best_learning_rate(world)
    yield close("continuum: best learning rate", "closed form", best, np.sqrt(4 / 3) / 0.3 - 2)
    for noise in (0.3, 0.03):
        world = fp.Continuum(SPAN, 2, noise=noise)
        density = fp.track(world, 0, observer=fp.DeltaRule(2)).density(np.inf)
        exact = truths.delta_rule_marginal(noise, 2, density.y)
        name = f"continuum: stationary density of the guess, noise {noise}"
        yield close(name, "closed form", density.p.sum(axis=0), exact, 1e-4, exact.max())
    rng = np.random.default_rng(0)
    bags = np.repeat(rng.uniform(0, 300, 30), 10) + 10 * rng.standard_normal(300)
    world = fp.Continuum((0, 300), 0.1, noise=10)
    found = fp.infer(world, world.log_likelihood(bags, 1), 1).mean
    exact = truths.change_point_means(bags, 0.1, 10, (0, 300))
    yield close("continuum: posterior mean on 300 observations", "run lengths", found, exact, 1e-6)


def against_states():
    times, counts = [0.5, 1.1, 2.0], [20, 60, 180]
    given = fp.Schedule([0.35, -0.45], [1])  # the middle of a cell at each count
    for name, world in (("uniform", fp.Continuum(SPAN, noise=0.25)), ("general", GENERAL)):
        exact, errors = fp.noise_free(world, given, times).mean, []
        for n in counts:
            theta = truths.cells(SPAN, n)[0]
            cell = fp.Schedule([np.abs(theta - s).argmin() for s in given.states], given.switches)
            found = fp.noise_free(world.discretize(n), cell, times).posterior @ theta
            errors.append(np.abs(found - exact).max())
        order = np.log(errors[1] / errors[2]) / np.log(3)
        yield Check(f"continuum: N-state beliefs, {name}", "discretize", "order", order, 2.1, 1.9)
        yield close(f"continuum: 180 states, {name}", "discretize", errors[2], 0, 5e-5)
    world = fp.Continuum(SPAN, noise=0.3, kernel=box)

    def on_cells(n):
        theta, weights = truths.cells(SPAN, n)
        return truths.noise_free_masses(world, SWITCH, times, theta, weights) @ theta

    found, exact = (
        fp.noise_free(world, SWITCH, times).mean,
        truths.cells_limit(on_cells, [80, 160, 320]),
    )
    yield close("continuum: a lopsided box kernel", "equal cells", found, exact)


def against_sampler(folder):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    times = [0, 0.1, 0.3, 0.6, 1, 1.1, 1.5, 2, np.inf]
    for name, world, given in (
        ("uniform", fp.Continuum(SPAN, noise=0.2), None),
        ("box kernel", fp.Continuum(SPAN, noise=0.2, kernel=box), None),
        ("known switch", GENERAL, SWITCH),
        ("general", GENERAL, None),
    ):
        result = fp.track(world, times, observer=fp.DeltaRule(3), given=given)
        check = fp.cross_check(result, trials=400_000)
        yield sampled(f"continuum: delta rule's error, {name}", check.z)
    check.plot(left)
    density = result.density(0.6)
    density.plot(right)
    figure.savefig(folder / "continuum.png", dpi=150)
    plt.close(figure)
    trials = fp.sample.paths(GENERAL, 0.6, observer=fp.DeltaRule(3), trials=400_000, seed=1)
    y, theta, z = trials.y[:, 0], trials.states[:, 0], []
    for a, b in np.random.default_rng(2).normal(0, 4, (10, 2)):
        seen = np.cos(a * y + b * theta + 1)
        wave = np.cos(a * density.y + b * density.states[:, None] + 1)
        z.append((seen.mean() - (density.p * density.weights * wave).sum()) / seen.std())
    yield sampled("continuum: joint density, ten waves", np.array(z) * np.sqrt(len(y)))

    # Without jumps the ideal observer's error is its posterior variance, known for a Gaussian.
    still = fp.Continuum((-6, 6), 0, noise=0.5, prior=lambda x: np.exp(-(x**2) / 2))
    ideal = fp.sample.track(still, [0.1, 1, 5], trials=100_000, seed=3)
    z = (ideal.mean_squared_error - 1 / (1 + 4 * ideal.times)) / ideal.standard_error
    yield sampled("continuum: ideal observer's error, no jumps", z)
    # With them, its error must be uncorrelated with its own guess.
    trials = fp.sample.paths(GENERAL, [0.5, 2], trials=40_000, seed=4)
    products = (trials.y - trials.states) * trials.y
    z = products.mean(axis=0) / products.std(axis=0) * np.sqrt(len(products))
    yield sampled("continuum: ideal observer's error is orthogonal to its guess", z)


def sampler_bias(trials=6000, end=1.1):
    """The ideal observer beside one with twice the cells and thrice the steps, on one evidence.

    The finer one's error is orthogonal to any guess, so the excess is their squared distance.
    """
    rng, ratios = np.random.default_rng(7), []
    for world in (*(fp.Continuum(SPAN, noise=noise) for noise in (1, 0.2, 0.05)), GENERAL):
        usual = Ideal(world, None, end, 32)
        finer = Ideal(world, None, end, 2 * usual.size)
        histories, steps = Target(world, None).draw(end, trials, rng), int(end / usual.longest_step)
        usual.begin(trials)
        finer.begin(trials)
        dt = end / (3 * steps)
        for ends in dt * np.arange(1, 3 * steps + 1).reshape(-1, 3):
            parts = [
                histories.advance(t) + rng.normal(0, world.noise * dt**0.5, trials) for t in ends
            ]
            usual.step(sum(parts), 3 * dt)
            for part in parts:
                finer.step(part, dt)
        excess = np.mean((usual.mean() - finer.mean()) ** 2)
        ratios.append(excess / (np.std((finer.mean() - histories.states) ** 2) / np.sqrt(1e5)))
    name = "continuum: sampled ideal observer, at 100,000 trials"
    return Check(name, "a finer sampler", "bias/s.e.", max(ratios), 0.25)


def random_world(rng):
    low, width = rng.uniform(-3, 3), 10 ** rng.uniform(-1, 1)
    hazard, noise = 10 ** rng.uniform(-1.5, 0.7), width * 10 ** rng.uniform(-1.5, -0.3)
    shift, reach, bend, centre = rng.uniform([-0.2, 0.1, 1, 0.2], [0.2, 0.4, 5, 0.8])

    def kernel(new, old):
        bump = np.exp(-(((new - old) / width - shift) ** 2) / (2 * reach**2))
        return hazard / width * (1 + (old - low) / width) * (bump + 0.01)

    options = {
        "kernel": kernel,
        "tuning": lambda x: low + width * np.sin(bend * ((x - low) / width - 0.3)) / 2,
        "prior": lambda x: np.exp(-(((x - low) / width - centre) ** 2) / (0.5 * reach**2)),
    }
    chosen = {name: f for name, f in options.items() if rng.random() < 0.5}
    return fp.Continuum(
        (low, low + width), 1 if "kernel" in chosen else hazard, noise=noise, **chosen
    )


def honesty(models=40):
    """Each true error beside its estimate. Errors under 1e-10 are the references' own."""
    rng, found = np.random.default_rng(5), {}

    def note(name, error, estimate, tol):
        found.setdefault(name, []).append((error / max(estimate, 1e-10), error / tol))

    for _ in range(models):
        world, tol = random_world(rng), 10 ** rng.uniform(-8, -3)
        low, width = world.span[0], np.ptp(world.span)
        theta, weights = truths.gauss(np.linspace(*world.span, 9), 40)
        given = fp.Schedule(rng.uniform(*world.span, 3), np.cumsum(rng.uniform(0.1, 1, 2)))
        times = np.sort(rng.uniform(0, given.switches[-1] + 0.5, 3))
        waves = lambda x, low=low, width=width: np.cos(np.outer((x - low) / width, [1, 3])) / 2  # noqa: E731
        beliefs = fp.noise_free(world, given, times, tol=tol)
        exact = truths.noise_free_masses(world, given, times, theta, weights) @ waves(theta)
        error = np.abs(beliefs.posterior @ waves(beliefs.states) - exact).max()
        note("noise_free", error, beliefs.error_estimate, tol)

        trial = fp.sample.paths(world, 0.05 * np.arange(41), observer=fp.DeltaRule(0), seed=rng)
        observations = np.diff(trial.evidence[0])
        exact = truths.filtered_masses(world, observations, 0.05, theta, weights) @ waves(theta)
        for name, nodes in (("infer", None), ("infer on the fewest nodes", 1)):
            with warnings.catch_warnings(action="ignore" if nodes else "error"):
                beliefs = fp.infer(
                    world, world.log_likelihood(observations, 0.05, nodes=nodes), 0.05
                )
            error = np.abs(beliefs.posterior @ waves(beliefs.states) - exact).max()
            note(name, error, beliefs.error_estimate, np.inf if nodes else 1e-6)

        rate, t = 10 ** rng.uniform(-0.3, 1), rng.uniform(0.2, 2)
        result = fp.track(world, t, observer=fp.DeltaRule(rate))
        exact = truths.delta_rule_error_by_correlation(
            world, rate, t, *truths.gauss(world.span, 70)
        )
        note("track", abs(result.mean_squared_error / exact - 1), result.error_estimate, 1e-4)
        density = result.density(t)
        alone, exact = density.p.sum(axis=0), marginal_by_steps(world, rate, t, density.y)
        note(
            "track's density",
            np.abs(alone - exact).max() / exact.max(),
            density.error_estimate,
            1e-4,
        )
    for name, ratios in found.items():
        estimate, tolerance = np.max(ratios, axis=0)
        title = f"continuum: {name}, {models} random models"
        yield Check(title, "dense reference", "error/est.", estimate, 1)
        if tolerance:
            yield Check(title, "dense reference", "error/tol", tolerance, 1)


def honesty_when_rough(models=16):
    """Where the error is not lost in rounding: box kernels, and posteriors between the nodes."""
    rng, boxes, tracks, coarse = np.random.default_rng(6), [], [], []
    for _ in range(models):
        (down, up), height = rng.integers(1, 8, 2) / 10, rng.uniform(0.2, 2)

        def kernel(new, old, down=down, up=up, height=height):
            step = np.round(new - old, 12)
            return height * (np.sign(step + down) + np.sign(up - step))

        world = fp.Continuum(SPAN, noise=rng.uniform(0.15, 0.4), kernel=kernel)
        given, t = fp.Schedule(rng.uniform(-1, 1, 2), [0.5]), rng.uniform(0.5, 1.5)

        def on_cells(n, world=world, given=given, t=t):
            theta, weights = truths.cells(SPAN, n)
            return truths.noise_free_masses(world, given, [t], theta, weights)[0] @ theta

        def lag_on_cells(n, world=world, t=t):
            return truths.delta_rule_error_by_correlation(world, 2, t, *truths.cells(SPAN, n))

        beliefs = fp.noise_free(world, given, t, tol=10 ** rng.uniform(-6, -2))
        error = abs(beliefs.mean[0] - truths.cells_limit(on_cells, [60, 120, 180, 240])) / 2
        boxes.append(error / max(beliefs.error_estimate, 1e-10))
        result = fp.track(world, t, observer=fp.DeltaRule(2))
        error = abs(
            result.mean_squared_error / truths.cells_limit(lag_on_cells, [20, 40, 60, 80]) - 1
        )
        tracks.append(error / max(result.error_estimate, 1e-9))
    for _ in range(5 * models):
        noise = 10 ** rng.uniform(-0.5, 1)
        bags = np.repeat(rng.uniform(30, 270, 3), 20) + noise * rng.standard_normal(60)
        world = fp.Continuum((0, 300), 0.1, noise=noise)
        with warnings.catch_warnings(action="ignore"):
            beliefs = fp.infer(world, world.log_likelihood(bags, 1, nodes=1), 1)
        error = np.abs(beliefs.mean - truths.change_point_means(bags, 0.1, noise, (0, 300))).max()
        coarse.append(error / 300 / beliefs.error_estimate)
    for name, against, ratios in (
        ("noise_free, box kernels", "equal cells", boxes),
        ("track, box kernels", "equal cells", tracks),
        ("infer on too few nodes", "run lengths", coarse),
    ):
        title = f"continuum: {name}, {len(ratios)} random models"
        yield Check(title, against, "error/est.", max(ratios), 1)


def marginal_by_steps(world, rate, t, y):
    """The density of the guess, from its characteristic function by explicit steps."""
    means, generator, prior = truths.dense(world, *truths.gauss(world.span, 100))
    variance = -np.expm1(-2 * rate * t) * rate * world.noise**2 / 2
    k = np.arange(0, 7 / np.sqrt(variance), 2 * np.pi / (1.1 * np.ptp(y)))
    centre = means.mean()

    def slope(s, flat):
        phi = flat.reshape(len(prior), -1)
        turn = 1j * rate * np.exp(-rate * (t - s)) * np.outer(means - centre, k)
        return ((generator @ phi.view(float)).view(complex) + turn * phi).ravel()

    start = np.repeat(prior, len(k)).astype(complex)
    end = solve_ivp(slope, (0, t), start, "DOP853", t_eval=[t], rtol=1e-9, atol=1e-12).y
    shift = centre + (np.mean(world.span) - centre) * np.exp(-rate * t)
    phi = end.reshape(len(prior), -1).sum(axis=0) * np.exp(-variance * k**2 / 2)
    phi[0] /= 2
    return (np.exp(-1j * np.outer(y - shift, k)) @ phi).real * k[1] / np.pi
