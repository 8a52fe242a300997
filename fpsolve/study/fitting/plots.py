"""A fitted model's predictions, drawn against the trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .law import Outcome
from .style import axes, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_MARGIN = 1.05  # on the latest time that is drawn
_FEW_TRIALS = 5  # in a condition, on average: its share of choices then says too little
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
    times: Array | None = None
    curve_times: Array | None = None

    def __len__(self) -> int:
        return len(next(iter(self.seen.values())))


def plot(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    """Response times by outcome; or choices, by condition where those make an axis."""
    if chosen[0].times is not None:
        return _times(chosen, ax)
    varied = [k for k in chosen[0].condition if len({p.condition[k] for p in chosen}) > 1]
    on_axis = all(isinstance(p.condition[k], Real | str) for p in chosen for k in varied)
    per_trial = any(np.ndim(value) for p in chosen for value in p.expected.values())
    if per_trial or not on_axis or sum(map(len, chosen)) < _FEW_TRIALS * (len(chosen) - 1):
        return _by_prediction(chosen, ax)
    return _by_condition(chosen, varied, ax)


def _order(outcomes: Any) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: (outcome in ("error", "lower"), str(outcome)))


def _times(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    ax = axes(ax, "response time", "probability density")
    times, total = (
        np.concatenate([p.times for p in chosen if p.times is not None]),
        sum(map(len, chosen)),
    )
    bins = int(np.clip(3 * np.cbrt(total), 10, 80))
    edges = np.linspace(0, PLOT_MARGIN * np.nanquantile(times, 0.998), bins + 1)
    t = np.asarray(chosen[0].curve_times)
    for outcome in _order(chosen[0].seen):
        pdf = sum(len(p) / total * p.expected[outcome] for p in chosen)
        shown = t <= edges[-1]
        colour = draw(ax, t[shown], np.asarray(pdf)[shown], f"model, {outcome}", {})
        counts = np.histogram(times[np.concatenate([p.seen[outcome] for p in chosen])], edges)[0]
        ax.stairs(
            counts / (total * edges[1]),
            edges,
            fill=True,
            color=colour,
            alpha=0.3,
            label=f"data, {outcome}",
        )
    ax.legend(frameon=False)
    ax.set_xlim(left=0)
    return ax


def _by_condition(chosen: list[Prediction], varied: list[str], ax: "Axes | None") -> "Axes":
    """The column that varies most goes along the axis, and the others give a curve each."""
    outcome = _order(chosen[0].seen)[0]
    varied = sorted(varied, key=lambda name: -len({p.condition[name] for p in chosen}))
    ax = axes(ax, varied[0] if varied else "condition", f"P({outcome})")
    curves: dict[str, list[Prediction]] = {}
    for p in chosen:
        curves.setdefault("".join(f", {k} = {p.condition[k]}" for k in varied[1:]), []).append(p)
    for label, group in curves.items():
        x = [p.condition[varied[0]] if varied else 0 for p in group]
        colour = draw(ax, x, [p.expected[outcome] for p in group], f"model{label}", {}, marker="_")
        _draw_shares(ax, x, [p.seen[outcome] for p in group], colour, f"data{label}")
    return ax


def _by_prediction(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    """Trials in equal groups by their predicted probability, where a right model is diagonal."""
    outcome = _order(chosen[0].seen)[0]
    ax = axes(ax, f"predicted P({outcome})", f"observed P({outcome})")
    expected = np.concatenate([np.broadcast_to(p.expected[outcome], len(p)) for p in chosen])
    seen = np.concatenate([p.seen[outcome] for p in chosen])
    # Ties are broken at random, as the table may be sorted by its responses.
    order = np.lexsort([np.random.default_rng(0).random(len(seen)), expected])
    groups = np.array_split(order, np.clip(len(seen) // _GROUP_SIZE, 1, _GROUPS))
    span = [expected.min(), expected.max()]
    colour = draw(ax, span, span, "model", {})
    _draw_shares(
        ax, [expected[g].mean() for g in groups], [seen[g] for g in groups], colour, "data"
    )
    return ax


def _draw_shares(ax: "Axes", x: Any, seen: list[Array], colour: str, label: str) -> None:
    """With Wilson's interval of one standard error, which stays within 0 and 1."""
    shares, n = np.array([(choices.mean(), len(choices)) for choices in seen]).T
    centre, half = n * shares + 1 / 2, np.sqrt(n * shares * (1 - shares) + 1 / 4)
    low, high = (centre - half) / (n + 1), (centre + half) / (n + 1)
    bars = np.maximum([shares - low, high - shares], 0)
    ax.errorbar(x, shares, bars, fmt="o", markersize=4, color=colour, label=label)
    ax.legend(frameon=False)
