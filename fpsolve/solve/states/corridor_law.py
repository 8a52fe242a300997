"""From the responses in each corridor of a `Line` to one law."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...numerics.arrays import TINY, Array
from ...results.law import TabulatedLaw
from .corridors import UNRESOLVED, Piece, pieces
from .line import Line
from .resolution import Level
from .response_times import LEFT, RATES, SMOOTH, LogRates, peak, repairs, tabulate


def line_law(line: Line, deadline: float, masks: Array, level: Level) -> tuple[TabulatedLaw, Array]:
    """The law of all the responses, and the sizes of the `repairs` to the outcomes in `masks`."""
    found = pieces(line, level, deadline)
    births = [piece.birth for piece in found]
    laws = [_law_of(piece, line, deadline - piece.birth, level) for piece in found]
    knots = np.concatenate([birth + law.knots for birth, law in zip(births, laws, strict=True)])
    law = replace(
        laws[0],
        logs=_LogSum(births, laws, line.channel_openings),
        knots=np.unique(knots.clip(max=deadline)),
        end=deadline,
        undecided=min(sum(each.undecided for each in laws), 1.0),
    )
    height, pairs = peak(law), zip(laws, found, strict=True)
    return law, np.sum([repairs(each, piece.curve, masks, height) for each, piece in pairs], axis=0)


def _law_of(piece: Piece, line: Line, deadline: float, level: Level) -> TabulatedLaw:
    """That of one corridor. Its times, and its `deadline`, are since its birth."""
    last, length = piece.curve.values[-1, -1, 0], piece.curve.edges[-1]
    left, decay = max(last[LEFT], TINY), 0.0
    if piece.cut:
        deadline, left = length, 0.0
    elif length < deadline:  # hardly a trial was left
        decay = max(last[RATES].sum() / left if last[LEFT] > 0 else 0, 1 / length)
        left *= np.exp(-decay * (deadline - length))
    (_, _, switch), *_ = line.equation.dynamics.segments(piece.birth, np.inf)
    abrupt = UNRESOLVED if piece.birth else 0
    law = tabulate(piece.curve, decay, deadline, SMOOTH * level.h, switch - piece.birth, abrupt)
    return replace(law, undecided=float(left))


@dataclass(frozen=True)
class _LogSum:
    """The log densities of several laws together, each in the time since its own birth.

    A channel that they leave out after its time of opening is tiny, and not impossible.
    """

    births: list[float]
    laws: list[TabulatedLaw]
    openings: Array

    def _each(self, t: Array) -> Array:
        pairs = zip(self.births, self.laws, strict=True)
        return np.array([law.log_density(t - birth) for birth, law in pairs])

    def __call__(self, t: Array) -> Array:
        least = np.where(t[:, None] > self.openings, np.log(TINY), -np.inf)
        return np.asarray(np.maximum(np.logaddexp.reduce(self._each(t)), least))

    def is_guess(self, t: Array) -> Array:
        """Whether that is so of the largest part, or there is none."""
        each, pairs = self._each(t), zip(self.births, self.laws, strict=True)
        guesses = [cast(LogRates, law.logs).is_guess(t - birth) for birth, law in pairs]
        largest = np.take_along_axis(np.array(guesses), each.argmax(axis=0)[None], axis=0)[0]
        return np.asarray(largest | (each.max(axis=0) < np.log(TINY)))
