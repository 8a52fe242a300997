"""Evidence that is known pulse by pulse."""

import reprlib
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from ..numerics.linear.recurrence import linear_recurrence
from . import checks
from .schedule import Schedule

#: The limit of one call, on pulses and on the steps of a `Discrete` world: about 2 GB.
MAX_PULSES = 10_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Pulses:
    """The evidence of one trial, passed to a question as ``given=``.

    At each time the belief jumps by ``gain·size``. The pulses replace the world's own evidence, so
    the world gives only its hazard and its prior, and no choice is right or wrong.

    Parameters
    ----------
    times : sequence of float
        In any order; they are kept sorted. Pulses at one time make a single jump, in which each
        has its own noise, and the smaller adapt the larger. One at time 0 only starts the
        adaptation, as the belief is then the observer's `start`.
    sizes : sequence of float, or one for all
        Log-likelihood ratios, or any other unit in which the belief is counted.

    Examples
    --------
    >>> Pulses([0.3, 0.1], [-1, 1])
    Pulses(times=[0.1, 0.3], sizes=[1.0, -1.0])
    """

    times: Array
    sizes: Array

    def __init__(self, times: ArrayLike, sizes: ArrayLike) -> None:
        when, size = pulse_times("times", times), checks.floats("sizes", sizes)
        if size.shape not in ((), when.shape):
            found = f"{len(size):,} entries" if size.ndim == 1 else f"the shape {size.shape}"
            raise ValueError(
                f"sizes has {found} and times has {len(when):,}; give one size for each time"
            )
        size = size if size.ndim else np.full(len(when), size)
        order = np.lexsort((size, np.abs(size), when))
        self.__setstate__({"times": when[order] + 0.0, "sizes": size[order] + 0.0})  # no −0

    def __setstate__(self, state: dict[str, Array]) -> None:
        for values in state.values():
            values.flags.writeable = False
        vars(self).update(state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pulses) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[bytes, bytes]:
        return self.times.tobytes(), self.sizes.tobytes()

    def __repr__(self) -> str:
        times, sizes = (reprlib.repr(values[:99].tolist()) for values in (self.times, self.sizes))
        return f"Pulses(times={times}, sizes={sizes})"


def pulse_times(name: str, values: ArrayLike) -> Array:
    """Return a flat array of times, which may be empty."""
    times = np.atleast_1d(checks.floats(name, values))
    if times.ndim > 1:
        raise ValueError(f"{name} must be a flat list of times, not of shape {times.shape}")
    if (bad := np.isinf(times) | (times < 0)).any():
        raise ValueError(
            f"{name} must be finite and not negative, but {name}[{bad.argmax()}] is "
            f"{times[bad][0]:g}"
        )
    return times


def has_pulses(given: Any) -> bool:
    """Whether `given` is meant as `Pulses`, or as one for each trial."""
    if not checks.is_sequence(given):
        return isinstance(given, Pulses)
    items = np.ravel(given) if getattr(given, "ndim", 1) > 1 else given
    first = next((item for item in items if isinstance(item, Pulses | Schedule)), None)
    return isinstance(first, Pulses)


@dataclass(frozen=True, eq=False)
class PulseTrains:
    """The pulses of all trials, one trial after another.

    Attributes
    ----------
    stimuli : (trials,) `Pulses`
    trial, times, sizes : (pulses,)
    """

    stimuli: Array
    trial: Array
    times: Array
    sizes: Array

    @classmethod
    def of(cls, given: Any) -> "PulseTrains":
        """Check a user's `Pulses`, or a list, array or Series of them."""
        stimuli = checks.objects("given", [given] if isinstance(given, Pulses) else given, "Pulses")
        if not all(map(isinstance, stimuli, repeat(Pulses))):
            i = next(i for i, one in enumerate(stimuli) if not isinstance(one, Pulses))
            raise TypeError(
                f"given[{i}] must be Pulses, as the others are, not {reprlib.repr(stimuli[i])}; "
                "a trial with no evidence is Pulses([], [])"
            )
        times, sizes = [one.times for one in stimuli], [one.sizes for one in stimuli]
        counts = np.fromiter(map(len, times), int, len(times))
        checks.within_limit("given", counts.sum(), MAX_PULSES, "pulses")
        trial = np.repeat(np.arange(len(stimuli)), counts)
        return cls(stimuli, trial, np.concatenate([[], *times]), np.concatenate([[], *sizes]))

    def __len__(self) -> int:
        return len(self.stimuli)

    def strengths(self, adaptation: tuple[float, float] | None) -> Array:
        """Each pulse's factor c, which the earlier ones of its sign have lowered or raised."""
        strengths = np.ones(len(self.times))
        if adaptation is None:
            return strengths
        depression, recovery = adaptation
        signs = np.sign(self.sizes).astype(np.int8)
        order = np.argsort(signs, kind="stable")
        gaps = np.diff(self.times[order], prepend=0.0)
        first = np.diff(self.trial[order], prepend=-1) | np.diff(signs[order], prepend=2)
        exponents = np.where(first, -np.inf, -gaps / recovery)
        strengths[order] = linear_recurrence(depression * np.exp(exponents), -np.expm1(exponents))
        if not np.isfinite(strengths).all():
            raise ValueError(
                f"with adaptation = {adaptation} the pulses grow without bound; lower the first "
                "entry, which is the factor that a pulse leaves on the next"
            )
        return strengths
