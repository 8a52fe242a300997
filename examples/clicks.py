"""Fit the accumulator of Brunton, Botvinick and Brody to rats that count clicks, and draw the fit.

    python examples/clicks.py clicks.csv

Each row is a trial: its `duration` (seconds), the times of the `left` and the `right` clicks
separated by spaces, and `chose_right`. The data of DePasquale et al. (eLife, 2024) can be put in
that form. The script scores their published parameters, and then frees five of them.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import norm

import fpsolve as fp

WORLD = fp.TwoState(0, hazard=0)  # the clicks are the evidence, and the observer assumes nothing
PUBLISHED = {
    "leak": -0.81,
    "start": 1.055,
    "pulse_noise": 2.092,
    "criterion": 0.063,
    "lapse": 0.091,
}
LIMITS = {
    "leak": (-5, 5),
    "start": (0.01, 5),
    "pulse_noise": (0.1, 6),
    "criterion": (-2, 2),
    "lapse": (0, 0.5),
}
THRESHOLD = 23.1  # published too; these trials hardly reach it


def read(path):
    trials = pd.read_csv(path, dtype={"left": str, "right": str}).fillna({"left": "", "right": ""})
    return trials.assign(
        clicks=[stimulus(*row) for row in zip(trials.right, trials.left, strict=True)]
    )


def stimulus(right, left):
    right, left = (np.array(text.split(), float) for text in (right, left))
    return fp.Pulses(np.append(right, left), np.repeat([1, -1], [len(right), len(left)]))


def model(clicks, duration, leak, start, pulse_noise, criterion, lapse, threshold=None):
    rat = fp.Leaky(
        leak,
        start=norm(0, start),
        internal_noise=0.032,
        pulse_noise=pulse_noise,
        adaptation=(0.001, 0.0172),
    )
    readout = fp.Readout(criterion=criterion, lapse=lapse)
    return fp.interrogate(
        WORLD, duration, observer=rat, given=clicks, threshold=threshold, readout=readout
    )


def log_likelihood(trials, **parameters):
    p_right = model(trials.clicks, trials.duration, **parameters).p_upper
    return np.log(np.where(trials.chose_right, p_right, 1 - p_right)).sum()


def draw_choices(ax, table):
    """The chance of right by the difference of the counts, in short and in long trials."""
    difference = (table.evidence / 3).round().clip(-7, 7) * 3
    is_long = table.time > table.time.median()
    for long, name, colour in ((False, "short", "#009E73"), (True, "long", "#CC79A7")):
        groups = table[is_long == long].groupby(difference)
        groups = groups.mean()[groups.size() >= 10]
        ax.plot(groups.evidence, groups.p_upper, color=colour, label=f"model, {name} trials")
        ax.plot(
            groups.evidence, groups.chose_right, "o", color=colour, label=f"data, {name} trials"
        )
    ax.set(xlabel="right clicks − left clicks", ylabel="P(right)")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")


def main(path, figure_path):
    trials = read(path)
    print(f"published: log-likelihood {log_likelihood(trials, **PUBLISHED):.4f}")
    print(f"with its threshold: {log_likelihood(trials, **PUBLISHED, threshold=THRESHOLD):.4f}")
    fit = fp.fit(model, trials, LIMITS, choice="chose_right", per_trial=["clicks", "duration"])
    print(fit)

    answers = model(trials.clicks, trials.duration, **fit.parameters)
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    draw_choices(axes[0], answers.to_frame().assign(chose_right=trials.chose_right))
    fit.plot(axes[1])
    answers[trials.duration.argmax()].plot(axes[2]).set(xlabel="time in the longest trial (s)")
    figure.savefig(figure_path, dpi=150)
    return fit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the table of trials")
    parser.add_argument("--plot", default="clicks.png", help="where to save the figure")
    options = parser.parse_args()
    main(options.path, options.plot)
