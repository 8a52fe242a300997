"""Draw the computed panels of the seven figures in Veliz-Cuba, Kilpatrick and Josić, "Stochastic
models of evidence accumulation in changing environments".

Every ensemble comes from the solver; only single trials are sampled. Panels keep the paper's
letters, and where its captions give no parameters these are chosen to show the same thing.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_expit

import fpsolve as fp

HELD = fp.Schedule([+1])
THREE_STATES = fp.Schedule([0, 2, 1], [2, 4])  # the paper counts from 1: states 1, 3 and 2
GAINS = (1, 5, 20)  # values of m, the information gained in a mean stay in one state
TWO_STATE_SOLVES, N_STATE_SOLVES = 12, 5  # thresholds for each curve of speed and accuracy

COLOURS = BLUE, RED, GREEN, PINK, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
NONLINEAR, LINEAR = BLUE, RED
GROUND, GUIDE, TINT = "0.9", "0.4", 0.1  # two greys, and the opacity of a coloured ground
PANEL_WIDTH, PANEL_HEIGHT, DPI = 4.4, 3.2, 110  # inches, and dots in each
STYLE = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titlepad": 22,  # points, which leave room for a row of legend
    "axes.xmargin": 0,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "legend.borderaxespad": 0.1,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
}


def panels(*titles, columns=2):
    rows = len(titles) // columns
    size = PANEL_WIDTH * columns, PANEL_HEIGHT * rows
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained")
    for ax, title in zip(axes.flat, titles, strict=True):
        ax.set_title(title)
    return figure, axes.ravel()


def legend_above(ax):
    """Put the legend in one row between the title and the curves."""
    entries = len(ax.get_legend_handles_labels()[1])
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=entries)


def rename(ax, names):
    """Give the last lines of `ax` the paper's names."""
    for line, name in zip(ax.lines[-len(names) :], names, strict=True):
        line.set_label(name)


def figure_1():
    figure, (densities, b, c, d) = panels(
        "B  what is observed",
        "B  the belief after each observation",
        "C  the continuum limit",
        "D  log probabilities",
    )
    m, interval, duration = 10, 0.05, 3
    fine_steps = 10  # of the continuous path, in each interval
    history = fp.Schedule([+1, -1, +1], [1.2, 2.1])
    t = np.linspace(0, duration, round(duration / interval) * fine_steps + 1)
    path = fp.sample.paths(fp.TwoState(m), t, given=history, seed=3)

    # An observation is the path's evidence over one interval, so all panels show the same trial.
    observations = np.diff(path.evidence[0, ::fine_steps])
    plus, minus = (stats.norm(sign * m * interval, np.sqrt(2 * m * interval)) for sign in (+1, -1))
    world = fp.Discrete(plus, minus, interval, hazard=1)
    xi = np.linspace(-4, 4, 200)
    densities.plot(xi, plus.pdf(xi), label="$f_+$, in state +1")
    densities.plot(xi, minus.pdf(xi), label="$f_-$, in state −1")
    densities.set(xlabel=r"observation $\xi$", ylabel="probability density", ylim=(0, None))

    for ax in (b, d):
        ax.axvspan(*history.switches, color=GROUND, linewidth=0, label="state −1")
    b.axhline(0, color=GUIDE, linewidth=0.5)
    beliefs = fp.infer(world, world.log_likelihood(observations))
    beliefs.plot(b, marker=".", linewidth=1, label="ideal observer")
    b.set(ylabel=r"belief $\ln(L_{n,+}/L_{n,-})$", xlim=(0, duration))
    path.plot(c, label="ideal observer")
    c.sharey(b)
    c.autoscale(axis="y")
    d.plot(t, log_expit(path.y[0]), linewidth=1, label="$x_+$")
    d.plot(t, log_expit(-path.y[0]), linewidth=1, label="$x_-$")
    d.set(xlabel="time", ylabel="log probability", ylim=(None, 0))
    return figure


def figure_2():
    drift, t = 2, np.linspace(0, 20, 1001)
    one_way = fp.TwoState(drift, (0, 0.1), prior=0.01)
    cases = {
        "A  static, ε = 0": (fp.TwoState(drift, 0), HELD),
        "B  slow changes, ε = 0.05": (fp.TwoState(drift, 0.05), fp.Schedule([+1, -1], [11])),
        "C  rapid changes, ε = 1.5": (fp.TwoState(drift, 1.5), None),
        "D  change detection, ε₊ = 0 and ε₋ = 0.1": (one_way, fp.Schedule([-1, +1], [12])),
    }
    figure, axes = panels(*cases)
    for ax, (world, history) in zip(axes, cases.values(), strict=True):
        fp.sample.paths(world, t, given=history, seed=1).plot(ax, label="ideal observer")
        ax.locator_params(axis="x", nbins=4)
    return figure


def trade_off(world, highest, solves):
    """Mean decision time and accuracy, for thresholds from the prior's log odds to `highest`.

    The ideal observer's accuracy is expit(threshold). Its mean time grows from 0 as the square of
    the distance to the threshold, and a spline through a few solves gives the remaining factor.
    """
    chance = -np.log(len(world.states) - 1)
    reach = highest - chance
    solved = np.linspace(reach / solves, reach, solves)
    mean_time = fp.speed_accuracy(world, chance + solved).mean_time
    log_factor = CubicSpline(solved, np.log(mean_time / solved**2))
    distance = np.linspace(0, reach, 200)
    return distance**2 * np.exp(log_factor(distance)), expit(chance + distance)


def figure_3():
    gain = 20  # of the lower panels
    figure, (a, b, c, d) = panels(
        "A  interrogation",
        "B  free response",
        f"C  interrogation among N states, m = {gain}",
        f"D  free response among N states, m = {gain}",
    )
    t = np.linspace(0, 1, 61) ** 2  # closest where accuracy rises fastest
    # The thresholds that take each curve just past the right edge of its panel.
    highest_by_gain, highest_by_states = {1: 1.7, 5: 3.4, 20: 5.2}, {2: 4.8, 3: 3.7, 4: 3}
    for m, colour in zip(GAINS, COLOURS, strict=False):
        world = fp.TwoState(m)
        fp.interrogate(world, t).plot(a, label=f"m = {m}")
        a.axhline(fp.stationary(world, given=HELD).accuracy, color=colour, linestyle=":")
        b.plot(*trade_off(world, highest_by_gain[m], TWO_STATE_SOLVES), label=f"m = {m}")
    a.plot([], [], ":", color=GUIDE, label="limit if no switch comes")
    for n in (2, 3, 4, 6, 8):
        fp.interrogate(fp.MultiState.symmetric(n, gain), t / 2).plot(c, label=f"N = {n}")
    for n, highest in highest_by_states.items():
        world = fp.MultiState.symmetric(n, gain)
        d.plot(*trade_off(world, highest, N_STATE_SOLVES), label=f"N = {n}")
    a.set(xlabel="interrogation time", ylim=(0.5, 1))
    b.set(xlabel="mean decision time", ylabel="accuracy", xlim=(0, 3), ylim=(0.5, 1))
    c.set(xlabel="interrogation time", ylim=(0, 1))
    d.set(xlabel="mean decision time", ylabel="accuracy", xlim=(0, 1), ylim=(0, 1))
    for ax in (a, b, c, d):
        ax.spines.left.set_position(("outward", 5))  # the curves start upright, at time 0
    return figure


def three_observers(world):
    """In the order of the colours."""
    return {"nonlinear": fp.Bayesian(), "linear": fp.Leaky.matched(world), "no leak": fp.Leaky(0)}


def draw_long_run(ax):
    gains = np.geomspace(0.1, 1000, 33)
    worlds = [fp.TwoState(m) for m in gains]
    ideal = [fp.stationary(w).accuracy for w in worlds]
    matched = [fp.stationary(w, observer=fp.Leaky.matched(w)).accuracy for w in worlds]
    ax.semilogx(gains, ideal, color=NONLINEAR, label="nonlinear")
    ax.semilogx(gains, matched, color=LINEAR, label="linear")
    ax.axhline(stats.norm.cdf(1), color=LINEAR, linestyle=":", label="limit of the linear, Φ(1)")
    ax.set(xlabel="information gain m", ylabel="accuracy", ylim=(0.5, 1))


def draw_leaks(ax, time):
    leaks = np.linspace(0, 15, 46)
    for m in GAINS:
        world = fp.TwoState(m)
        ideal, best = fp.interrogate(world, time).accuracy, fp.best_leak(world, time)
        curve = [fp.interrogate(world, time, observer=fp.Leaky(leak)).accuracy for leak in leaks]
        ax.axhline(ideal, color=NONLINEAR)
        ax.plot(-leaks, curve, color=LINEAR)
        ax.plot(-best, best.accuracy, "o", color=LINEAR)
        ax.annotate(f"m = {m}", (-leaks[-1], ideal), (4, 4), textcoords="offset points")
    ax.axvline(-2, color="black", linestyle="--", linewidth=1)
    rename(ax, ["nonlinear", "linear", "best λ", "λ = −2"])
    ax.set(xlabel="λ = −leak", ylabel="accuracy", xticks=range(-15, 1, 5), ylim=(0.55, 0.9))


def figure_4():
    rapid, slow, middling = 1, 10, 5  # values of m
    time = 1  # of the interrogation that a leak is tuned for
    figure, (a, b, c, d, e, f) = panels(
        f"A  one trial, m = {rapid}",
        f"B  one trial, m = {slow}",
        f"C  interrogation, m = {slow}",
        "D  the long run",
        f"E  every leak, interrogated at time {time}",
        f"F  discounting, m = {middling}",
    )
    history, t = fp.Schedule([+1, -1, +1, -1], [1.3, 2.1, 3.2]), np.linspace(0, 4, 401)
    for ax, m in ((a, rapid), (b, slow)):
        world = fp.TwoState(m)
        observers = three_observers(world)
        fp.sample.paths(world, t, observer=[*observers.values()], given=history, seed=4).plot(ax)
        rename(ax, observers)

    world, t = fp.TwoState(slow), 2 * np.linspace(0, 1, 80) ** 2
    for name, observer in three_observers(world).items():
        fp.interrogate(world, t, observer=observer).plot(c, label=name)
    c.set(xlabel="interrogation time", ylim=(0.5, None))
    draw_long_run(d)
    draw_leaks(e, time)

    y, best = np.linspace(-2.5, 2.5, 101), fp.best_leak(fp.TwoState(middling), time)
    f.plot(y, 2 * np.sinh(y), color=NONLINEAR, label="2 sinh y")
    f.plot(y, best * y, color=LINEAR, label="linear, best λ")
    f.plot(y, 2 * y, color="black", linestyle="--", linewidth=1, label="tangent, λ = −2")
    f.set(xlabel="belief $y$", ylabel="discounting")
    return figure


def figure_5():
    figure, (b, c, d) = panels(
        "B  what is observed in a unit of time",
        "C  log-likelihood ratios",
        "D  log probabilities",
        columns=3,
    )
    means, hazard = [-5, 0, 5], 0.1
    t, xi = np.linspace(0, 6, 401), np.linspace(-10, 10, 300)
    world = fp.MultiState(means, np.full((3, 3), hazard))
    path = fp.sample.paths(world, t, given=THREE_STATES, seed=0)
    for i, mean in enumerate(means):
        j = (i + 1) % 3
        b.plot(xi, stats.norm.pdf(xi, mean), label=f"$f_{i + 1}$, in state {i + 1}")
        c.plot(t, path.log_ratios[0, :, i, j], linewidth=1, label=rf"$\ln(L_{i + 1}/L_{j + 1})$")
        d.plot(t, path.log_posterior[0, :, i], linewidth=1, label=rf"$\ln L_{i + 1}$")
    b.set(xlabel=r"observation $\xi$", ylabel="probability density", ylim=(0, None))
    c.set(xlabel="time", ylabel="log-likelihood ratio")
    d.set(xlabel="time", ylabel="log probability", ylim=(None, 0))
    for ax in (c, d):
        tint_states(ax, t[-1])
        name_states(ax, t[-1])
    return figure


def stays(end):
    """Each state of THREE_STATES, with the times at which it starts and stops."""
    edges = [0, *THREE_STATES.switches, end]
    return zip(THREE_STATES.states, edges[:-1], edges[1:], strict=True)


def tint_states(ax, end):
    for state, start, stop in stays(end):
        ax.axvspan(start, stop, color=COLOURS[int(state)], alpha=TINT, linewidth=0)


def name_states(ax, end):
    """Write the true state under the curves."""
    room = 0.1  # as a share of the axis
    low, high = ax.get_ylim()
    floor = low - room * (high - low)
    ax.set_ylim(floor, high)
    for state, start, stop in stays(end):
        place = (start + stop) / 2, floor
        name = f"state {int(state) + 1}"
        ax.annotate(name, place, (0, 4), textcoords="offset points", ha="center")


def figure_6():
    slow, rapid, noise = 0.3, 3, 0.08  # two hazards, and the noise of the evidence
    colour_range = {"vmin": -7, "vmax": 2}  # of the log density, the same in both panels
    figure, (a, b, c, d) = panels(
        f"A  slow changes, ε = {slow}, no noise",
        f"B  rapid changes, ε = {rapid}, no noise",
        "C  slow changes, with noise",
        "D  rapid changes, with noise",
    )
    rng, t = np.random.default_rng(2), np.linspace(0, 10, 501)
    switches = np.sort(rng.uniform(0, t[-1], round(rapid * t[-1])))
    restless = fp.Schedule(rng.uniform(-0.9, 0.9, len(switches) + 1), switches)
    calm = fp.Schedule([0.5, -0.6, 0.1], [3.5, 7])
    for hazard, history, above, below in ((slow, calm, a, c), (rapid, restless, b, d)):
        world = fp.Continuum((-1, 1), hazard, noise=noise)
        fp.noise_free(world, history, t).plot(above, **colour_range)
        path = fp.sample.paths(world, t, given=history, seed=1)
        path.plot_estimate(below, label="most probable state")
        for ax in (above, below):
            ax.set(ylim=(-1, 1), yticks=np.linspace(-1, 1, 5))
    return figure


def figure_7():
    figure, (a, b, c) = panels(
        "A  mutual excitation",
        "B  the static limit: mutual inhibition",
        "C  three populations",
        columns=3,
    )
    circuit, y = fp.neural.Nonlinear(fp.TwoState(5), leak=0.2), np.linspace(-3, 3, 121)
    for ax, network in ((a, circuit), (b, circuit.static())):
        ax.plot(y, network.potential(y, +1), label="input $I_+ > 0$")
        ax.plot(y, network.potential(y, -1), label="input $I_- > 0$")
        ax.plot(y, network.potential(y, None), color=GUIDE, label="no input")
        ax.set(xlabel="difference of rates, $r_+ - r_-$", ylabel="potential")

    three = fp.neural.Nonlinear(fp.MultiState.symmetric(3, 20, hazard=0.25), leak=2)
    t = np.linspace(0, 6, 401)
    three.simulate(t, given=THREE_STATES, seed=0).plot(c, centred=True)
    rename(c, [f"population {k}" for k in (1, 2, 3)])
    name_states(c, t[-1])
    return figure


FIGURES = figure_1, figure_2, figure_3, figure_4, figure_5, figure_6, figure_7


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", default="figures", type=Path, help="where they go (default: figures)"
    )
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}")
    with plt.rc_context(STYLE):
        for number, draw in enumerate(FIGURES, 1):
            path, figure = folder / f"figure-{number}.png", draw()
            for ax in figure.axes:
                if ax.lines:  # a colour bar has none
                    legend_above(ax)
            figure.savefig(path, dpi=DPI)
            plt.close(figure)
            print(path, flush=True)


if __name__ == "__main__":
    main()
