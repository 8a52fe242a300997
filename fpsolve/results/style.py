"""The look of all plots, and tables. matplotlib and pandas are imported only on use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """Label `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5, 3.5), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw(ax: "Axes", x: Any, y: Any, label: str | None, style: dict[str, Any], **defaults: Any) -> str:
    """Add a line in the next colour, unless the user's `style` says otherwise; return its colour."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    turn, place = divmod(sum(line.get_gid() == "fpsolve" for line in ax.lines), len(COLOURS))
    options: dict[str, Any] = {"color": COLOURS[place], "linestyle": _DASHES[turn % 4], "label": label}
    options["gid"] = "fpsolve"
    options |= defaults | normalize_kwargs(style, Line2D)
    (line,) = ax.plot(x, y, **options)
    if not str(line.get_label()).startswith("_"):
        ax.legend(frameon=False)
    return str(options["color"])


def table(columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def state_names(count: int, signed: bool) -> list[str]:
    return ["+1", "-1"] if signed else [str(i) for i in range(count)]
