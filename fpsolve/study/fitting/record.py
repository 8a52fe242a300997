"""The numbers of a fit, and their form in a file."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...results.answer import Result
from .design import Design

_SUMS = 1e-9  # relative: how closely a file's total has to be the sum of its trials'


@dataclass(frozen=True, eq=False)
class Record(Result):
    """All that is saved. `limits` are those of the free parameters, and `logs` each trial's."""

    estimates: dict[str, float]
    limits: dict[str, tuple[float, float]]
    covariance: Array
    logs: Array
    trials: int
    converged: bool
    evaluations: int
    fingerprint: str
    design: Design

    def to_json(self) -> dict[str, Any]:
        parameters = [
            {"name": name, "estimate": _written(value), "limits": self.limits.get(name)}
            for name, value in self.estimates.items()
        ]
        return {
            "parameters": parameters,
            "covariance": [list(map(_written, row)) for row in self.covariance.tolist()],
            "log_likelihood": _written(float(self.logs.sum())),
            "trials": self.trials,
            "converged": self.converged,
            "evaluations": self.evaluations,
            "fingerprint": self.fingerprint,
            "columns": asdict(self.design),
            "log_likelihoods": list(map(_written, self.logs.tolist())),
        }

    @classmethod
    def from_json(cls, saved: Any) -> "Record":
        """Whatever is not as it was written raises `KeyError`, `TypeError` or `ValueError`."""
        parameters = saved["parameters"]
        estimates = {_typed(p, "name", str): _read(p["estimate"]) for p in parameters}
        limits = {
            p["name"]: _limits(p["limits"], estimates[p["name"]])
            for p in parameters
            if p["limits"] is not None
        }
        covariance = np.array([list(map(_read, row)) for row in saved["covariance"]])
        logs = np.array(list(map(_read, saved["log_likelihoods"])))
        if covariance.shape != (len(parameters),) * 2 or len(estimates) != len(parameters):
            raise ValueError("its covariance does not match its parameters")
        if (np.diag(covariance) < 0).any():
            raise ValueError("it has a negative variance")
        if not math.isclose(
            logs.sum(), _read(saved["log_likelihood"]), rel_tol=_SUMS, abs_tol=_SUMS
        ):
            raise ValueError("its log-likelihood is not the sum of its trials'")
        trials = checks.count("trials", saved["trials"], maximum=len(logs))
        design = Design(
            **{name: checks.hashable(value) for name, value in saved["columns"].items()}
        )
        counts = trials, _typed(saved, "converged", bool), _typed(saved, "evaluations", int)
        return cls(
            estimates, limits, covariance, logs, *counts, _typed(saved, "fingerprint", str), design
        )


def _written(number: float) -> float | str:
    """JSON has no infinity and no NaN, so they are text."""
    return number if math.isfinite(number) else str(number)


def _read(value: Any) -> float:
    if value in ("inf", "-inf", "nan") or type(value) in (int, float):
        return float(value)
    raise TypeError(f"{value!r} is no number")


def _limits(pair: Any, estimate: float) -> tuple[float, float]:
    low, high = map(_read, pair)
    if not low <= estimate <= high:
        raise ValueError(f"the estimate {estimate:g} is outside its limits")
    return low, high


def _typed(saved: Any, key: str, kind: type) -> Any:
    if type(saved[key]) is not kind:
        raise TypeError(f"{key} is {saved[key]!r}")
    return saved[key]
