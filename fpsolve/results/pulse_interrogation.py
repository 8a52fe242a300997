"""The choices of trials whose pulses are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.pulses import PulseTrains
from ..model.scope import computation
from ..numerics.arrays import Array
from .interrogation import Interrogation
from .style import COLOURS, axes, draw, legend_above, table
from .trial_interrogation import TrialInterrogation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: From a time to the edges of cells in time and in belief up to it, each cell's probability,
#: and the thresholds.
History = Callable[[float], tuple[Array, Array, Array, Array]]

_PLOTTED_PULSES = 400  # more could not be told apart
_BRIGHTEST = (
    0.8  # the quantile of the columns' peaks at which the colours end, as a point has no peak
)


@dataclass(frozen=True, eq=False, repr=False)
class PulseInterrogation(Interrogation):
    """The answer of `interrogate` to given `Pulses`: `times`, `p_upper` and `error_estimate`.

    No state is true, so there is no `accuracy`, and a density has one row. With `reported` choices
    each probability, and each density, is conditional on the earlier ones.
    """

    _history: History

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the belief's density until the last of `times`, with the pulses at top and bottom.

        Of a long run it shows the first 400 pulses. Keywords go to ``Axes.pcolormesh``.
        """
        ax, pulses = axes(ax, "time", "belief $y$"), self.given
        end = min([np.max(self.times), *pulses.times[_PLOTTED_PULSES : _PLOTTED_PULSES + 1]])
        with computation():
            t, y, masses, levels = self._history(float(end))
        density = masses.T / np.diff(y)[:, None]
        brightest = np.quantile(density.max(axis=0), _BRIGHTEST) or None
        look: dict[str, Any] = {"cmap": "Greys", "vmin": 0, "vmax": brightest, "rasterized": True}
        mesh = ax.pcolormesh(t, y, density, **look | style)
        ax.figure.colorbar(mesh, ax=ax, label="probability density", extend="max")
        ax.plot(t, levels.clip(2 * y[0] - y[-1], 2 * y[-1] - y[0]), color=COLOURS[2], linewidth=1)
        ax.axhline(self.readout.criterion, color=COLOURS[-1], linestyle=":", linewidth=1)
        for sign, marker, colour, name in (
            (1, "^", COLOURS[0], "up"),
            (-1, "v", COLOURS[1], "down"),
        ):
            times = pulses.times[(sign * pulses.sizes > 0) & (pulses.times <= end)]
            ax.plot(
                times, np.full(len(times), float(sign > 0)), marker, color=colour, markersize=5,
                transform=ax.get_xaxis_transform(), clip_on=False, label=f"pulse {name}",
            )  # fmt: skip
        ax.set(xlim=(t[0], t[-1]), ylim=(y[0], y[-1]))
        legend_above(ax)
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class PulseTrials(TrialInterrogation):
    """The answer of `interrogate` to `Pulses` for each trial, which has no `accuracy`."""

    _history: Callable[..., Any]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial: its time, the sum of its pulses by then, and `p_upper`."""
        return table({"time": self.times, "evidence": self._evidence, "p_upper": self.p_upper})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each trial's probability of upper against the sum of its pulses."""
        ax = axes(ax, "sum of the pulses", "probability of upper")
        look = {"linestyle": "", "marker": ".", "markersize": 3, "rasterized": True}
        draw(ax, self._evidence, self.p_upper, None, style, **look)
        return ax

    def _single(self, fields: dict[str, Any]) -> Interrogation:
        history = partial(self._history, fields["given"])
        return PulseInterrogation(**fields | {"_history": history})

    @property
    def _evidence(self) -> Array:
        trains = PulseTrains.of(self.given)
        felt = (trains.times > 0) & (trains.times <= self.times[trains.trial])
        return np.bincount(trains.trial[felt], trains.sizes[felt], len(self))
