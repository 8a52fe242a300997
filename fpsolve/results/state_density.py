"""The joint density of a belief about N states and the true state."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..numerics.arrays import Array
from .estimate import binomial_error
from .style import axes, draw, legend_above, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 3**0.5 / 2]])


@dataclass(frozen=True, eq=False, repr=False)
class BeliefPoints:
    """Beliefs about N states, each with the mass that it has in each true state."""

    y: Array
    p: Array
    weights: Array
    ranked: bool

    def __post_init__(self) -> None:
        for name in ("y", "p", "weights"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def posterior(self) -> Array:
        """(points, states): the belief at each point, as probabilities."""
        return np.asarray(np.exp(self.y))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y_0, y_1, …, p_0, p_1, …, weight."""
        kind = "rank_" * self.ranked
        y = {f"y_{kind}{k}": column for k, column in enumerate(self.y.T)}
        p = {f"p_{kind}{k}": row for k, row in enumerate(self.p)}
        return table(y | p | {"weight": self.weights})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw three states on the probability triangle, and more by the leader's probability."""
        return self._triangle(ax, style) if len(self.p) == 3 else self._confidence(ax, style)

    def _triangle(self, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
        ax, label = axes(ax, "", ""), style.pop("label", None)
        if not ax.texts:
            for state, (corner, offset) in enumerate(zip(_CORNERS, (-13, -13, 5), strict=True)):
                ax.annotate(
                    f"state {state}", corner, (0, offset), textcoords="offset points", ha="center"
                )
                opposite = (_CORNERS.sum(axis=0) - corner) / 2  # the lines between two choices
                ax.plot(
                    *np.transpose([_CORNERS.mean(axis=0), opposite]), color="0.6", linewidth=0.6
                )
            ax.fill(*_CORNERS.T, fill=False, edgecolor="0.2", linewidth=0.8, zorder=3)
            ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.08, 0.95))
            ax.set_axis_off()
        self._on_triangle(ax, label, style)
        return ax

    def _on_triangle(self, ax: "Axes", label: str | None, style: dict[str, Any]) -> None:
        """Draw dots, as many in each place as there is mass there."""
        below = np.cumsum((self.p * self.weights).sum(axis=0))
        picked = np.unique(np.searchsorted(below, np.linspace(0.0005, 0.9995, 1000) * below[-1]))
        size = 6 if len(picked) == 1 else 1.5
        dots = {"linestyle": "", "marker": "."} | style | {"markersize": size}
        across, up = (self.posterior[picked] @ _CORNERS).T
        draw(ax, across, up, label, dots)

    def _confidence(self, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
        """Distribution functions, which unlike a histogram do not beat against the lattice."""
        ax = axes(ax, "probability of the leader", "cumulative probability")
        prefix = f"{style.pop('label')}, " if "label" in style else ""
        masses, leads = self.p * self.weights, self.y >= self.y.max(axis=1, keepdims=True) - 1e-12
        correct = (masses * leads.T).sum(axis=0) / leads.sum(axis=1)
        values, group = np.unique(self.posterior.max(axis=1).round(9), return_inverse=True)
        shown = np.linspace(1 / len(masses), 1, 101)
        for name, mass in (("correct", correct), ("error", masses.sum(axis=0) - correct)):
            at = np.bincount(group, mass)
            below = np.interp(shown, values, np.cumsum(at) - at / 2, left=0, right=at.sum())
            draw(ax, shown, below, prefix + name, style)
        legend_above(ax)
        return ax

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.y)} {'sorted ' * self.ranked}beliefs about "
            f"{len(self.p)} states, mass={(self.p * self.weights).sum():.6f})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class StateDensity(BeliefPoints):
    """The density of a belief about N states, jointly with each true state.

    Attributes
    ----------
    y : (points, states)
        The log posterior at each point; `posterior` is its exponential.
    p : (states, points)
        Per unit volume of the log odds against any one state.
    weights : (points,)
        ``(p * weights).sum()`` is the mass, and ``(p * weights).sum(0) @ f`` the mean of f.
    ranked : bool
        True for more than four states. Only sorted beliefs are then listed, and the columns of `y`
        and the rows of `p` stand for the first, second, … most probable state.
    error_estimate : float
        Relative to the peak, of the density of any one log ratio smoothed over a third of its
        spread. Finer detail, such as a thin ridge, is only as sharp as the lattice.
    """

    error_estimate: float

    def _on_triangle(self, ax: "Axes", label: str | None, style: dict[str, Any]) -> None:
        """Shade the regions of highest density that hold given shares of the mass."""
        from matplotlib.tri import Triangulation

        odds = self.y[:, :2] - self.y[:, 2:] if np.isfinite(self.y).all() else np.zeros((1, 2))
        sizes = np.linalg.eigvalsh(np.cov(odds.T)) if len(odds) > 9 else np.zeros(2)
        if not sizes[0] > 1e-10 * sizes[1] or not self.p.any():
            super()._on_triangle(ax, label, style)
            return
        height = np.log(self.p.sum(axis=0) + 1e-300) - self.y.sum(axis=1)  # per unit of area
        order = np.argsort(-height)
        above = np.cumsum((self.p * self.weights).sum(axis=0)[order])
        mesh = Triangulation(*odds.T)
        sides = np.ptp(odds[mesh.triangles], axis=1).max(axis=1)
        cells = np.sqrt(self.weights[mesh.triangles].max(axis=1))
        bridges = sides / cells > 3 * np.median(sides / cells)  # over a region that has decided
        across, up = (self.posterior @ _CORNERS).T
        mesh = Triangulation(across, up, mesh.triangles, bridges)
        shares = np.array([0.99, 0.9, 0.75, 0.5, 0.25, 0.1])
        levels = height[order][np.searchsorted(above, shares * above[-1])] + 1e-9 * np.arange(6)
        height = height.clip(levels[0] - 5)
        if ax.collections:  # one model of several
            colour = draw(ax, [], [], label, style)
            ax.tricontour(mesh, height, levels[[1, 3]], colors=colour, linestyles=["--", "-"])
            return
        from matplotlib import colormaps

        colours = colormaps["Blues"](np.linspace(0.15, 0.95, 6))
        shaded = ax.tricontourf(mesh, height, [*levels, height.max() + 1], colors=colours)
        bar = ax.figure.colorbar(shaded, ax=ax, ticks=levels, shrink=0.7, label="mass enclosed")
        bar.set_ticklabels([f"{share:.0%}" for share in shares])
        if label:
            ax.fill([], [], color=colours[3], label=label)
            ax.legend(frameon=False, loc="upper left")


@dataclass(frozen=True, eq=False, repr=False)
class StateSample(BeliefPoints):
    """A sampled `StateDensity`: one point for each trial, with the weight 1/trials."""

    @classmethod
    def of(cls, y: Array, states: Array) -> "StateSample":
        """From each trial's log posterior and true state."""
        return cls(y, np.eye(y.shape[1])[states].T, np.full(len(y), 1 / len(y)), False)

    @property
    def trials(self) -> int:
        return len(self.y)

    @property
    def standard_error(self) -> Array:
        """The standard error of each true state's mass."""
        return np.asarray(binomial_error(self.p @ self.weights, self.trials))
