"""A fitted model's predictions, drawn against the trials."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array
from ...results.law import Outcome
from ...results.style import axes, draw, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_MARGIN = 1.05  # on the latest time that is drawn
_FEW_TRIALS = 5  # in a condition, on average: its share of choices then says too little
_MOST_PANELS = 16
_KEYS_INSIDE = 6  # entries of a legend: a longer one would cover the curves
_SHOWN_SHARE = 0.998  # of the response times
_GROUPS, _GROUP_SIZE = 12, 20  # at most and at least, when trials are pooled instead


@dataclass(frozen=True)
class Prediction:
    """One condition: which of its trials had each outcome, and what the fitted model expects.

    That is each outcome's probability, for all trials or for each; or if the trials have `times`,
    its mean density at `curve_times`.
    """

    condition: dict[str, Any]
    seen: dict[Outcome, Array]
    expected: Mapping[Outcome, Any]
    names: Mapping[Outcome, str]
    times: Array | None = None
    curve_times: Array | None = None

    def __len__(self) -> int:
        return len(next(iter(self.seen.values())) if self.times is None else self.times)


def plot(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    """Response times by outcome; or choices, by condition where those make an axis."""
    if chosen[0].times is not None:
        return _times_by_condition(chosen, ax)
    varied = [k for k in chosen[0].condition if len({p.condition[k] for p in chosen}) > 1]
    on_axis = all(isinstance(p.condition[k], Real | str) for p in chosen for k in varied)
    per_trial = any(np.ndim(value) for p in chosen for value in p.expected.values())
    if per_trial or not on_axis or sum(map(len, chosen)) < _FEW_TRIALS * (len(chosen) - 1):
        return _by_prediction(chosen, ax)
    return _by_condition(chosen, varied, ax)


def _order(outcomes: Any) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: (outcome in ("error", "lower"), str(outcome)))


def _panels_of(chosen: list[Prediction]) -> dict[str, list[Prediction]]:
    """The conditions under each title, pooled over the columns that have too many values."""
    counts = {k: len({p.condition[k] for p in chosen}) for k in chosen[0].condition}
    varied = sorted((k for k in counts if counts[k] > 1), key=counts.__getitem__)
    while len({tuple(p.condition[k] for k in varied) for p in chosen}) > _MOST_PANELS:
        varied.pop()
    titled: dict[str, list[Prediction]] = {}
    for p in chosen:
        parts = [f"{k} = {_short(p.condition[k])}" for k in counts if k in varied]
        titled.setdefault(", ".join(parts), []).append(p)
    return titled


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else reprlib.repr(value)


def _times_by_condition(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    titled = _panels_of(chosen) if ax is None else {"": chosen}
    every = panels(len(titled)) if len(titled) > 1 else [axes(ax, "", "")]
    last = PLOT_MARGIN * np.nanquantile(_times_of(chosen), _SHOWN_SHARE)
    for (title, group), one in zip(titled.items(), every, strict=True):
        _times(group, axes(one, "response time", "probability density"), last)
        if title:
            one.set_title(title, fontsize="medium")
        if (legend := one.get_legend()) and one is not every[0]:
            legend.remove()
    every[0].legend(frameon=False, fontsize="small")
    return every[0]


def _times_of(group: list[Prediction]) -> Array:
    return np.concatenate([p.times for p in group if p.times is not None])


def _mean_density(group: list[Prediction], outcome: Outcome) -> Array:
    return np.asarray(sum(len(p) * p.expected[outcome] for p in group) / sum(map(len, group)))


def _times(group: list[Prediction], ax: "Axes", last: float) -> None:
    """Of two outcomes, the second hangs below the axis."""
    times, outcomes, t = _times_of(group), _order(group[0].seen), np.asarray(group[0].curve_times)
    edges = np.linspace(0, last, int(np.clip(4 * np.cbrt(len(times)), 10, 80)) + 1)
    for k, outcome in enumerate(outcomes):
        sign, name = -1 if k and len(outcomes) == 2 else 1, group[0].names[outcome]
        colour = draw(
            ax, t[t <= last], sign * _mean_density(group, outcome)[t <= last], f"model, {name}", {}
        )
        counts = np.histogram(times[np.concatenate([p.seen[outcome] for p in group])], edges)[0]
        look: dict[str, Any] = {"fill": len(outcomes) <= 2, "color": colour, "alpha": 0.35}
        ax.stairs(sign * counts / (len(times) * edges[1]), edges, label=f"data, {name}", **look)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.yaxis.set_major_formatter(lambda height, _: f"{abs(height):g}")
    ax.set_xlim(0, last)


def draw_key(ax: "Axes", above: bool = False) -> None:
    """A legend of the colours, and of what points and lines stand for."""
    from matplotlib.lines import Line2D

    data = Line2D([], [], color="0.3", linestyle="", marker="o", markersize=4, label="data")
    keys = [*ax.get_legend_handles_labels()[0], data, Line2D([], [], color="0.3", label="model")]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
    above = above or len(keys) > _KEYS_INSIDE
    ax.legend(handles=keys, frameon=False, fontsize="small", **(place if above else {}))


def _drawn_outcomes(chosen: list[Prediction]) -> tuple[dict[Outcome, str], str]:
    """The first of two, or else all, each with its part of a label; and the name of the axis."""
    names, outcomes = chosen[0].names, _order(chosen[0].seen)
    if len(outcomes) > 2:
        return {outcome: f", choice {names[outcome]}" for outcome in outcomes}, "P(choice)"
    return {outcomes[0]: ""}, f"P({names[outcomes[0]]})"


def _by_condition(chosen: list[Prediction], varied: list[str], ax: "Axes | None") -> "Axes":
    """The column that varies most goes along the axis, and the others give a curve each."""
    outcomes, chance = _drawn_outcomes(chosen)
    varied = sorted(varied, key=lambda name: -len({p.condition[name] for p in chosen}))
    ax = axes(ax, varied[0] if varied else "condition", chance)
    curves: dict[str, list[Prediction]] = {}
    for p in chosen:
        curves.setdefault("".join(f", {k} = {p.condition[k]}" for k in varied[1:]), []).append(p)
    for (others, group), outcome in product(curves.items(), outcomes):
        x, label = (
            [p.condition[varied[0]] if varied else 0 for p in group],
            outcomes[outcome] + others,
        )
        colour = draw(ax, x, [p.expected[outcome] for p in group], f"model{label}", {}, marker="_")
        _draw_shares(ax, x, [p.seen[outcome] for p in group], colour, f"data{label}")
    return ax


def _by_prediction(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    """Trials in equal groups by their predicted probability, where a right model is diagonal."""
    outcomes, chance = _drawn_outcomes(chosen)
    ax = axes(ax, f"predicted {chance}", f"observed {chance}")
    for outcome, label in outcomes.items():
        expected = np.concatenate([np.broadcast_to(p.expected[outcome], len(p)) for p in chosen])
        seen = np.concatenate([p.seen[outcome] for p in chosen])
        # Ties are broken at random, as the table may be sorted by its responses.
        order = np.lexsort([np.random.default_rng(0).random(len(seen)), expected])
        groups = np.array_split(order, np.clip(len(seen) // _GROUP_SIZE, 1, _GROUPS))
        span, x = [expected.min(), expected.max()], [expected[g].mean() for g in groups]
        colour = draw(ax, span, span, f"model{label}", {})
        _draw_shares(ax, x, [seen[g] for g in groups], colour, f"data{label}")
    return ax


def share_bars(seen: list[Array]) -> tuple[Array, Array]:
    """Each share, with Wilson's interval of one standard error, which stays within 0 and 1."""
    shares, n = np.array([(choices.mean(), len(choices)) for choices in seen]).T
    centre, half = n * shares + 1 / 2, np.sqrt(n * shares * (1 - shares) + 1 / 4)
    low, high = (centre - half) / (n + 1), (centre + half) / (n + 1)
    return shares, np.maximum([shares - low, high - shares], 0)


def _draw_shares(ax: "Axes", x: Any, seen: list[Array], colour: str, label: str) -> None:
    ax.errorbar(x, *share_bars(seen), fmt="o", markersize=4, color=colour, label=label)
    ax.legend(frameon=False)
