"""Argument checks, whose messages name the argument, its value and the remedy."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array

MAX_TIMES = 1_000_000
_ROUNDING = 1e-12  # of a product that was meant to be 1
_PLAIN = frozenset((int, float, np.int64, np.float64))


def number(
    name: str,
    value: Any,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    positive: bool = False,
    infinite: bool = False,
) -> float:
    """Return `value` as a float, if it is a real number in the stated range."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if type(value) not in _PLAIN and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise TypeError(f"{name} must be a number, not {reprlib.repr(value)}")
    x = float(value)
    if math.isnan(x):
        raise ValueError(f"{name} is NaN; give a number")
    if math.isinf(x) and not infinite:
        raise ValueError(f"{name} must be finite, not {x}")
    if positive and x <= 0:
        raise ValueError(f"{name} must be positive, not {x:g}")
    if x < minimum and maximum == math.inf:
        raise ValueError(f"{name} must be {minimum:g} or more, not {x:g}")
    if not minimum <= x <= maximum:
        raise ValueError(f"{name} must lie between {minimum:g} and {maximum:g}, not {x:g}")
    return x


def count(name: str, value: Any, *, minimum: int = 1, maximum: int) -> int:
    """Return `value` as an int, if it is a whole number in the stated range (1e5 is one)."""
    x = number(name, value)
    if x != int(x) or not minimum <= x <= maximum:
        raise ValueError(
            f"{name} must be a whole number from {minimum:,} to {maximum:,}, not {value!r}"
        )
    return int(x)


def is_sequence(value: Any) -> bool:
    """Whether `value` is a list, tuple, Series or array, as opposed to a single thing."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def hashable(value: Any) -> Any:
    """`value` with tuples for its lists, arrays and dicts, so that equal ones can be grouped."""
    if isinstance(value, dict):
        return tuple((key, hashable(item)) for key, item in value.items())
    if isinstance(value, np.ndarray):
        return hashable(value.tolist())
    return tuple(map(hashable, value)) if is_sequence(value) else value


def objects(name: str, values: Any, kind: str) -> Array:
    """Return a list, array or Series of one `kind` of thing as a flat array of objects."""
    if getattr(values, "ndim", 1) > 1:
        raise ValueError(f"{name} must be a flat list of {kind}, not of shape {values.shape}")
    return np.fromiter(values, object, len(values))


def within_limit(name: str, count: float, limit: int, of: str) -> None:
    """Refuse more of something than one call takes."""
    if count > limit:
        raise ValueError(
            f"{name} has {count:,.0f} {of}, and the limit of one call is {limit:,}; ask in parts"
        )


def switching_probability(name: str, rate: float, interval: float) -> None:
    """Refuse an interval in which a state is left with a probability above 1."""
    if rate * interval > 1 + _ROUNDING:
        raise ValueError(
            f"{name} × interval = {rate * interval:g} is a probability of switching, so it cannot "
            f"exceed 1; use an interval of at most {1 / rate:g}, or a hazard of at most "
            f"{1 / interval:g}"
        )


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    """Return the two items of a pair, or a single value twice."""
    if not is_sequence(value):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one value or a pair {meaning}, not {len(value)} values")
    first, second = value
    return first, second


def floats(name: str, values: ArrayLike) -> Array:
    """Return a float array copied from `values`, if they are real and none is NaN."""
    try:
        raw = np.asarray(values)
        if values is None or raw.dtype.kind not in "iufO":
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, not {reprlib.repr(values)}") from None
    if (missing := np.isnan(array)).any():
        place = f", first at position {missing.argmax()}" if array.ndim == 1 else ""
        raise ValueError(f"{name} contains NaN{place}; give numbers only")
    return array


def flat(name: str, values: Any) -> tuple[float, ...]:
    """Return one finite number, or a flat list of them, as a tuple.

    A model may check thousands of short lists at each step of a fit, so plain ones avoid NumPy.
    """
    items = values.tolist() if type(values) is np.ndarray else values
    items = items if type(items) in (list, tuple) else [items]
    if _PLAIN.issuperset(map(type, items)) and math.isfinite(sum(items)):
        return tuple(map(float, items))
    array = np.atleast_1d(floats(name, values))
    if array.ndim != 1 or np.isinf(array).any():
        raise ValueError(
            f"{name} must be a flat list of finite numbers, not {reprlib.repr(values)}"
        )
    return tuple(array.tolist())


def times(name: str, values: ArrayLike, *, infinite: bool = False) -> Array:
    """Return one time or a flat list of times as an array of the same shape."""
    size = len(values) if isinstance(values, range | list) else getattr(values, "size", 1)
    if size > MAX_TIMES:
        raise ValueError(f"{name} has {size:,} entries and the limit is {MAX_TIMES:,}; use fewer")
    array = floats(name, values)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one time or a flat list, not of shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one time")
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, but includes {array.min():g}")
    if not infinite and np.isinf(array).any():
        raise ValueError(f"{name} must be finite; for the long-time limit use stationary()")
    return array


def frozen(values: ArrayLike) -> Any:
    """Return a read-only copy of an array, or a plain float for a scalar."""
    array = np.array(values)
    array.flags.writeable = False
    return array[()] if array.ndim == 0 else array


def seed(value: Any) -> int:
    """An integer that repeats a run, from an integer, a Generator or None."""
    if value is None or isinstance(value, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(value).integers(2**63))
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"seed must be a whole number, a Generator or None, not {value!r}")
    if value < 0:
        raise ValueError(f"seed must be 0 or more, not {value}")
    return int(value)
