"""The commands about a continuum of states."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import fpsolve as fp

from ..model import checks
from .report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXAMPLES = {
    "continuum": [
        "--noise 0.2 --path 0.3 -0.5 --switches 1 --time 1.1 2 --plot posterior.png",
        "--noise 0.1 --hazard 0.5 --time 10 --simulate --seed 1 --plot trial.png",
    ],
    "track": [
        "--noise 0.2 --rate 1 3 10 --time 2 inf --plot error.png",
        "--span 0 300 --hazard 0.1 --noise 10 --time inf --check",
    ],
}


def add_commands(
    add: Callable[..., ArgumentParser], add_output: Callable[[ArgumentParser], None]
) -> None:
    """Declare the two commands, with the main parser's `add` and its flags for output."""
    single = add("continuum", beliefs, "the ideal observer of a target that jumps in an interval")
    single.add_argument(
        "--simulate", action="store_true",
        help="one noisy trial, from --seed; without --path, its jumps are random too",
    )  # fmt: skip
    ensemble = add("track", track, "the squared error of a delta rule that follows such a target")
    ensemble.add_argument(
        "--rate", type=float, nargs="+", help="learning rates (default: the best at the last time)"
    )
    for parser in (single, ensemble):
        parser.add_argument(
            "--time", type=float, nargs="+", required=True, metavar="T", help="inf is the long run"
        )
        flag = parser.add_argument_group("world").add_argument
        flag("--span", type=float, nargs=2, default=[-1.0, 1.0], metavar=("A", "B"),
             help="the interval (default -1 1)")  # fmt: skip
        flag("--hazard", type=float, default=1.0, metavar="RATE",
             help="the rate of uniform redraws (default 1)")  # fmt: skip
        flag("--noise", type=float, default=1.0, metavar="SD", help="per sqrt(time) (default 1)")
        flag("--path", type=float, nargs="+", metavar="THETA", help="the true states, in turn")
        flag("--switches", type=float, nargs="+", default=[], metavar="T",
             help="when each state of --path gives way to the next")  # fmt: skip
        add_output(parser)


def _model(options: Namespace) -> tuple[Any, Any]:
    if options.path is None and options.switches:
        raise ValueError("--switches needs --path, with one state more than there are switches")
    given = None if options.path is None else fp.Schedule(options.path, options.switches)
    return fp.Continuum(options.span, options.hazard, noise=options.noise), given


def _course(options: Namespace, points: int) -> Any:
    """Even times up to the last finite one asked for."""
    end = max((t for t in options.time if t < np.inf), default=0)
    return np.linspace(
        0, end or max(options.switches, default=0) + 3 / (options.hazard or 1), points
    )


def beliefs(options: Namespace) -> Report:
    world, given = _model(options)
    times = checks.times("--time", options.time, infinite=True)
    if options.check:
        raise ValueError("--check compares ensembles, and this is one trial; use it with 'track'")
    if options.simulate:
        if np.isinf(times).any():
            raise ValueError("--time must be finite with --simulate")
        # The table and the plot must show the same trial, which depends on all its times.
        everything = np.append(times, _course(options, 501))
        trial: Any = fp.sample.paths(world, everything, given=given, seed=options.seed)
        columns = {"state": trial.states[0], "estimate": trial.estimate[0], "mean": trial.y[0]}
    elif given is None:
        raise ValueError("give the true states with --path and --switches, or use --simulate")
    else:
        found: Any = fp.noise_free(world, given, times, tol=options.tol)
        columns = {"state": given.state_at(times), "estimate": found.estimate, "mean": found.mean}
        columns |= {"std": found.std, "error_estimate": np.full(len(times), found.error_estimate)}
    rows = [{"time": t} | {k: v[i] for k, v in columns.items()} for i, t in enumerate(times)]

    def draw(ax: "Axes") -> None:
        course = _course(options, 501)
        shown: Any = (
            trial if options.simulate else fp.noise_free(world, given, course, tol=options.tol)
        )
        figure = ax.figure
        ax.remove()
        above, below = figure.subplots(2, sharex=True, sharey=True)
        shown.plot(above).set_xlabel("")
        shown.plot_estimate(below)

    return Report(rows, {}, draw, size=(6.5, 5.5))


def track(options: Namespace) -> Report:
    world, given = _model(options)
    rest = {"given": given, "tol": options.tol}
    rates = options.rate or [fp.best_learning_rate(world, max(options.time), **rest)]
    answers = [fp.track(world, options.time, observer=fp.DeltaRule(r), **rest) for r in rates]
    rows = [
        {"rate": float(rate), "time": t, "mean_squared_error": value}
        | {"error_estimate": answer.error_estimate}
        for rate, answer in zip(rates, answers, strict=True)
        for t, value in zip(answer.times, answer.mean_squared_error, strict=True)
    ]
    labelled = {f"rate {answer.observer.rate:.4g}": answer for answer in answers}

    def draw(ax: "Axes") -> None:
        times = np.union1d(_course(options, 201), options.time)
        for label, answer in labelled.items():
            fp.track(world, times, observer=answer.observer, **rest).plot(ax, label=label)

    return Report(rows, labelled, draw)
