"""Coefficients that are a constant or a user's function, vectorised or not."""

import contextlib
import inspect
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks

Coefficient: TypeAlias = float | Callable[..., Any]

_MAX_COMPARISONS = 200  # that are noted of one function; a loop over a table could make any number


class UndefinedError(ValueError):
    """A user's function has no usable value at some argument."""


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


def evaluate(
    name: str, function: Coefficient, x: ArrayLike, *, variable: str = "t", infinite: bool = False
) -> Array:
    """Evaluate a coefficient on an array, refusing NaN (and ±inf unless `infinite`)."""
    x = np.asarray(x, dtype=float)
    if not callable(function):
        return np.full(x.shape, function)
    values = _call(name, function, x.ravel(), variable)
    bad = np.isnan(values) if infinite else ~np.isfinite(values)
    if bad.any():
        where = int(bad.argmax())
        found = "NaN" if np.isnan(values[where]) else values[where]
        raise UndefinedError(
            f"{name} returned {found} at {variable} = {x.flat[where]:g}; "
            "it must give a finite number there"
        )
    return values.reshape(x.shape)


def evaluate_pair(
    name: str, pair: tuple[Coefficient, Coefficient], t: ArrayLike, *, infinite: bool = False
) -> Array:
    """Evaluate two coefficients, along a last axis."""
    values = np.empty((*np.shape(t), 2))
    for i, one in enumerate(pair):
        if i and one is pair[0]:
            values[..., 1] = values[..., 0]
        else:
            values[..., i] = evaluate(name, one, t, infinite=infinite) if callable(one) else one
    return values


def _call(name: str, function: Callable[..., Any], x: Array, variable: str) -> Array:
    # A single point is doubled, so that a scalar function fails the trial as it does on any array.
    trial = np.repeat(x, 2) if x.size == 1 else x.copy()
    with np.errstate(all="ignore"):
        try:
            whole = np.asarray(function(trial))
        except UndefinedError:
            raise
        except Exception:  # `if t < 1` or `math.exp`; a real fault recurs below
            whole = np.empty(())
        if whole.shape == trial.shape and whole.dtype.kind in "biuf":
            return whole[: x.size].astype(float)
        wrong_shape = ValueError(
            f"{name} returned shape {whole.shape} for {variable} of shape {trial.shape}; "
            f"it must return one real number for each {variable}"
        )
        values = []
        for point in x.tolist():
            try:
                values.append(function(point))
            except Exception as error:
                if whole.ndim:
                    raise wrong_shape from None
                if isinstance(error, ArithmeticError | ValueError):
                    raise UndefinedError(
                        f"{name} failed at {variable} = {point:g}: {error}"
                    ) from error
                raise
    try:
        array = np.array(values)
    except ValueError:
        raise wrong_shape from None
    if array.shape != x.shape:
        raise wrong_shape
    if array.dtype.kind not in "biuf":
        odd = next(v for v in values if np.asarray(v).dtype.kind not in "biuf")
        kind = UndefinedError if isinstance(odd, complex) else TypeError
        raise kind(f"{name} returned {reprlib.repr(odd)}; it must return a real number")
    return array.astype(float)


def change_times(name: str, values: ArrayLike, of: str, pieces: int) -> tuple[float, ...]:
    """Check the times at which one of `pieces` things gives way to the next."""
    array = np.atleast_1d(checks.floats(name, values))
    if array.shape != (pieces - 1,):
        raise ValueError(
            f"{name} must have one entry fewer than {of}: got {array.size} {name} for {pieces} {of}"
        )
    if not np.isfinite(array).all() or (np.diff(array, prepend=0) <= 0).any():
        raise ValueError(
            f"{name} must be positive, finite and increasing, not {reprlib.repr(array.tolist())}"
        )
    return tuple(array.tolist())


@dataclass(frozen=True, init=False)
class Piecewise:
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
            values[here] = evaluate(f"pieces[{i}]", self.pieces[i], t[here], infinite=True)
        return values[()]


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function is to be given.

    Those with defaults are left alone (``lambda y, k=k: ...``), unless the second is named t.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return int(getattr(function, "nin", 1))
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    return max(required, 2) if positional[1:] and positional[1].name == "t" else required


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
