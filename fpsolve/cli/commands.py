"""From flags to models, and from answers to a report."""

import contextlib
from argparse import Namespace
from typing import TYPE_CHECKING, Any, NamedTuple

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
        for name in ("gain", "pulse_noise", "start")
        if getattr(options, name) is not None
    }
    if options.internal_noise is not None:
        shared["internal_noise"] = formula.number_or_function(
            options.internal_noise, "--internal-noise"
        )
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
        return fp.TwoState(drift, noise=_one_or_two("noise", options.noise), **_switching(options))
    if options.states < 2:
        raise ValueError(f"--states must be 2 or more, not {options.states}")
    if options.noise is not None or options.prior is not None or len(options.hazard) > 1:
        raise ValueError(
            "--states makes a symmetric world, which takes one --hazard and no --noise or --prior; "
            "for any other use fp.MultiState"
        )
    return fp.MultiState.symmetric(options.states, drift, options.hazard[0])


def _switching(options: Namespace) -> dict[str, Any]:
    prior = 0.5 if options.prior is None else options.prior
    return {"hazard": _one_or_two("hazard", options.hazard), "prior": prior}


class _Model(NamedTuple):
    """A world's `label` in a plot and `columns` in a table, and the keywords of a question."""

    label: str
    columns: dict[str, float]
    world: Any
    keywords: dict[str, Any]


def _models(options: Namespace) -> list[_Model]:
    if options.clicks is None:
        if options.pulse_noise is not None:
            raise ValueError("--pulse-noise is for --clicks; with --drift use --internal-noise")
        worlds = [(f"drift {g:g}", {"drift": g}, _world(options, g)) for g in options.drift]
    else:
        if options.states is not None or options.noise is not None:
            raise ValueError(
                "--clicks makes a world of two states, whose noise is that of the clicks, so it "
                "takes no --states or --noise; for the observer's own use --pulse-noise"
            )
        high, low = options.clicks
        world = fp.Poisson(high, low, **_switching(options))
        worlds = [(f"clicks {high:g} and {low:g}", {"high": high, "low": low}, world)]
    return [
        _Model(label, columns, world, {"observer": _observer(options, world), "tol": options.tol})
        for label, columns, world in worlds
    ]


def accuracy(options: Namespace) -> Report:
    models = _models(options)
    answers = {m.label: fp.interrogate(m.world, options.time, **m.keywords) for m in models}
    rows = [
        m.columns | {"time": t, "accuracy": p, "error_estimate": answers[m.label].error_estimate}
        for m in models
        for t, p in zip(options.time, answers[m.label].accuracy, strict=True)
    ]

    def draw(ax: "Axes") -> None:
        end = max(options.time)
        times = end * np.linspace(0, 1, 151) ** 2  # accuracy rises as √t at first
        for label, _, world, rest in models:
            fp.interrogate(world, times, **rest).plot(ax, label=label)
            colour = ax.lines[-1].get_color()
            asked = answers[label].accuracy
            ax.plot(options.time, asked, "o", color=colour, markersize=4, clip_on=False)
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
    for label, columns, world, rest in _models(options):
        answer = fp.free_response(world, threshold, deadline=options.deadline, **rest)
        times = [np.nan] * 3
        if answer.probability() > 1e-200:
            times = [answer.mean(), answer.std(), answer.median()]
        rows.append(
            columns
            | {"accuracy": answer.accuracy, "p_undecided": answer.p_undecided}
            | dict(zip(("mean", "std", "median"), times, strict=True))
            | {"error_estimate": answer.error_estimate}
        )
        answers[label] = answer
    return Report(rows, answers)


def stationary(options: Namespace) -> Report:
    given = None if options.held is None else fp.Schedule([options.held])
    rows, answers = [], {}
    for label, columns, world, rest in _models(options):
        answer = answers[label] = fp.stationary(world, given=given, **rest)
        rows.append(
            columns | {"accuracy": answer.accuracy, "error_estimate": answer.error_estimate}
        )
    return Report(rows, answers)
