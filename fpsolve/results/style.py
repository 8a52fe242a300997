"""The look of all plots, and tables. matplotlib and pandas are imported only on use."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array, midpoints

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_IN_A_ROW = 3
_DASHES = ("-", "--", "-.", ":")


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """Label `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5, 3.5), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, share_y: bool = True) -> "list[Axes]":
    """So many axes of a new figure, in rows."""
    import matplotlib.pyplot as plt

    across = count if count <= _IN_A_ROW else min(math.ceil(math.sqrt(count)), _IN_A_ROW + 1)
    down = math.ceil(count / across)
    size = (5, 3.5) if count == 1 else (3.3 * across, 2.7 * down)
    grid = plt.subplots(
        down, across, figsize=size, layout="constrained", sharey=share_y, squeeze=False
    )[1]
    for unused in grid.flat[count:]:
        unused.remove()
    return list(grid.flat[:count])


def draw(
    ax: "Axes", x: Any, y: Any, label: str | None, style: dict[str, Any], **defaults: Any
) -> str:
    """Add a line in the next colour, unless `style` says otherwise; return its colour."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    turn, place = divmod(sum(line.get_gid() == "fpsolve" for line in ax.lines), len(COLOURS))
    options: dict[str, Any] = {
        "color": COLOURS[place],
        "linestyle": _DASHES[turn % 4],
        "label": label,
    }
    options["gid"] = "fpsolve"
    options |= defaults | normalize_kwargs(style, Line2D)
    (line,) = ax.plot(x, y, **options)
    if not str(line.get_label()).startswith("_"):
        ax.legend(frameon=False)
    return str(options["color"])


def draw_pair(
    ax: "Axes", x: Any, lines: dict[str, Any], style: dict[str, Any], **defaults: Any
) -> None:
    """Add a solid and a dashed line. With a `label`, as one model of several, in one colour."""
    label = style.pop("label", None)
    for (name, y), dashes in zip(lines.items(), _DASHES, strict=False):
        colour = draw(
            ax, x, y, f"{label}, {name}" if label else name, style, **defaults, linestyle=dashes
        )
        if label:
            defaults |= {"color": colour, "gid": None}


def legend_above(ax: "Axes", columns: int = 2) -> None:
    """Move the legend out of a plot that leaves it no room."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize="small"
        )


def table(columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def colour_map(
    ax: "Axes", x: Array, y: Array, values: Array, label: str, style: dict[str, Any]
) -> None:
    """Colour the cells around uneven points, and add a colour bar."""
    across, up = (np.concatenate([v[:1], midpoints(v), v[-1:]]) for v in (x, y))
    options: dict[str, Any] = {"cmap": "viridis", "rasterized": True} | style
    mesh = ax.pcolormesh(across, up, values, **options)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def marker_for(x: Any) -> str | None:
    """Mark the points of a line that has too few of them to look like a curve."""
    return "o" if np.isfinite(x).sum() < 12 else None


def label_prefix(style: dict[str, Any]) -> str:
    """Take the user's label out of `style`, to go before the name of each of several lines."""
    return f"{style.pop('label')}, " if "label" in style else ""


def visible(values: Array, least: float) -> slice:
    """The range in which `values` reach `least`, with one more point on each side."""
    first, last = np.flatnonzero(values >= least)[[0, -1]]
    return slice(max(first - 1, 0), last + 2)
