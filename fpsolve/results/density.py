"""The joint density of a belief and the true state, solved or sampled."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import TINY, Array
from ..numerics.space.reconstruction import Reconstruction
from .answer import Result, only_for
from .estimate import binomial_error
from .labels import SIGNS, UNKNOWN, column_names, legend_names
from .style import axes, draw_pair, legend_above, table, visible

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ATOMS_SEEN = 0.01  # lighter atoms are left out of a plot of the density
_UNSEEN, _MARGIN = 1e-7, 0.05  # a mass that a plot may leave out; and of its width, on each side


@dataclass(frozen=True, eq=False, repr=False)
class JointDensity(Result):
    """Densities `p` of (states, points), at beliefs `y` that have quadrature `weights`.

    A solved one has an `error_estimate`, and a sampled one has `trials` and a `standard_error`.
    """

    y: Array
    p: Array
    weights: Array
    _trials: int | None = field(default=None, kw_only=True)
    _labels: tuple[int, ...] = field(default=SIGNS, kw_only=True)

    @property
    def trials(self) -> int:
        if self._trials is None:
            raise AttributeError("a solved density has no trials; see its error_estimate")
        return self._trials

    @property
    def standard_error(self) -> Array:
        """The standard error of each entry of `p`."""
        return np.asarray(binomial_error(self.p * self.weights, self.trials) / self.weights)

    def _labelled(self, states: tuple[int, ...]) -> Any:
        """The same density, with the `states` as its world names them."""
        if self._labels == UNKNOWN:
            return self
        labelled = copy(self)
        vars(labelled)["_labels"] = states
        return labelled

    def _extent(self) -> str:
        return f"{len(self.y)} points from {self.y[0]:.4g} to {self.y[-1]:.4g}"

    def __repr__(self) -> str:
        mass = (self.p * self.weights).sum()
        sampled = f", trials={self._trials}" if self._trials else ""
        return f"{type(self).__name__}({self._extent()}, mass={mass:.6f}{sampled})"


@dataclass(frozen=True, eq=False, repr=False)
class Density(JointDensity):
    """p±(y): the density of the belief y jointly with each of two true states.

    Attributes
    ----------
    y : (points,)
        Increasing and unevenly spaced; if sampled, the middles of equal bins. A belief that has
        not yet spread is a single point.
    p : (states, points)
        State +1 first, or state 0 of a `MultiState`. Given pulses, there is one row.
    weights : (points,)
        Quadrature weights: ``(p * weights).sum()`` is the mass, and ``(p * weights * y).sum()``
        the mean. Pulses can leave atoms, each a point whose weight is 1 and whose `p` is its mass.
    error_estimate : float
        Relative to the peak. If pulses leave steps or poles, `p` holds the means over cells, and
        this is the error of the probability below any belief.
    """

    error_estimate: float = only_for("a solved density")
    _logarithm: Callable[..., Any] | None = None  # solves for ln p, far into the tails
    _atoms: Array | None = field(default=None, kw_only=True)  # which points are atoms
    _curve: Reconstruction | None = field(default=None, kw_only=True)  # `p` between the points

    @classmethod
    def following(cls, curve: Reconstruction, error: float, logarithm: Any = None) -> "Density":
        """That of a `curve` with a component for each state. What is negative is under `error`."""
        y, values, weights = curve.quadrature()
        return cls(y, np.maximum(values, 0), weights, error, logarithm, _curve=curve)

    @classmethod
    def mixed(cls, parts: Sequence["Density"], shares: Array) -> "Density":
        """Of trials that are of several kinds. A belief that is still a point is an atom."""
        if any(
            not isinstance(part, cls) or (part._curve is None and len(part.y) > 1) for part in parts
        ):
            raise ValueError(
                "densities of pulses or of N states cannot be mixed; ask each answer for its own"
            )
        pairs = list(zip(parts, shares, strict=True))
        places = np.unique([part.y[0] for part in parts if part._curve is None])
        masses = np.zeros((len(parts[0].p), len(places)))
        for part, share in pairs:
            masses += (
                share
                * (part.p @ part.weights)[:, None]
                * (part._curve is None)
                * (places == part.y[0])
            )
        if len(places) and all(part._curve is None for part in parts):
            return cls(places, masses, np.ones(len(places)), 0.0, _atoms=np.ones(len(places), bool))

        def total(y: Array) -> Array:
            return np.asarray(sum(w * part._at(y.ravel()) for part, w in pairs)).reshape(
                *y.shape, -1
            )

        curve = Reconstruction.following(total, [p._curve for p in parts if p._curve is not None])
        errors = sum(w * part.error_estimate * part.p.max() for part, w in pairs if part._curve)
        smooth = cls.following(curve, float(errors / max(curve.values.max(), TINY) + curve.error))
        if not masses.any():
            return smooth
        order = np.argsort(y := np.append(smooth.y, places), kind="stable")
        p, weights = np.hstack([smooth.p, masses]), np.append(smooth.weights, np.ones(len(places)))
        atoms = order >= len(smooth.y)
        return cls(y[order], p[:, order], weights[order], smooth.error_estimate, _atoms=atoms)

    def _at(self, y: Array) -> Array:
        """The (points, states) density, in which a single point has no part."""
        return np.zeros((len(y), len(self.p))) if self._curve is None else self._curve(y)

    @classmethod
    def of(cls, y: Array, states: Array) -> "Density":
        """The histogram of each trial's belief, and the index of its state."""
        trials = len(y)
        if y.min() == y.max():
            shares = np.bincount(states, minlength=2) / trials
            return cls(y[:1].copy(), shares[:, None], np.ones(1), _trials=trials)
        edges = np.linspace(y.min(), y.max(), int(np.clip(2 * np.cbrt(trials), 8, 200)))
        counts = np.array([np.histogram(y[states == s], edges)[0] for s in range(2)])
        widths = np.diff(edges)
        return cls(edges[:-1] + widths / 2, counts / (trials * widths), widths, _trials=trials)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y, p_plus and p_minus (or p_0 and p_1), weight."""
        p = dict(zip(column_names(self._labels), self.p, strict=True))
        return table({"y": self.y, **p, "weight": self.weights})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each state's density; with atoms, its integral. Keywords go to ``Axes.plot``."""
        if self._atoms is not None and self.p[:, self._atoms].sum() > _ATOMS_SEEN:
            return self._plot_cumulative(ax, style)
        ax = axes(ax, "belief $y$", "probability density")
        smooth = slice(None) if self._atoms is None or self._atoms.all() else ~self._atoms
        y, densities = self.y[smooth], self.p[:, smooth]
        shown = visible(densities.sum(axis=0), 1e-5 * densities.max())
        named = zip(legend_names(self._labels), densities, strict=True)
        lines = {name: p[shown] for name, p in named if p.any()}
        draw_pair(ax, y[shown], lines, style, marker="o" if len(self.y) == 1 else None)
        legend_above(ax)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
        return ax

    def _plot_cumulative(self, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
        ax = axes(ax, "belief $y$", "cumulative probability")
        shown, below = (
            visible(self.p.sum(axis=0) * self.weights, _UNSEEN),
            np.cumsum(self.p * self.weights, axis=1),
        )
        y, margin = self.y[shown], _MARGIN * (np.ptp(self.y[shown]) or 1)
        named = zip(legend_names(self._labels), below[:, shown], strict=True)
        lines = {name: [0, *p, p[-1]] for name, p in named if p.any()}
        draw_pair(ax, [y[0] - margin, *y, y[-1] + margin], lines, style, drawstyle="steps-post")
        legend_above(ax)
        return ax


def log_solver(density: Density) -> Any:
    """The function that solves for ln p again, far into the tails; None if there is none."""
    return density._logarithm
