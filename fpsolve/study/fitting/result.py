"""The answer of a fit."""

import math
import os
import pickle
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...model import checks
from ...model.checks import hashable
from ...numerics.arrays import Array
from ...numerics.refinement import warn_user
from ...results.answer import Result
from ...results.style import table
from . import plots, predictions, storage
from .figures import Figures
from .likelihood import Bound
from .plots import Prediction
from .record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Of a trial's log-likelihood, or of 1: a model that gives it to this share is the same model.
_SAME_MODEL = 0.02
_NO_MODEL = (
    "this fit has neither its model nor its trials, which a file does not hold and a pickle only "
    "if the model can be pickled; use load_fit(path, model, trials)"
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result, Figures):
    """The answer of `fit`. Printing it shows the table.

    Attributes
    ----------
    parameters, standard_errors : dict
        The errors come from the curvature of the log-likelihood. One is 0 for a fixed value, NaN
        for an estimate at its limit, and infinite for a parameter that the trials do not determine.
    covariance : (parameters, parameters)
    log_likelihood, aic, bic : float
        Fixed values do not count in the last two.
    log_likelihoods : (trials,)
    converged : bool
    trials, evaluations : int
        How many trials were fitted, and at how many points the likelihood was computed.
    """

    _record: Record
    _bound: Bound | None = None
    _predictions: tuple[Prediction, ...] = field(default=())

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._record.estimates)

    @property
    def covariance(self) -> Array:
        return self._record.covariance

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def log_likelihoods(self) -> Array:
        return self._record.logs

    @property
    def log_likelihood(self) -> float:
        return float(self._record.logs.sum())

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def trials(self) -> int:
        return self._record.trials

    @property
    def evaluations(self) -> int:
        return self._record.evaluations

    @property
    def aic(self) -> float:
        return 2 * len(self._record.limits) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.trials) * len(self._record.limits) - 2 * self.log_likelihood

    def to_frame(self) -> "pd.DataFrame":
        """One row for each parameter: its name, estimate and standard error."""
        return table(
            {
                "parameter": list(self.parameters),
                "estimate": list(self.parameters.values()),
                "standard_error": list(self.standard_errors.values()),
            }
        )

    def predict(self) -> "pd.DataFrame":
        """The trials, with the model's `accuracy` or `p_upper`, `mean_rt` and `log_likelihood`.

        With N choices there are `p_0`, `p_1`, …. A name that the table has already gets ``_model``.
        """
        return predictions.with_columns(self._model.trials.frame, self._expected)

    def simulate(self, seed: Any = None) -> "pd.DataFrame":
        """The trials, with responses drawn from the model, in the same columns and codes."""
        rng = np.random.default_rng(checks.seed(seed))
        return predictions.simulated(self._model, self.parameters, rng)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file for `load_fit`. It holds neither the model nor the trials."""
        storage.write(path, {"fit": self._record.to_json()})

    def plot(self, ax: "Axes | None" = None, **condition: Any) -> "Axes":
        """Draw the data against the model: response times by outcome, or choices by condition.

        Response times get a panel for each condition, and the first is returned; on a given `ax`
        they are pooled. Trials that have their own stimuli are grouped by the probability that is
        predicted for them. Keywords choose conditions, as in ``plot(coh=0.128)``.
        """
        return plots.plot(self._chosen(condition), ax)

    def _fits(self) -> list["Fit"]:
        return [self]

    @property
    def _model(self) -> Bound:
        if self._bound is None:
            raise ValueError(_NO_MODEL)
        return self._bound

    @cached_property
    def _expected(self) -> dict[str, Array]:
        found = predictions.by_trial(self._model, self.parameters, predictions.expected)
        if (change := departure(self._record, found["log_likelihood"])) is not None:
            warn_user(f"the model has changed since it was fitted: {change}")
        return found

    def _chosen(self, condition: dict[str, Any]) -> list[Prediction]:
        if not (everything := self._predictions):
            raise ValueError(_NO_MODEL)
        condition = {name: hashable(value) for name, value in condition.items()}
        chosen = [p for p in everything if condition.items() <= p.condition.items()]
        if not chosen:
            raise ValueError(f"no condition has {condition}; one is {everything[0].condition}")
        return chosen

    def __getstate__(self) -> dict[str, Any]:
        """A fit always pickles, if need be without its model."""
        if self._bound is None:
            return vars(self)
        try:
            pickle.dumps(self._bound.model)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_bound": None}
        return vars(self)

    def _caption(self) -> str:
        return (
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; "
            f"{self.trials:,} trials; {'converged' if self.converged else 'NOT CONVERGED'}"
        )

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.parameters]))
        lines = [f"{'parameter':{width}}  {'estimate':>11}  {'standard error':>14}"]
        for name, error in self.standard_errors.items():
            shown = f"{error:.3g}" if name in self._record.limits else "fixed"
            lines.append(f"{name:{width}}  {self.parameters[name]:11.6g}  {shown:>14}")
        return "\n".join([*lines, self._caption()])


def departure(record: Record, logs: Array) -> str | None:
    """How these log-likelihoods differ from the fit's own; None if they do not."""
    with np.errstate(invalid="ignore"):
        off = np.abs(logs - record.logs) / np.maximum(np.abs(record.logs), 1)
    if (logs == record.logs).all() or (
        off.max() <= _SAME_MODEL and np.median(off) <= _SAME_MODEL**2
    ):
        return None
    return f"it gives a log-likelihood of {logs.sum():.4f}, and the fit has {record.logs.sum():.4f}"
