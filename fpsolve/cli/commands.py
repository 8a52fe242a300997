"""From flags to models, and from answers to a report."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import fpsolve as fp

from ..results.style import legend_above
from . import formula
from .report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each observer, and the flag that holds its own parameter.
OBSERVERS = {
    "bayesian": "assumed_hazard",
    "leaky": "leak",
    "matched": None,
    "bounded": "bound",
    "discounting": "discounting",
}


def _one_or_two(name: str, values: list[float] | None) -> Any:
    if values is not None and len(values) > 2:
        raise ValueError(f"--{name} takes one value or two, not {len(values)}")
    return values if values is None or len(values) == 2 else values[0]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _observer(options: Namespace, world: Any) -> Any:
    given = {
        k: flag for k, flag in OBSERVERS.items() if flag and getattr(options, flag) is not None
    }
    kind = options.observer or next(iter(given), "bayesian")
    for other, flag in given.items():
        if other != kind:
            raise ValueError(f"{_flag(flag)} is for the {other} observer, not the {kind} one")
    shared = {
        name: getattr(options, name)
        for name in ("gain", "internal_noise", "start")
        if getattr(options, name) is not None
    }
    if kind == "bayesian":
        return fp.Bayesian(_one_or_two("assumed-hazard", options.assumed_hazard), **shared)
    if kind == "matched":
        matched = fp.Leaky.matched(world)
        return fp.Leaky(matched.leak, **({"gain": matched.gain} | shared))
    if kind not in given:
        raise ValueError(f"--observer {kind} needs {_flag(OBSERVERS[kind] or '')}")
    if kind == "discounting":
        return fp.Discounting(formula.parse(options.discounting), **shared)
    return (
        fp.Leaky(options.leak, **shared) if kind == "leaky" else fp.Bounded(options.bound, **shared)
    )


def _world(options: Namespace, drift: float) -> Any:
    if options.states is None:
        return fp.TwoState(
            drift,
            _one_or_two("hazard", options.hazard),
            noise=_one_or_two("noise", options.noise),
            prior=0.5 if options.prior is None else options.prior,
        )
    if options.states < 2:
        raise ValueError(f"--states must be 2 or more, not {options.states}")
    if options.noise is not None or options.prior is not None or len(options.hazard) > 1:
        raise ValueError(
            "--states makes a symmetric world, which takes one --hazard and no --noise or --prior; "
            "for any other use fp.MultiState"
        )
    return fp.MultiState.symmetric(options.states, drift, options.hazard[0])


def _models(options: Namespace) -> Iterator[tuple[float, Any, dict[str, Any]]]:
    """Each drift, its world, and the keywords of a question about it."""
    for drift in options.drift:
        world = _world(options, drift)
        yield drift, world, {"observer": _observer(options, world), "tol": options.tol}


def _label(drift: float) -> str:
    return f"drift {drift:g}"


def accuracy(options: Namespace) -> Report:
    models = list(_models(options))
    answers = {
        _label(drift): fp.interrogate(world, options.time, **rest) for drift, world, rest in models
    }
    rows = [
        {
            "drift": drift,
            "time": t,
            "accuracy": p,
            "error_estimate": answers[_label(drift)].error_estimate,
        }
        for drift, _, _ in models
        for t, p in zip(options.time, answers[_label(drift)].accuracy, strict=True)
    ]

    def draw(ax: "Axes") -> None:
        end = max(options.time)
        times = end * np.linspace(0, 1, 151) ** 2  # accuracy rises as √t at first
        for drift, world, rest in models:
            fp.interrogate(world, times, **rest).plot(ax, label=_label(drift))
            colour = ax.lines[-1].get_color()
            ax.plot(
                options.time,
                answers[_label(drift)].accuracy,
                "o",
                color=colour,
                markersize=4,
                clip_on=False,
            )
            if rest["observer"] == fp.Bayesian() and len(options.hazard) == 1:
                with contextlib.suppress(ValueError):
                    held = fp.stationary(world, given=fp.Schedule([+1]), **rest).accuracy
                    ax.plot([0, 0.06 * end], [held, held], color=colour, linewidth=2.5, gid="held")
        if any(line.get_gid() == "held" for line in ax.lines):
            ax.plot([], [], color="0.4", linewidth=2.5, label="held in one state")
        ax.set_xlim(0, end or None)
        ax.set_ylim(top=1)
        legend_above(ax, 4)

    return Report(rows, answers, draw)


def free_response(options: Namespace) -> Report:
    threshold = _one_or_two("threshold", options.threshold)
    rows, answers = [], {}
    for drift, world, rest in _models(options):
        answer = fp.free_response(world, threshold, deadline=options.deadline, **rest)
        times = [np.nan] * 3
        if answer.probability() > 1e-200:
            times = [answer.mean(), answer.std(), answer.median()]
        rows.append(
            {"drift": drift, "accuracy": answer.accuracy, "p_undecided": answer.p_undecided}
            | dict(zip(("mean", "std", "median"), times, strict=True))
            | {"error_estimate": answer.error_estimate}
        )
        answers[_label(drift)] = answer
    return Report(rows, answers)


def stationary(options: Namespace) -> Report:
    given = None if options.held is None else fp.Schedule([options.held])
    rows, answers = [], {}
    for drift, world, rest in _models(options):
        answer = answers[_label(drift)] = fp.stationary(world, given=given, **rest)
        rows.append(
            {"drift": drift, "accuracy": answer.accuracy, "error_estimate": answer.error_estimate}
        )
    return Report(rows, answers)
