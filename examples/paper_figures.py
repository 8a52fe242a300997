"""The computed panels of the seven figures in Veliz-Cuba, Kilpatrick and Josić, *Stochastic models
of evidence accumulation in changing environments*.

    python examples/paper_figures.py [FOLDER]

Every ensemble comes from the solver; only single trials are sampled. Panels keep the paper's
letters, and where its captions give no parameters these are chosen to show the same thing.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fpsolve as fp

HELD = fp.Schedule([+1])
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
STYLE = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
}


def panels(titles, columns=2):
    rows = -(-len(titles) // columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(4.6 * columns, 3.3 * rows), layout="constrained"
    )
    for ax, title in zip(axes.flat, titles, strict=True):
        ax.set_title(title)
    return figure, axes.ravel()


def headroom(ax, *labels):
    """Put the legend in a row above the curves, with new `labels` for the last of them."""
    handles, old = ax.get_legend_handles_labels()
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))
    ax.legend(
        handles,
        [*old[: len(old) - len(labels)], *labels],
        ncols=4,
        loc="upper left",
        columnspacing=0.8,
        handlelength=1.2,
    )


def figure_1():
    figure, (b, c, d) = panels(
        ["B  discrete observations", "C  the continuum limit", "D  log probabilities"], 3
    )
    world, history = fp.TwoState(10), fp.Schedule([+1, -1, +1], [1.2, 2.1])
    t = np.linspace(0, 3, 601)
    path = fp.sample.paths(world, t, given=history, seed=3)
    fp.infer(world, world.log_likelihood(np.diff(path.evidence[0, ::10])), 0.05).plot(
        b, marker=".", label="_"
    )
    b.set_ylabel("$\\ln(L_{n,+}/L_{n,-})$")
    b.axvspan(*history.switches, color="0.9", zorder=0)
    path.plot(c)
    headroom(c, "ideal observer")
    for sign in (+1, -1):
        d.plot(
            t,
            -np.logaddexp(0, -sign * path.y[0]),
            linewidth=1,
            label=f"$x_{'+' if sign > 0 else '-'}$",
        )
    d.axvspan(*history.switches, color="0.9", zorder=0)
    d.set(xlabel="time", ylabel="log probability")
    headroom(d)
    return figure


def figure_2():
    cases = {
        "A  static": (fp.TwoState(2, 0), HELD),
        "B  slow changes": (fp.TwoState(2, 0.05), fp.Schedule([+1, -1], [11])),
        "C  rapid changes": (fp.TwoState(2, 1.5), None),
        "D  change detection": (fp.TwoState(2, (0, 0.1), prior=0.01), fp.Schedule([-1, +1], [12])),
    }
    figure, axes = panels(list(cases))
    for ax, (world, history) in zip(axes, cases.values(), strict=True):
        fp.sample.paths(world, np.linspace(0, 20, 1001), given=history, seed=1).plot(ax)
        headroom(ax, "ideal observer")
    return figure


def figure_3():
    titles = [
        "A  interrogation",
        "B  free response",
        "C  interrogation, m = 20",
        "D  free response, m = 20",
    ]
    figure, (a, b, c, d) = panels(titles)
    t = np.linspace(0, 1, 61) ** 2
    for m, colour, highest in zip((1, 5, 20), COLOURS, (1.9, 3.7, 5.3), strict=False):
        world = fp.TwoState(m)
        fp.interrogate(world, t).plot(a, label=f"m = {m}")
        a.plot(
            [0, 0.06], [fp.stationary(world, given=HELD).accuracy] * 2, color=colour, linewidth=3
        )
        fp.speed_accuracy(world, np.linspace(0.02, highest, 30)).plot(b, label=f"m = {m}")
    b.set(xlim=(0, 3), ylim=(0.5, 1))
    for n in (2, 3, 4, 6, 8):
        fp.interrogate(fp.MultiState.symmetric(n, 20), t / 2).plot(c, label=f"N = {n}")
    for n, highest in ((2, 4.9), (3, 3.8), (4, 3)):
        thresholds = np.linspace(0.5 - np.log(n - 1), highest, 12)
        fp.speed_accuracy(fp.MultiState.symmetric(n, 20), thresholds).plot(d, label=f"N = {n}")
    d.set(xlim=(0, 1), ylim=(0.1, 1))
    c.legend(ncols=3, loc="lower right")
    c.set_ylim(0, 1)
    return figure


def figure_4():
    titles = [
        "A  m = 1",
        "B  m = 10",
        "C  interrogation, m = 10",
        "D  the long run",
        "E  linear observers at t = 1",
        "F  discounting, m = 5",
    ]
    figure, (a, b, c, d, e, f) = panels(titles, 3)
    history = fp.Schedule([+1, -1, +1, -1], [1.3, 2.1, 3.2])
    names = ("nonlinear", "linear", "no leak")
    for ax, m in ((a, 1), (b, 10)):
        world = fp.TwoState(m)
        observers = [fp.Bayesian(), fp.Leaky.matched(world), fp.Leaky(0)]
        fp.sample.paths(
            world, np.linspace(0, 4, 801), observer=observers, given=history, seed=4
        ).plot(ax)
        headroom(ax, *names)
    for name, observer in zip(names, observers, strict=True):
        fp.interrogate(world, 2 * np.linspace(0, 1, 80) ** 2, observer=observer).plot(c, label=name)

    gains = np.geomspace(0.1, 1000, 25)
    worlds = [fp.TwoState(m) for m in gains]
    d.semilogx(gains, [fp.stationary(w).accuracy for w in worlds], label="nonlinear")
    d.semilogx(
        gains,
        [fp.stationary(w, observer=fp.Leaky.matched(w)).accuracy for w in worlds],
        label="linear",
    )
    d.axhline(stats.norm.cdf(1), color="0.5", linestyle=":", label="limit of the linear")
    d.set(xlabel="m", ylabel="accuracy")
    d.legend()

    leaks = np.linspace(0, 15, 46)
    for m in (1, 5, 20):
        world, best = fp.TwoState(m), fp.best_leak(fp.TwoState(m), 1)
        curve = [fp.interrogate(world, 1, observer=fp.Leaky(leak)).accuracy for leak in leaks]
        ideal = fp.interrogate(world, 1).accuracy
        e.plot(-leaks, curve, color=COLOURS[0], label="linear")
        e.axhline(ideal, color=COLOURS[1], linewidth=1, label="nonlinear")
        e.plot(
            -best, best.accuracy, "|", color=COLOURS[0], markersize=12, label="$\\lambda_{best}$"
        )
        e.annotate(f"m = {m}", (-15, ideal + 0.005))
    e.axvline(-2, ymax=0.06, color="black")
    e.set(xlabel="$\\lambda$", ylabel="accuracy", ylim=(0.55, 0.94))
    e.legend(handles=e.lines[:3], ncols=3, loc="upper left")

    y = np.linspace(-2.5, 2.5, 101)
    f.plot(y, 2 * np.sinh(y), color=COLOURS[1], label="2 sinh y")
    f.plot(y, fp.best_leak(fp.TwoState(5), 1) * y, color=COLOURS[0], label="most accurate line")
    f.plot(y, 2 * y, color="black", label="tangent at 0")
    f.set(xlabel="belief $y$", ylabel="discounting")
    f.legend()
    return figure


def figure_5():
    figure, (b, c, d) = panels(
        ["B  observations", "C  log-likelihood ratios", "D  log probabilities"], 3
    )
    means, history = [-4, 0, 4], fp.Schedule([0, 2, 1], [2, 4])
    t, xi = np.linspace(0, 6, 1201), np.linspace(-8, 8, 200)
    path = fp.sample.paths(fp.MultiState(means, np.full((3, 3), 0.25)), t, given=history, seed=0)
    for i, mean in enumerate(means):
        j = (i + 1) % 3
        b.plot(xi, stats.norm.pdf(xi, mean), label=f"$f_{i + 1}$")
        c.plot(t, path.log_ratios[0, :, i, j], linewidth=1, label=f"$\\ln L_{i + 1}/L_{j + 1}$")
        d.plot(t, path.log_posterior[0, :, i], linewidth=1, label=f"$\\ln L_{i + 1}$")
    b.set(xlabel="observation $\\xi$", ylabel="probability density")
    for ax, name in ((c, "log-likelihood ratio"), (d, "log probability")):
        ax.set(xlabel="time (the state is 1, then 3, then 2)", ylabel=name)
        ax.axvspan(*history.switches, color="0.9", zorder=0)
    for ax in (b, c, d):
        headroom(ax)
    return figure


def figure_6():
    figure, axes = panels(
        [
            "A  slow changes, no noise",
            "B  rapid changes, no noise",
            "C  slow changes",
            "D  rapid changes",
        ]
    )
    rng, t = np.random.default_rng(2), np.linspace(0, 10, 501)
    for k, hazard in enumerate((0.3, 3)):
        world = fp.Continuum((-1, 1), hazard, noise=0.08)
        switches = np.cumsum(rng.exponential(1 / hazard, 100))
        switches = switches[switches < t[-1]]
        history = fp.Schedule(rng.uniform(-0.9, 0.9, len(switches) + 1), switches)
        if hazard < 1:
            history = fp.Schedule([0.5, -0.6, 0.1], [3.5, 7])
        fp.noise_free(world, history, t).plot(axes[k])
        fp.sample.paths(world, t, given=history, seed=k).plot_estimate(axes[2 + k])
    for ax in axes:
        ax.set_title(ax.get_title("left"), pad=24)
    return figure


def figure_7():
    titles = [
        "A  mutual excitation",
        "B  the static limit: mutual inhibition",
        "C  three populations",
    ]
    figure, (a, b, c) = panels(titles, 3)
    circuit, y = fp.neural.Nonlinear(fp.TwoState(5), leak=0.2), np.linspace(-3, 3, 121)
    for ax, network in ((a, circuit), (b, circuit.static())):
        for state, name in ((+1, "$I_+ > 0$"), (-1, "$I_- > 0$"), (None, "no input")):
            ax.plot(y, network.potential(y, state), label=name)
        ax.set(xlabel="$r_+ - r_-$", ylabel="potential")
        headroom(ax)
    three = fp.neural.Nonlinear(fp.MultiState.symmetric(3, 20), leak=2)
    three.simulate(np.linspace(0, 6, 601), given=fp.Schedule([0, 2, 1], [2, 4]), seed=0).plot(c)
    c.set_title(titles[2], pad=24)
    return figure


def main(folder="figures"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    with plt.rc_context(STYLE):
        for draw in (figure_1, figure_2, figure_3, figure_4, figure_5, figure_6, figure_7):
            path, figure = Path(folder) / f"{draw.__name__}.png", draw()
            figure.savefig(path, dpi=130)
            plt.close(figure)
            print(path, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:2])
