"""Beliefs about three states, drawn on the triangle of their probabilities."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import TINY, Array
from .style import axes, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.tri import Triangulation

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 3**0.5 / 2]])
_SHARES = np.array([0.99, 0.9, 0.75, 0.5, 0.25, 0.1])  # of the mass, within each contour


def triangle(ax: "Axes | None") -> "Axes":
    """Axes with the triangle, its corners' names, and the lines between two choices."""
    ax = axes(ax, "", "")
    if ax.texts:
        return ax
    for state, (corner, offset) in enumerate(zip(_CORNERS, (-13, -13, 5), strict=True)):
        ax.annotate(f"state {state}", corner, (0, offset), textcoords="offset points", ha="center")
        opposite = (_CORNERS.sum(axis=0) - corner) / 2
        ax.plot(*np.transpose([_CORNERS.mean(axis=0), opposite]), color="0.6", linewidth=0.6)
    ax.fill(*_CORNERS.T, fill=False, edgecolor="0.2", linewidth=0.8, zorder=3)
    ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.08, 0.95))
    ax.set_axis_off()
    return ax


def fills_an_area(y: Array) -> bool:
    """Whether log posteriors `y` are many and off any one line, as contours need."""
    if len(y) < 10 or not np.isfinite(y).all():
        return False
    narrow, wide = np.linalg.eigvalsh(np.cov((y[:, :2] - y[:, 2:]).T))
    return bool(narrow > 1e-10 * wide)


def draw_dots(ax: "Axes", y: Array, masses: Array, style: dict[str, Any]) -> None:
    """Draw dots, as many in each place as there is mass there."""
    below = np.cumsum(masses)
    picked = np.unique(np.searchsorted(below, np.linspace(0.0005, 0.9995, 1000) * below[-1]))
    size = 6 if len(picked) == 1 else 1.5
    across, up = (np.exp(y[picked]) @ _CORNERS).T
    draw(ax, across, up, None, style | {"markersize": size}, linestyle="", marker=".")


def draw_contours(ax: "Axes", y: Array, p: Array, weights: Array, style: dict[str, Any]) -> None:
    """Shade the regions of highest density `p` that hold given shares of the mass."""
    from matplotlib import colormaps

    height = np.log(p + TINY) - y.sum(axis=1)  # per unit of area
    order = np.argsort(-height)
    above = np.cumsum((p * weights)[order])
    levels = height[order][np.searchsorted(above, _SHARES * above[-1])]
    levels += 1e-9 * np.arange(len(levels))  # they must differ
    mesh, height = _mesh(y, weights), height.clip(levels[0] - 5)
    if ax.collections:  # one model of several
        colour = draw(ax, [], [], None, style)
        ax.tricontour(mesh, height, levels[[1, 3]], colors=colour, linestyles=["--", "-"])
        return
    colours = colormaps["Blues"](np.linspace(0.15, 0.95, len(levels)))
    shaded = ax.tricontourf(mesh, height, [*levels, height.max() + 1], colors=colours)
    bar = ax.figure.colorbar(shaded, ax=ax, ticks=levels, shrink=0.7, label="mass enclosed")
    bar.set_ticklabels([f"{share:.0%}" for share in _SHARES])
    if style.get("label"):
        ax.fill([], [], color=colours[3], label=style["label"])
        ax.legend(frameon=False, loc="upper left")


def _mesh(y: Array, weights: Array) -> "Triangulation":
    """Triangles between neighbours on the lattice, and none over a region that has decided."""
    from matplotlib.tri import Triangulation

    odds = y[:, :2] - y[:, 2:]
    triangles = Triangulation(*odds.T).triangles
    sides = np.ptp(odds[triangles], axis=1).max(axis=1) / np.sqrt(weights[triangles].max(axis=1))
    across, up = (np.exp(y) @ _CORNERS).T
    return Triangulation(across, up, triangles, mask=sides > 3 * np.median(sides))
