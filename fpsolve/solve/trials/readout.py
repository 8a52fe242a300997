"""From the polynomials of a density to the mass that chooses upper."""

import numpy as np

from ...model.readout import Readout, chance_of_upper, criterion_marks
from ...numerics.arrays import Array
from ...numerics.space.broken import BrokenElements
from ...numerics.space.elements import Elements

_PIECES = 2  # on each side of a noisy criterion, for a rule of high order
_BLOCK = 256  # domains whose quadratures are held at once


def criterion_rule(
    elements: Elements | BrokenElements, readout: Readout, ends: Array
) -> tuple[Array, Array]:
    """(domains, points) places in [0, 1] and weights, for a product with the chance of upper."""
    window = criterion_marks(readout, _PIECES)
    edges = np.tile(elements.edges, (len(ends), 1))
    cuts = np.sort(np.hstack([edges, ((window - ends[:, :1]) / np.diff(ends)).clip(0, 1)]), axis=1)
    lengths = np.diff(cuts)[..., None]
    x = (cuts[:, :-1, None] + lengths * elements.rule.points).reshape(len(ends), -1)
    return x, (lengths * elements.rule.weights).reshape(x.shape)


def functionals(elements: Elements | BrokenElements, readout: Readout, ends: Array) -> Array:
    """(domains, 3, size): to the mass choosing upper, the density at the criterion, the mass."""
    if len(ends) > _BLOCK:
        blocks = (ends[i : i + _BLOCK] for i in range(0, len(ends), _BLOCK))
        return np.concatenate([functionals(elements, readout, block) for block in blocks])
    low, width = ends[:, :1], np.diff(ends)
    x, weights = criterion_rule(elements, readout, ends)
    upper = elements.integrals(x, weights * chance_of_upper(readout, low + width * x))
    at_criterion = elements.values(((readout.criterion - low) / width).clip(0, 1).ravel()) / width
    inside = (low < readout.criterion) & (readout.criterion < low + width)
    return np.stack([upper, at_criterion * inside, np.tile(elements.mass, (len(ends), 1))], axis=1)
