"""Many fits' estimates, drawn along their levels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...results.style import COLOURS, axes, panels
from .bins import LABELLED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_estimates(
    fits: Mapping[Any, Any], by: str, free: list[str], parameter: str | None, ax: "Axes | None"
) -> "Axes":
    """An estimate without a standard error, as at its limit, is an open point."""
    if parameter is not None and parameter not in free:
        raise ValueError(f"parameter must be one of {', '.join(free)}, not {parameter!r}")
    names = free if parameter is None else [parameter]
    if not names:
        raise ValueError("every parameter was fixed, so there is no estimate to draw")
    if ax is not None and len(names) > 1:
        raise ValueError(f"one ax takes one free parameter; name it with parameter=, among {free}")
    every, x = [ax] if ax is not None else panels(len(names), share_y=False), np.arange(len(fits))
    for name, one in zip(names, every, strict=True):
        values = np.array([fit.parameters.get(name, np.nan) for fit in fits.values()])
        errors = np.array([fit.standard_errors.get(name, np.nan) for fit in fits.values()])
        known = np.isfinite(errors)
        look: dict[str, Any] = {"color": COLOURS[0], "markersize": 4}
        axes(one, by, name).errorbar(x[known], values[known], errors[known], fmt="o", **look)
        one.plot(x[~known], values[~known], "o", markerfacecolor="none", **look)
        one.axhline(float(np.nanmedian(values)), color="0.6", linestyle=":", linewidth=1)
        shown = x[:: -(-len(x) // LABELLED)]
        labels = [
            " ".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in fits
        ]
        turned = sum(len(labels[i]) + 1 for i in shown) > LABELLED
        one.set_xticks(
            shown,
            [labels[i] for i in shown],
            rotation=90 * turned,
            fontsize="x-small" if turned else None,
        )
        one.set_xlim(-1 / 2, len(x) - 1 / 2)
    return every[0]
