"""How a belief becomes a choice when the observer is asked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..numerics.arrays import Array
from . import checks

_DEVIATIONS = 7.0  # of the readout's noise, beyond which a choice is certain to 1e-12


@dataclass(frozen=True)
class Readout:
    """The choice is upper if ``y + noise·ξ > criterion``, for a standard normal ξ, or a guess.

    Parameters
    ----------
    criterion : float, default 0
        In the units of the belief. A positive one favours the lower choice.
    noise : float, default 0
        A standard deviation in the same units, drawn once, at the question.
    lapse : float, default 0
        The probability of a fair guess, whatever the belief.

    Examples
    --------
    >>> import fpsolve as fp
    >>> readout = fp.Readout(noise=1, lapse=0.1)
    >>> round(float(fp.interrogate(fp.TwoState(drift=5), 1, readout=readout).accuracy), 3)
    0.688
    """

    criterion: float = 0.0
    noise: float = 0.0
    lapse: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            criterion=checks.number("criterion", self.criterion),
            noise=checks.number("noise", self.noise, minimum=0),
            lapse=checks.number("lapse", self.lapse, minimum=0, maximum=1),
        )


def check_readout(readout: Any) -> Readout:
    """Return a readout; None is the sign of the belief."""
    if readout is None:
        return Readout()
    if not isinstance(readout, Readout):
        raise TypeError(f"readout must be a Readout, such as Readout(lapse=0.05), not {readout!r}")
    return readout


def chance_of_upper(readout: Readout, y: Any) -> Array:
    """For beliefs `y`, before any lapse. A tie is a fair guess."""
    margin = np.asarray(y) - readout.criterion
    with np.errstate(over="ignore"):
        return np.asarray(
            ndtr(margin / readout.noise) if readout.noise else np.heaviside(margin, 0.5)
        )


def criterion_marks(readout: Readout, pieces: int) -> Array:
    """Beliefs between which the chance of upper is smooth, with so many `pieces` on each side."""
    window = _DEVIATIONS * np.arange(-pieces, pieces + 1) / pieces
    return np.unique(readout.criterion + readout.noise * window)


def chance_if_stuck(readout: Readout, thresholds: Array) -> Array:
    """The same at (…, 2) lower and upper `thresholds`. A tie goes to the side that was reached."""
    chances = chance_of_upper(readout, thresholds)
    return chances if readout.noise else np.where(chances == 0.5, [0, 1], chances)


def after_lapses(probability: Any, rate: float, choices: int = 2) -> Any:
    """The probability of one of the `choices`, if a share `rate` of trials are fair guesses."""
    return (1 - rate) * probability + rate / choices


def with_more_lapses(readout: Readout, rate: float) -> Readout:
    """The readout that also guesses in a share `rate` of the trials on which it did not."""
    return replace(readout, lapse=readout.lapse + rate * (1 - readout.lapse))
