"""`compare`: fits of several models to the same trials, side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...numerics.refinement import warn_user
from ...results.style import table
from .groups import Fits
from .result import Fit

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = "log_likelihood", "aic", "bic"


def compare(fits: Mapping[str, Any]) -> "pd.DataFrame":
    """A table of each model's log-likelihood, AIC and BIC, and their differences from the best.

    Parameters
    ----------
    fits : dict
        A name for each fit. All are of the same trials in the same order; with ``by=``, all have
        fits for the same levels, which are summed.

    Returns
    -------
    pandas.DataFrame
        A row for each model, in the order given. The best has 0 in a column ``delta_…``; the
        others have a positive ``delta_aic`` and ``delta_bic``, and a negative
        ``delta_log_likelihood``.
    """
    if not isinstance(fits, Mapping) or isinstance(fits, Fits) or not fits:
        raise TypeError(
            "compare takes a dict that names each fit, such as {'plain': a, 'leaky': b}"
        )
    parts = {name: _parts(name, fit) for name, fit in fits.items()}
    first, *others = parts
    for name in others:
        _check_same_trials(first, parts[first], name, parts[name])
    if stuck := [
        name for name, each in parts.items() if not all(f.converged for f in each.values())
    ]:
        warn_user(
            f"the search for {stuck[0]!r} did not converge, so that model may be better than it "
            "seems"
        )
    free = [sum(len(fit._record.limits) for fit in each.values()) for each in parts.values()]
    found = table({"model": list(fits), "parameters": free})
    for measure in _MEASURES:
        found[measure] = [getattr(fit, measure) for fit in fits.values()]
    for measure, best in zip(_MEASURES, (max, min, min), strict=True):
        found[f"delta_{measure}"] = found[measure] - best(found[measure])
    return found


def _parts(name: str, fit: Any) -> dict[Any, Fit]:
    if not isinstance(fit, Fit | Fits):
        raise TypeError(f"{name!r} must be what fit or load_fit gave, not {type(fit).__name__}")
    return dict(fit) if isinstance(fit, Fits) else {None: fit}


def _check_same_trials(
    first: str, these: dict[Any, Fit], second: str, those: dict[Any, Fit]
) -> None:
    fault = f"{first!r} and {second!r} are fits to different trials"
    if (None in these) != (None in those):
        raise ValueError(
            f"{fault}: only one was made with by=. For levels within one fit, use depends_on="
        )
    if odd := [level for level in {**these, **those} if (level in these) != (level in those)]:
        raise ValueError(f"{fault}: only one has a fit for {odd[0]!r}")
    for level, fit in these.items():
        if fit._record.fingerprint != (other := those[level])._record.fingerprint:
            counts = f"{fit.trials:,} against {other.trials:,}"
            cause = (
                "their responses, times or order differ" if fit.trials == other.trials else counts
            )
            raise ValueError(f"{fault}{'' if level is None else f' at {level!r}'}: {cause}")
