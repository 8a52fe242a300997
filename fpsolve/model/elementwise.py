"""Call a user's function on many points: at once if it treats each on its own, else one by one.

An output of the right shape proves nothing: ``-y * np.linalg.norm(y)`` has one. A function's value
at a point is what it gives for that point alone, and calls on arrays are held against that.
"""

import contextlib
import functools
import inspect
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from ..numerics.arrays import Array
from .scope import learnt
from .watched import Conduct, conduct

#: Flat arrays of one length, and floats that are the same for all points.
Arguments: TypeAlias = Sequence[Any]

_ROUNDING = 1e-11  # relative: vector and scalar routines differ by a few units in the last place
_CANCELLATION = 1e-13  # of the typical value: the same, where a value is near 0
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and fall in step with no grid
_REGROUPED = 1024  # points that an audit asks for again, in other company: a few calls' worth
_ALONE = 3  # points that it asks for alone, besides the extremes
_VARIED = 6  # distinct points, without which an audit stays due: a reduction may agree on fewer
_GROWTH = 4  # an audit is due when the number of calls, or of points in one, has grown so much
_WIDER = 1.5  # or the range of an argument so much
_WATCHED = 16  # points on which a function's conduct is watched; any few show a reduction
_SCAN = 1024  # increasing points, from which on a call is a search for the function's features
# Points that are asked for alone. Of a scan, if the function could not be watched: enough to meet
# any branch that holds for 2% of it. Of a scan or an audit, if it reduces: tens of milliseconds.
_IF_UNSEEN, _IF_REDUCES = 128, 4096
_REPEATED = 32  # points asked for twice, which even a tossed coin does not survive


class UndefinedError(ValueError):
    """A user's function has no usable value at some argument."""


@dataclass
class _Record:
    """What one computation has seen of a function."""

    takes_arrays: bool = False
    mixes_points: bool = False
    conduct: Conduct | None = None
    calls: int = 0
    audit_at_call: int = 0
    audit_at_size: int = 0
    repeated: int = 0
    checked: list[tuple[float, float]] = field(default_factory=list)  # each argument's range
    audited: list[float] = field(default_factory=list)  # their widths at the last audit
    scans: list[float] = field(default_factory=list)  # the widths of those that were checked

    def widened(self, ranges: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The checked ranges, if they took in these as well."""
        pairs = zip(ranges, self.checked or ranges, strict=True)
        return [(min(low, least), max(high, most)) for (low, high), (least, most) in pairs]


@dataclass
class Call:
    """A function called `name`, and the `size` points at which its `variables` are to be set."""

    name: str
    function: Callable[..., Any]
    variables: str  # such as "y, t"
    arguments: Arguments
    size: int

    def values(self) -> Array:
        """One float for each point, which may be NaN or infinite."""
        varying = tuple([type(argument) is not float for argument in self.arguments])
        record = learnt(self.function, varying, _Record)
        with np.errstate(all="ignore"):
            if record.mixes_points:
                return self._one_by_one(record, (self._as_arrays, self._as_floats))
            # A first point is doubled, so that a scalar function fails as it does on any array.
            doubled = self.size == 1 and not record.takes_arrays
            whole = self._together([0, 0] if doubled else slice(None))
            if whole is None:
                further = [] if varying[0] else [self._first_as_array]
                return self._one_by_one(record, (self._as_floats, *further))
            if whole.shape != (self.size + doubled,) or whole.dtype.kind not in "biuf":
                further = [] if whole.ndim else [self._as_arrays]  # such as `-y[0]`
                return self._one_by_one(record, (self._as_floats, *further), whole.shape)
            record.takes_arrays, values = True, whole.astype(float)
            if doubled:
                return self._one_by_one(record, (self._as_arrays, self._as_floats))
            if self.size <= 1 or self._is_elementwise(record, values):
                return values
            record.mixes_points = True
            return self._one_by_one(record, (self._as_arrays, self._as_floats))

    def place(self, index: int) -> str:
        """One of the points, for a message."""
        point = (a if type(a) is float else a[index] for a in self.arguments)
        names = self.variables.split(", ")
        return ", ".join(f"{name} = {x:g}" for name, x in zip(names, point, strict=True))

    def _together(self, indices: Any) -> Array | None:
        """The output for some points in one call; None if the function raises."""
        chosen = [a if type(a) is float else a[indices].copy() for a in self.arguments]
        try:
            return np.asarray(self.function(*chosen))
        except UndefinedError:
            raise
        except Exception:  # `if t < 1` or `math.exp`; a real fault recurs point by point
            return None

    def _is_elementwise(self, record: _Record, values: Array) -> bool:
        """Check `values` as far as is due: in full now and then, and wherever ground is new."""
        record.calls += 1
        columns = [a for a in self.arguments if type(a) is not float]
        if record.conduct is None:
            self._watch(record)
        if record.conduct and _is_new_scan(record, columns[0]):
            most = _IF_REDUCES if record.conduct is Conduct.REDUCES else _IF_UNSEEN
            if not self._many_agree_alone(values, most):
                return False
        ends = [(column.argmin(), column.argmax()) for column in columns]
        ranges = record.widened(
            [(c.item(i), c.item(j)) for c, (i, j) in zip(columns, ends, strict=True)]
        )
        # One that was seen to keep its points apart, with no argument held, needs no routine audit.
        routine = record.conduct or len(columns) < len(self.arguments) or not record.audit_at_call
        due = (
            routine and record.calls >= record.audit_at_call
        ) or self.size >= record.audit_at_size
        roving = int(record.calls * _GOLDEN % 1 * self.size)
        if not due and ranges == record.checked:
            # An argument that is held, such as t in f(y, t), may have opened another branch.
            return len(columns) == len(self.arguments) or self._agree_alone(values, [roving])
        if not self._agree_alone(values, {roving, *(i for pair in ends for i in pair)}):
            return False
        record.checked, widths = ranges, [high - low for low, high in ranges]
        if not due and all(
            w <= _WIDER * then for w, then in zip(widths, record.audited, strict=True)
        ):
            return True
        record.audited = widths
        spread = scattered(self.size, _REGROUPED)
        if any(len(set(column[spread[: 2 * _VARIED]].tolist())) >= _VARIED for column in columns):
            record.audit_at_call = _GROWTH * record.calls
            record.audit_at_size = max(record.audit_at_size, _GROWTH * self.size)
        if len(columns) < len(self.arguments):
            self._watch(record)
        if record.conduct is Conduct.REDUCES and not self._many_agree_alone(values, _IF_REDUCES):
            return False
        return self._passes_audit(values, columns, spread)

    def _watch(self, record: _Record) -> None:
        """A reduction is no proof of a fault: ``if np.any(t < 0): raise`` is harmless."""
        some = scattered(self.size, _WATCHED)
        seen = conduct(self.function, [a if type(a) is float else a[some] for a in self.arguments])
        record.conduct = max(seen, record.conduct or Conduct.APART)

    def _many_agree_alone(self, values: Array, most: int) -> bool:
        some = slice(None, None, -(-self.size // most))
        with contextlib.suppress(Exception):  # the slower way tries a float as well
            if agree(self._as_arrays(some), values[some], values):
                return True
        return self._agree_alone(values, range(self.size)[some])

    def _passes_audit(self, values: Array, columns: list[Array], spread: Array) -> bool:
        """Ask for points again: a few alone, and the low and the high ones apart, out of order."""
        alone = {*spread[:_ALONE].tolist(), *(np.abs(x).argmin() for x in (*columns, values))}
        if not self._agree_alone(values, alone):
            return False
        heights = columns[0][spread]
        low = heights < heights[0]
        for group in (spread[low], spread[~low]):
            if len(group) > 1 and not agree(self._together(group), values[group]):
                return False
        return True

    def _agree_alone(self, values: Array, indices: Any) -> bool:
        for i in indices:
            alone = self._together(slice(i, i + 1))
            if alone is None or alone.size != 1:  # which some libraries make of a single point
                alone = self._as_float(i)
            if alone is None:
                return False
            if alone.item() != values.item(i) and not agree(alone.ravel(), values[[i]], values):
                return False
        return True

    def _as_float(self, index: int) -> Array | None:
        try:
            return self._as_floats(slice(index, index + 1))
        except Exception:
            return None

    def _one_by_one(
        self,
        record: _Record,
        ways: Sequence[Callable[[slice], Array]],
        shape: tuple[int, ...] = (),
    ) -> Array:
        """By the first of the `ways` that works. `shape` is a wrong one that an array gave."""
        failures = []
        for way in ways:
            try:
                values = way(slice(None))
            except Exception as error:
                failures.append(error)
                continue
            if record.repeated < _REPEATED:
                self._refuse_random(way, values)
                record.repeated += min(self.size, _REPEATED)
            return values
        if shape and shape != (max(self.size, 2),):
            raise self._wrong_shape(shape) from None
        if ways[0] == self._as_arrays and not isinstance(failures[0], UndefinedError):
            raise ValueError(
                f"{self.name} fails for a single point ({failures[0]}); its value at each "
                f"{self._point} must not depend on the others in an array"
            ) from failures[0]
        raise failures[0]

    def _refuse_random(self, way: Callable[[slice], Array], values: Array) -> None:
        some = slice(None, None, max(self.size // _REPEATED, 1))
        if not agree(way(some), values[some]):
            raise ValueError(
                f"{self.name} gives different values for the same {self._point}, as if it drew "
                "random numbers or kept a state; draw them once, outside it, and look them up"
            )

    def _as_arrays(self, some: slice) -> Array:
        """Each point as an array of one, for a function that uses an array's methods."""
        columns = [a if type(a) is float else a[some, None].copy() for a in self.arguments]
        return self._numbers([np.squeeze(v) for v in map(self.function, *_endless(columns))])

    def _first_as_array(self, some: slice) -> Array:
        """For an f(y, t) that uses an array's methods on y, while y is held and t varies."""
        first, *others = self.arguments
        columns = [a if type(a) is float else a[some].tolist() for a in others]
        points = zip(*_endless(columns), strict=False)
        return self._numbers([np.squeeze(self.function(np.array([first]), *p)) for p in points])

    def _as_floats(self, some: slice) -> Array:
        columns = [a if type(a) is float else a[some].tolist() for a in self.arguments]
        function, values = self.function, list[Any]()
        try:
            values.extend(map(function, *_endless(columns)))
        except (ArithmeticError, ValueError) as error:
            place = self.place(range(self.size)[some][len(values)])
            raise UndefinedError(f"{self.name} failed at {place}: {error}") from error
        except TypeError as error:
            if accepts(function, len(columns)):
                raise
            raise TypeError(
                f"{self.name} must take ({self.variables}) and return one real number: {error}"
            ) from error
        return self._numbers(values)

    def _numbers(self, values: list[Any]) -> Array:
        try:
            array = np.array(values)
        except ValueError:
            raise self._wrong_shape(next(np.shape(v) for v in values if np.ndim(v))) from None
        if array.ndim != 1:
            raise self._wrong_shape(array.shape[1:])
        if array.dtype.kind not in "biuf":
            odd = next(v for v in values if np.asarray(v).dtype.kind not in "biuf")
            kind = UndefinedError if np.iscomplexobj(odd) else TypeError
            raise kind(f"{self.name} returned {reprlib.repr(odd)}; it must return a real number")
        return array.astype(float)

    def _wrong_shape(self, shape: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"{self.name} returned shape {shape}; "
            f"it must return one real number for each {self._point}"
        )

    @property
    def _point(self) -> str:
        return self.variables.replace(", ", " and ")


def _is_new_scan(record: _Record, points: Array) -> bool:
    """Whether `points` are a scan of another width than those so far; if so it is noted."""
    if len(points) < _SCAN or not (width := float(points[-1] - points[0])) > 0:
        return False
    if any(then / _WIDER < width < then * _WIDER for then in record.scans):
        return False
    if is_scan := bool((points[1:] >= points[:-1]).all()):
        record.scans.append(width)
    return is_scan


def _endless(columns: Arguments) -> list[Any]:
    """Something to iterate over for each argument."""
    return [repeat(column) if type(column) is float else column for column in columns]


def scattered(size: int, most: int) -> Array:
    """Up to `most` indices, out of order, of which any first few are spread over all `size`."""
    return (_fractions(most)[:size] * size).astype(int)


@functools.cache
def _fractions(count: int) -> Array:
    return np.arange(1, count + 1) * _GOLDEN % 1


def agree(found: Array | None, expected: Array, typical: Array | None = None) -> bool:
    """Whether two sets of values differ only by rounding, among values of a `typical` size."""
    if found is None or found.shape != expected.shape or found.dtype.kind not in "biuf":
        return False
    if (found == expected).all():
        return True
    sizes = np.abs(expected if typical is None else typical)
    sizes = sizes[np.isfinite(sizes)]
    floor = _CANCELLATION * np.median(sizes) if sizes.size else 0.0
    return bool(np.allclose(found, expected, _ROUNDING, floor, equal_nan=True))


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether `function` can be given `count` arguments, as far as its signature tells."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
