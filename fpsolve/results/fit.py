"""The answer of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .estimate import binomial_error
from .law import Outcome
from .style import axes, draw, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


PLOT_MARGIN = 1.05  # on the latest time that is drawn


@dataclass(frozen=True)
class Prediction:
    """One condition: which of its trials had each outcome, and what the fitted model expects.

    That is each outcome's probability, or if the trials have `times`, its density at `curve_times`.
    """

    condition: dict[str, Any]
    seen: dict[Outcome, Array]
    expected: Mapping[Outcome, Any]
    times: Array | None = None
    curve_times: Array | None = None

    def __len__(self) -> int:
        return len(next(iter(self.seen.values())))


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The answer of `fit`. Printing it shows the table.

    Attributes
    ----------
    parameters, standard_errors : dict
        The errors come from the curvature of the log-likelihood. One is NaN for an estimate at its
        limit, and infinite for a parameter that the trials do not determine.
    covariance : (parameters, parameters)
    log_likelihood, aic, bic : float
    converged : bool
    trials, evaluations : int
        How many trials were fitted, and at how many points the likelihood was computed.
    """

    _parameters: dict[str, float]
    covariance: Array
    log_likelihood: float
    converged: bool
    trials: int
    evaluations: int
    _predictions: tuple[Prediction, ...]

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self._parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def aic(self) -> float:
        return 2 * len(self._parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.trials) * len(self._parameters) - 2 * self.log_likelihood

    def to_frame(self) -> "pd.DataFrame":
        """One row for each parameter: its name, estimate and standard error."""
        return table(
            {
                "parameter": list(self._parameters),
                "estimate": list(self._parameters.values()),
                "standard_error": list(self.standard_errors.values()),
            }
        )

    def plot(self, ax: "Axes | None" = None, **condition: Any) -> "Axes":
        """Draw the data against the model: response times by outcome, or choices by condition.

        Keywords choose conditions, as in ``plot(coh=0.128)``; otherwise all are drawn.
        """
        chosen = [p for p in self._predictions if condition.items() <= p.condition.items()]
        if not chosen:
            raise ValueError(
                f"no condition has {condition}; one is {self._predictions[0].condition}"
            )
        return _choices(chosen, ax) if chosen[0].times is None else _times(chosen, ax)

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self._parameters]))
        lines = [f"{'parameter':{width}}  {'estimate':>11}  {'standard error':>14}"]
        errors = self.standard_errors
        lines += [f"{k:{width}}  {v:11.6g}  {errors[k]:14.3g}" for k, v in self._parameters.items()]
        lines.append(
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{self.trials:,} trials; {'converged' if self.converged else 'NOT CONVERGED'}"
        )
        return "\n".join(lines)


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


def _choices(chosen: list[Prediction], ax: "Axes | None") -> "Axes":
    """The first column that varies goes along the axis, and the others give a curve each."""
    outcome = _order(chosen[0].seen)[0]
    varied = [k for k in chosen[0].condition if len({p.condition[k] for p in chosen}) > 1]
    varied.sort(key=lambda name: -len({p.condition[name] for p in chosen}))
    ax = axes(ax, varied[0] if varied else "condition", f"P({outcome})")
    curves: dict[str, list[Prediction]] = {}
    for p in chosen:
        curves.setdefault("".join(f", {k} = {p.condition[k]}" for k in varied[1:]), []).append(p)
    for label, group in curves.items():
        x = [p.condition[varied[0]] if varied else 0 for p in group]
        shares = np.array([p.seen[outcome].mean() for p in group])
        errors = binomial_error(shares, np.array([len(p) for p in group]))
        colour = draw(ax, x, [p.expected[outcome] for p in group], f"model{label}", {}, marker="_")
        ax.errorbar(x, shares, errors, fmt="o", markersize=4, color=colour, label=f"data{label}")
    ax.legend(frameon=False)
    return ax
