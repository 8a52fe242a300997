"""`compare`: fits of several models to the same trials, side by side."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...numerics.refinement import warn_user
from ...results.style import table
from .groups import Fits, as_saved
from .result import Fit

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = "log_likelihood", "aic", "bic"


def compare(fits: Mapping[str, Any]) -> "pd.DataFrame":
    """A table of each model's log-likelihood, AIC and BIC, and their differences from the best.

    Parameters
    ----------
    fits : dict
        A name for each fit, or for fits by level, which are summed. All are of the same trials in
        the same order. Unless all have the same levels, each BIC counts the whole table's trials.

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
    alike = all(parts[name].keys() == parts[first].keys() for name in others)
    for name in others:
        if alike or None in (wholes := {_whole(fits[first]), _whole(fits[name])}):
            _check_same_parts(first, parts[first], name, parts[name])
        elif len(wholes) > 1:
            raise ValueError(f"{_different(first, name)}: their responses, times or order differ")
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
        found[measure] = [sum(getattr(f, measure) for f in p.values()) for p in parts.values()]
    if not alike:
        trials = sum(fit.trials for fit in parts[first].values())
        found["bic"] = math.log(trials) * found.parameters - 2 * found.log_likelihood
    for measure, best in zip(_MEASURES, (max, min, min), strict=True):
        found[f"delta_{measure}"] = found[measure] - best(found[measure])
    return found


def _parts(name: str, fit: Any) -> dict[Any, Fit]:
    """The fit for each level; for None, if it has no levels."""
    parts = fit if isinstance(fit, Mapping) else {None: fit}
    if not parts or not all(isinstance(part, Fit) for part in parts.values()):
        raise TypeError(
            f"{name!r} must be what fit or load_fit gave, or a dict of fits, and hold at least "
            f"one; it is a {type(fit).__name__}"
        )
    return {as_saved(level): part for level, part in parts.items()}


def _whole(fit: Any) -> str | None:
    """The fingerprint of the whole table, if that is known and all of it was fitted."""
    return fit._record.fingerprint if isinstance(fit, Fit) else getattr(fit, "_fingerprint", None)


def _different(first: str, second: str) -> str:
    return f"{first!r} and {second!r} are fits to different trials"


def _check_same_parts(
    first: str, these: dict[Any, Fit], second: str, those: dict[Any, Fit]
) -> None:
    fault = _different(first, second)
    if (None in these) != (None in those):
        raise ValueError(f"{fault}: one is of the whole table, and the other lacks some levels")
    if odd := [level for level in {**these, **those} if (level in these) != (level in those)]:
        raise ValueError(
            f"{fault}: only one has a fit for {odd[0]!r}. To compare the others, pass each as "
            "{level: fits[level] for level in those_levels}"
        )
    for level, fit in these.items():
        if fit._record.fingerprint != (other := those[level])._record.fingerprint:
            counts = f"{fit.trials:,} against {other.trials:,}"
            cause = (
                "their responses, times or order differ" if fit.trials == other.trials else counts
            )
            raise ValueError(f"{fault}{'' if level is None else f' at {level!r}'}: {cause}")
