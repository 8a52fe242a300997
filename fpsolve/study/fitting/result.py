"""The answer of a fit."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import hashable
from ..numerics.arrays import Array
from .fit_plots import Prediction, plot
from .style import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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

        Trials that have their own stimuli are grouped by the probability that is predicted for
        them. Keywords choose conditions, as in ``plot(coh=0.128)``; otherwise all are drawn.
        """
        condition = {name: hashable(value) for name, value in condition.items()}
        chosen = [p for p in self._predictions if condition.items() <= p.condition.items()]
        if not chosen:
            raise ValueError(
                f"no condition has {condition}; one is {self._predictions[0].condition}"
            )
        return plot(chosen, ax)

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
