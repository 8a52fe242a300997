"""The choices of a linear observer whose true state is known or fixed, which need no lattice.

Its belief is then Gaussian in each state. A state is chosen if all its log ratios are positive.
"""

import numpy as np
from scipy.special import exprel

from ...model.state_dynamics import TIE
from ...numerics.arrays import Array
from ...numerics.orthant import orthant, orthant_of_leads
from .equation import StateEquation

_MOST_STATES = 4  # which have three log ratios each
_ORDERS = 8, 12  # of two quadratures, whose difference is the error
_ROUNDING = 1e-8  # in a probability: the square root of that in a correlation of ±1
_BLOCK = 200  # times at once, to bound memory


def is_gaussian(equation: StateEquation) -> bool:
    dynamics = equation.dynamics
    one_state = dynamics.given is not None or not dynamics.world.rates.any()
    small = equation.size <= _MOST_STATES or equation.symmetric
    return bool(one_state and small and not equation.assumed.any())


def gaussian_choices(equation: StateEquation, times: Array) -> tuple[Array, float]:
    """The (times, true state, choice) probabilities, and their error relative to each row's sum."""
    dynamics, size = equation.dynamics, equation.dynamics.size
    chances = np.zeros((len(_ORDERS), len(times), size, size))
    for start in range(0, len(times), _BLOCK):
        block = slice(start, start + _BLOCK)
        means = _means_over_spread(equation, times[block])
        for choice, name in enumerate(equation.believed):
            chances[:, block, :, name] = _leading(equation, means, choice)
    rough, fine = chances
    error = max(np.abs(fine - rough).sum(axis=-1).max(), np.abs(fine.sum(axis=-1) - 1).max())
    occupancy = np.array([dynamics.occupancy(t) for t in times])
    return occupancy[..., None] * fine.clip(0, 1), float(error + _ROUNDING)


def _means_over_spread(equation: StateEquation, t: Array) -> Array:
    """(times, true state, believed) means of x, over the spread that unit noise has given it."""
    dynamics, leak = equation.dynamics, equation.dynamics.leak
    rate, means = abs(leak), np.zeros((len(t), dynamics.size, equation.size))

    def weight(moment: Array) -> Array:
        """Of evidence at this `moment`, beside that of the latest or, if it grows, the first."""
        return np.asarray(np.exp(-rate * (t - moment if leak > 0 else moment)))

    for state, start, stop in dynamics.segments(0, t.max()):
        first, last = np.minimum(start, t), np.minimum(stop, t)
        total = (
            np.maximum(weight(first), weight(last))
            * (last - first)
            * exprel(-rate * (last - first))
        )
        means += total[:, None, None] * equation.evidence[slice(None) if state is None else [state]]
    means += weight(0 * t)[:, None, None] * (equation.start - equation.start.max())
    return np.asarray(means / np.sqrt(t * exprel(-2 * rate * t))[:, None, None])


def _leading(equation: StateEquation, means: Array, choice: int) -> Array:
    """The (orders, times, true state) chance of one choice. It shares a tie with its twins."""
    leads, loading = means[..., [choice]] - means, equation.loading[:, [choice]] - equation.loading
    spreads = np.linalg.norm(loading, axis=0)
    noisy = equation.are_apart[choice]
    fixed = leads[..., ~noisy] / np.maximum(np.abs(means).max(axis=-1, keepdims=True), 1)
    share = (fixed >= -TIE).all(axis=-1) / (np.abs(fixed) <= TIE).sum(axis=-1)
    units, bounds = loading[:, noisy] / spreads[noisy], leads[..., noisy] / spreads[noisy]
    if equation.symmetric:
        return np.array([orthant_of_leads(bounds, order) for order in _ORDERS])
    return np.array([share * orthant(bounds, units.T @ units, order) for order in _ORDERS])
