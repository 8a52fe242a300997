"""Draw the posterior of a drift-diffusion model with emcee, from `fpsolve.likelihood`.

    pip install emcee
    python examples/posterior.py

The trials are simulated, and the prior is flat within the limits.
"""

import emcee
import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

TRUTH = {"drift": 1.2, "bound": 0.9, "t0": 0.3}
LIMITS = {"drift": (0, 5), "bound": (0.3, 3), "t0": (0, 0.5)}
WALKERS, STEPS, BURN_IN = 10, 300, 50  # enough for a picture; a paper wants ten times the steps


def model(drift, bound, t0):
    world = fp.TwoState(drift, hazard=0, noise=1, prior=1)
    return fp.free_response(world, bound, observer=fp.Leaky(0)).delayed(t0)


def log_posterior(values, likelihood):
    if all(low < values[name] < high for name, (low, high) in LIMITS.items()):
        return likelihood(**values).sum()
    return -np.inf


def main(seed=0):
    trials = model(**TRUTH).rvs(300, seed)
    columns = {"rt": "rt", "correct": "correct"}
    fit, likelihood = (
        fp.fit(model, trials, LIMITS, **columns),
        fp.likelihood(model, trials, **columns),
    )

    # The walkers set out from close to the best fit.
    random = np.random.RandomState(seed)
    first = random.multivariate_normal(list(fit.parameters.values()), fit.covariance / 4, WALKERS)
    sampler = emcee.EnsembleSampler(
        WALKERS, len(LIMITS), log_posterior, args=[likelihood], parameter_names=list(LIMITS)
    )
    sampler.run_mcmc(emcee.State(first, random_state=random.get_state()), STEPS)
    draws = dict(zip(LIMITS, sampler.get_chain(discard=BURN_IN, flat=True).T, strict=True))

    figure, axes = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
    for ax, (name, values) in zip(axes, draws.items(), strict=True):
        print(f"{name}: {values.mean():.3f} ± {values.std():.3f}")
        ax.hist(values, 25, density=True, color="#0072B2", alpha=0.6, label="posterior")
        ax.axvline(TRUTH[name], color="black", linestyle=":", label="truth")
        ax.set(xlabel=name, yticks=[])
        ax.spines[["top", "right", "left"]].set_visible(False)
    axes[0].legend(frameon=False)
    figure.savefig("posterior.png", dpi=150)
    return fit, draws


if __name__ == "__main__":
    main()
