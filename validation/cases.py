"""The models that several suites share."""

import numpy as np

import fpsolve as fp

WORLD = fp.TwoState(5)
UNEQUAL = fp.TwoState((6, -4), (0.5, 2), noise=(3.5, 2.5), prior=0.7)

OBSERVERS = {
    "Bayesian": fp.Bayesian(),
    "Bayesian, wrong hazard": fp.Bayesian(0.25, gain=0.8),
    "Leaky": fp.Leaky(3, internal_noise=1, start=-0.3),
    "Bounded": fp.Bounded(2),
    "Discounting": fp.Discounting(lambda y: -y - y**3 / 2),
}


def static(drift, noise=1.0):
    """The plain drift-diffusion model's world, in which the upper threshold is right."""
    return fp.TwoState(drift, hazard=0, noise=noise, prior=1)


def integrator(**options):
    """A perfect integrator that is not known for one, so that the finite volumes solve it."""
    return fp.Discounting(_no_discounting, **options)


def _no_discounting(y):
    return 0 * y


def collapsing(t):
    return 3 * np.exp(-t)
