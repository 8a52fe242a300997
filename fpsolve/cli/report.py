"""Print, save, draw and check what a command found."""

import csv
import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model import checks
from ..sample.arguments import check_trials
from ..study.cross_check import cross_check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = {"output": (".csv", ".json"), "plot": (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")}


@dataclass(frozen=True)
class Report:
    """A table's rows, the answers by their labels, and a drawing other than the answers' own."""

    rows: list[dict[str, float]]
    answers: dict[str, Any]
    draw: Callable[["Axes"], None] | None = None
    size: tuple[float, float] = (5.5, 3.8)


def check_destinations(options: Namespace) -> None:
    """Find a mistake in the output's flags before time is spent."""
    for flag, suffixes in _FORMATS.items():
        if (name := getattr(options, flag)) is None:
            continue
        path = Path(name)
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"--{flag} {name!r} must end in one of {', '.join(suffixes)}")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"--{flag} {name!r} must be a file in a folder that exists")
    check_trials(options.trials)
    checks.seed(options.seed)


def deliver(report: Report, options: Namespace) -> bool:
    """Do all that the flags ask; return whether every check passed."""
    print(_table(report.rows), flush=True)
    if options.output:
        _save(report.rows, Path(options.output))
    if options.plot:
        _plot(report, Path(options.plot))
    passed = True
    for label, answer in report.answers.items() if options.check else ():
        check = cross_check(answer, trials=options.trials, seed=options.seed)
        print(f"\n{label}, against the sampler\n{check}", flush=True)
        passed &= check.passed
    return passed


def _cell(name: str, value: float, error: float) -> str:
    if name == "error_estimate":
        return f"{value:.1e}"
    if name in ("accuracy", "p_undecided"):
        return f"{value:.{6 if error < 1e-5 else 4}f}"
    return f"{value:.6g}"


def _table(rows: list[dict[str, float]]) -> str:
    lines = [[name.replace("_", " ") for name in rows[0]]]
    lines += [[_cell(k, v, row.get("error_estimate", 0)) for k, v in row.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _save(rows: list[dict[str, float]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix.lower() == ".json":  # which has no spelling for NaN or infinity
            plain = [
                {k: float(v) if math.isfinite(v) else None for k, v in r.items()} for r in rows
            ]
            print(json.dumps(plain, indent=2), file=file)
        else:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def _plot(report: Report, path: Path) -> None:
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    figure = Figure(figsize=report.size, layout="constrained")
    ax = figure.subplots()
    if report.draw is not None:
        report.draw(ax)
    else:
        for label, answer in report.answers.items():
            answer.plot(ax, label=label)
    figure.savefig(path, dpi=200)
