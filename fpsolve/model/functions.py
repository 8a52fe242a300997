"""Coefficients that are a constant or a user's function, vectorised or not."""

import contextlib
import math
import operator
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .elementwise import Call
from .elementwise import UndefinedError as UndefinedError
from .pinned import Pinned
from .signatures import check_function_of_time

Coefficient: TypeAlias = float | Callable[..., Any]

#: Stands for time 0. It is before anything happens in any unit of time, and its cube is a float.
INSTANT = 1e-100
_MAX_COMPARISONS = 200  # that are noted of one function; a loop over a table could make any number


class Composite:
    """One of the package's functions of time. It is elementwise, and evaluates its own parts."""


@dataclass(frozen=True)
class Opposite(Composite):
    """Minus a drift."""

    function: Coefficient

    def __call__(self, t: ArrayLike) -> Array:
        return -evaluate("drift", self.function, t)


def coefficient(name: str, value: Any, **limits: Any) -> Coefficient:
    """Return a function as it is, and anything else as a checked number."""
    if callable(value):
        return value  # type: ignore[no-any-return]
    try:
        return checks.number(name, value, **limits)
    except TypeError:
        raise TypeError(
            f"{name} must be a number or a function of time, not {reprlib.repr(value)}"
        ) from None


def check_of_time(name: str, *coefficients: Any) -> None:
    """Refuse, or warn of, functions that were not written as functions of time."""
    for function in {id(one): one for one in coefficients if callable(one)}.values():
        if isinstance(function, Piecewise):
            check_of_time(name, *function.pieces)
        elif not isinstance(function, Composite):
            own = function.original if isinstance(function, Pinned) else function
            check_function_of_time(name, own)


def evaluate(
    name: str,
    function: Coefficient,
    *arguments: ArrayLike,
    variable: str = "t",
    infinite: bool = False,
    checked: bool = True,
) -> Array:
    """A coefficient's value at each point of `arguments`, which broadcast against each other.

    Parameters
    ----------
    variable : str
        The arguments' names, for messages: "t", or "new, old".
    infinite, checked : bool
        NaN is refused, and ±inf unless `infinite`. If not `checked`, both are left to the caller.
    """
    try:
        return _evaluate(name, function, arguments, variable, infinite, checked)
    except UndefinedError as error:
        if variable != "y, t" or np.all(arguments[1]):
            raise
        failure = error
    with contextlib.suppress(UndefinedError):  # f may have only a limit at time 0
        later = arguments[0], np.maximum(arguments[1], INSTANT)
        return _evaluate(name, function, later, variable, infinite, checked)
    raise failure


def evaluate_at_beliefs(
    name: str, function: Coefficient, y: Array, t: Any, *, timed: bool, checked: bool = True
) -> Array:
    """``function(y)``, or ``function(y, t)`` for one time or a column with one to each row."""
    if not timed:
        return evaluate(name, function, y, variable="y", checked=checked)
    if not (np.ndim(y) and np.ndim(t)):
        return evaluate(name, function, y, t, variable="y, t", checked=checked)
    rows = zip(np.broadcast_arrays(y, t)[0], np.ravel(t), strict=True)
    return np.array(
        [evaluate(name, function, *row, variable="y, t", checked=checked) for row in rows]
    )


def _evaluate(
    name: str,
    function: Coefficient,
    arguments: Sequence[ArrayLike],
    variable: str,
    infinite: bool,
    checked: bool,
) -> Array:
    shape, flat = _flattened(arguments)
    if not callable(function):
        return np.full(shape, function)
    pin = function if isinstance(function, Pinned) else None
    call = Call(name, pin.current() if pin else function, variable, flat, math.prod(shape))
    values = function(*flat) if isinstance(function, Composite) else call.values()
    if pin:
        pin.note(call, values)
    usable = ~np.isnan(values) if infinite else np.isfinite(values)
    if checked and np.count_nonzero(usable) < usable.size:
        where = int(usable.argmin())
        found = "NaN" if np.isnan(values[where]) else values[where]
        raise UndefinedError(
            f"{name} returned {found} at {call.place(where)}; it must give a finite number there"
        )
    return values.reshape(shape)


def _flattened(arguments: Sequence[ArrayLike]) -> tuple[tuple[int, ...], list[Any]]:
    """The common shape, and flat arrays. Beside an array, a single number stays a float."""
    if len(arguments) == 1:
        x = np.asarray(arguments[0], dtype=float)
        return x.shape, [x.ravel()]
    first, *others = arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    if not any(other.ndim for other in others):
        return first.shape, [first.ravel(), *map(float, others)]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return shape, [np.broadcast_to(a, shape).ravel() if a.ndim else float(a) for a in arrays]


def evaluate_pair(
    name: str, pair: tuple[Coefficient, Coefficient], t: ArrayLike, *, infinite: bool = False
) -> Array:
    """Evaluate two coefficients, along a last axis."""
    values = np.empty((*np.shape(t), 2))
    for i, one in enumerate(pair):
        if i and one is pair[0]:
            values[..., 1] = values[..., 0]
        elif i and isinstance(one, Opposite) and one.function is pair[0]:
            values[..., 1] = -values[..., 0]
        else:
            values[..., i] = evaluate(name, one, t, infinite=infinite) if callable(one) else one
    return values


def change_times(name: str, values: ArrayLike, of: str, pieces: int) -> tuple[float, ...]:
    """Check the times at which one of `pieces` things gives way to the next."""
    times = checks.flat(name, values)
    if len(times) != pieces - 1:
        raise ValueError(
            f"{name} must have one entry fewer than {of}: got {len(times)} {name} for {pieces} {of}"
        )
    in_order = list(map(operator.lt, (0.0, *times), times))
    if not all(in_order):
        i = in_order.index(False)
        raise ValueError(
            f"{name} must be positive and increasing, but {name}[{i}] is {times[i]:g} in "
            f"{reprlib.repr(list(times))}"
        )
    return times


@dataclass(frozen=True, init=False)
class Piecewise(Composite):
    """A function of time with declared breaks, for a drift, noise or threshold.

    Steps and pulses in a plain function are found by a fine scan. Declared ones are exact
    however brief they are.

    Parameters
    ----------
    pieces : sequence of numbers or functions of time
        ``pieces[0]`` holds from time 0, and the next from each break. A function receives the
        time since 0, not since its break.
    breaks : sequence of float
        Increasing times, one fewer than the pieces.

    Examples
    --------
    >>> pulse = Piecewise([1, 20, 1], [0.3, 0.31])
    >>> pulse([0.2, 0.3, 0.4]).tolist()
    [1.0, 20.0, 1.0]
    """

    pieces: tuple[Coefficient, ...]
    breaks: tuple[float, ...]

    def __init__(self, pieces: Sequence[Coefficient], breaks: ArrayLike) -> None:
        if not checks.is_sequence(pieces) or len(pieces) == 0:
            raise TypeError(f"pieces must be a list of numbers or functions, not {pieces!r}")
        checked = tuple(coefficient("pieces", piece, infinite=True) for piece in pieces)
        object.__setattr__(self, "pieces", checked)
        object.__setattr__(self, "breaks", change_times("breaks", breaks, "pieces", len(checked)))

    def __call__(self, t: ArrayLike) -> Any:
        t = np.asarray(t, dtype=float)
        which = np.searchsorted(self.breaks, t, side="right")
        values = np.empty(t.shape)
        for i in np.unique(which):
            here = which == i
            values[here] = self._piece(i, t[here])
        return values[()]

    def _piece(self, i: int, t: Array) -> Array:
        """A formula that is 0/0 or infinite at its own break is taken just after it."""
        name, piece = f"pieces[{i}]", self.pieces[i]
        if i and callable(piece) and t.min() == self.breaks[i - 1]:
            with contextlib.suppress(UndefinedError):
                return evaluate(name, piece, t)
            t = np.maximum(t, np.nextafter(t.min(), np.inf))
        return evaluate(name, piece, t, infinite=True)


def stated_breaks(function: Any) -> list[float]:
    """Return the breaks that a function of time declares, or gives away by comparison.

    ``if 0.3 < t < 0.300001`` is too brief for any scan, but the function names both ends when
    it is handed a time that notes what it is compared with.
    """
    if not callable(function):
        return []
    if hasattr(function, "breaks"):
        inner = [t for piece in getattr(function, "pieces", ()) for t in stated_breaks(piece)]
        return [*function.breaks, *inner]
    seen: set[float] = set()
    pending = [0.0]
    while pending and len(seen) < _MAX_COMPARISONS:
        probe = _Witness(np.nextafter(pending.pop(), np.inf))
        # Only a hint is sought here; a faulty function is reported when it is evaluated.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            function(probe)
        fresh = {t for t in probe.compared if 0 < t < np.inf} - seen
        seen |= fresh
        pending += fresh
    return sorted(seen)


def stated_breaks_at(function: Callable[..., Any], beliefs: Sequence[float]) -> list[float]:
    """The same for a function of the belief and the time, at any of these `beliefs`."""
    declared = getattr(function, "breaks", ())
    return [*declared, *(t for y in beliefs for t in stated_breaks(partial(function, y)))]


class _Witness(float):
    """A float that remembers the numbers that it was compared with."""

    def __init__(self, value: float) -> None:
        self.compared: list[float] = []

    def _note(self, other: Any) -> float:
        if isinstance(other, int | float):
            self.compared.append(float(other))
        return float(self)

    def __lt__(self, other: Any) -> bool:
        return self._note(other) < other

    def __le__(self, other: Any) -> bool:
        return self._note(other) <= other

    def __gt__(self, other: Any) -> bool:
        return self._note(other) > other

    def __ge__(self, other: Any) -> bool:
        return self._note(other) >= other
