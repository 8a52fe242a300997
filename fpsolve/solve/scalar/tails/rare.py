"""The law of an outcome that is too rare for the main solve to have its moments."""

from functools import partial

import numpy as np

from ....numerics.arrays import TINY, Array, midpoints
from ....results.law import LEAST, MOST, VALUE, Law, TabulatedLaw, pool
from .deep import Deep


def conditional_law(deep: Deep, mask: Array, deadline: float) -> tuple[Law, float]:
    """The law that a deep solve gives, and the relative error of the `mask`'s moments under it."""
    edges, no_atoms = deep.run.curve.edges, (np.zeros(0), np.zeros((0, len(mask))))
    law = TabulatedLaw(partial(_values, deep), np.union1d(0.0, edges), deadline, *no_atoms)
    masses = law.mass * mask
    if not masses.sum() > TINY:
        return law, np.inf
    mean, std = pool(masses, *law.moments)
    middles = midpoints(edges)
    bounds = np.exp(deep.log_density(middles)[..., mask]).sum(axis=-1)
    lost = (bounds[:, MOST] - bounds[:, LEAST]) / 2 * np.diff(edges)
    if edges[-1] < deadline:  # those that are left might all have ended so
        lost[-1] += np.exp(deep.log_left()[MOST])
    leverage = np.maximum(1, ((middles - mean) / std) ** 2 / 2)
    return law, float(lost @ leverage / masses.sum())


def _values(deep: Deep, t: Array) -> Array:
    return deep.log_density(t)[:, VALUE]
