"""Map a function over a grid of parameters, on one core or on a cluster."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.refinement import ToleranceWarning, collected_warnings
from ..results.style import table
from .parallel import until_interrupted

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 1_000_000


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Call `function` on every combination of the values in `grid`.

    Under ``joblib.parallel_config(backend="dask")`` the calls go to the Dask cluster.

    Parameters
    ----------
    function : callable
        Takes the grid's names as keywords, and returns a dict (or one value, for a column "value").
    grid : dict
        A list of values for each name. The last name varies fastest.
    n_jobs : int, optional
        Worker processes; −1 for all cores. By default one, or what ``joblib.parallel_config`` says.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    pandas.DataFrame
        A row for each point, and a column for each name and each key returned. If points fail, a
        column "failure" holds their messages; if they miss a tolerance, a column "warning".
        Ctrl-C returns the table, in which the unfinished points count as failed.

    Examples
    --------
    >>> import fpsolve as fp
    >>> fp.sweep(lambda m: {"accuracy": fp.stationary(fp.TwoState(m)).accuracy}, {"m": [1, 5]})
       m  accuracy
    0  1  0.633330
    1  5  0.753995
    """
    axes = _axes(function, grid)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    results = until_interrupted(_call, [(function, p) for p in points], n_jobs, progress, "sweep")
    results = [({}, result, None) if isinstance(result, str) else result for result in results]
    rows = [(point | found[0], *found[1:]) for point, found in zip(points, results, strict=True)]

    keys = dict.fromkeys(key for row in rows for key in row[0])
    columns = {key: [row[0].get(key, np.nan) for row in rows] for key in keys}
    for k, name, verb, category in (
        (1, "failure", "failed", UserWarning),
        (2, "warning", "missed their tolerance", ToleranceWarning),
    ):
        if bad := [i for i, row in enumerate(rows) if row[k] is not None]:
            while name in columns:
                name += "_"
            columns[name] = [row[k] for row in rows]
            warnings.warn(
                f"{len(bad)} of {len(rows)} points {verb}; see the column {name!r}. "
                f"The first, at {points[bad[0]]}: {rows[bad[0]][k]}",
                category,
                stacklevel=2,
            )
    return table(columns)


def _axes(function: Callable[..., Any], grid: Any) -> dict[str, list[Any]]:
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}")
    if not isinstance(grid, Mapping) or not grid:
        raise TypeError(f"grid must map names to lists of values, not {grid!r}")
    axes = {}
    for name, values in grid.items():
        if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
            raise TypeError(f"grid[{name!r}] must be a list of values; for one, write [{values!r}]")
        axes[name] = list(itertools.islice(values, MAX_POINTS + 1))
        if not axes[name]:
            raise ValueError(f"grid[{name!r}] is empty")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ValueError(
            f"grid has more than the limit of {MAX_POINTS:,} points; sweep it in parts"
        )
    try:
        inspect.signature(function).bind(**axes)
    except ValueError:  # a built-in without a signature
        pass
    except TypeError as error:
        raise TypeError(f"function cannot be called with the names in grid: {error}") from None
    return axes


def _is_record(found: Any) -> bool:
    """Whether `found` is a dict or a Series, as opposed to one value, which a DataFrame is."""
    return hasattr(found, "items") and getattr(found, "ndim", 1) == 1


def _call(
    function: Callable[..., Any], point: dict[str, Any]
) -> tuple[dict[str, Any], str | None, str | None]:
    """One point's values, its failure, and its first tolerance warning."""
    with collected_warnings() as missed:
        try:
            found = function(**point)
            values = dict(found.items()) if _is_record(found) else {"value": found}
            for name in point.keys() & values.keys():
                if values[name] is not point[name] and not np.array_equal(
                    values[name], point[name]
                ):
                    raise ValueError(f"the function returned {name!r}, a name in grid; rename it")
        except Exception as error:
            return {}, f"{type(error).__name__}: {error}", None
    # An array of one number is wanted as that number.
    plain = {
        k: v.item() if isinstance(v, np.ndarray) and v.size == 1 else v for k, v in values.items()
    }
    return plain, None, missed[0] if missed else None
