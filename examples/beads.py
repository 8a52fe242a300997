"""Fit each person's assumed hazard and noise as they predict beads from urns that switch.

    python examples/beads.py beads.csv

Each row is a bead: `subject`, `condition` (H05P86 for a hazard of 0.05 and beads that are 86%
true), `bead`, and the `prediction` that was made before it, both ±1. The data of Tavoni, Doi,
Pizzica, Balasubramanian and Gold (2022) can be put in that form. A prediction shows which side the
belief is on, and so says something of the next: each is scored given the earlier ones.
"""

import argparse
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import bernoulli

import fpsolve as fp

LIMITS = {"hazard": (0.001, 0.5), "noise": (0.05, 8)}
READOUT = fp.Readout(lapse=0.02)
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7"


def urns(condition):
    hazard, validity = (int(digits) / 100 for digits in re.findall(r"\d+", condition))
    return fp.Discrete(bernoulli(validity), bernoulli(1 - validity), interval=1, hazard=hazard)


def run_of(rows):
    """Each bead but the last, with the prediction that followed it."""
    return rows.assign(answer=rows.prediction.shift(-1)).iloc[:-1]


def fit_run(condition, run):
    world = urns(condition)
    beads, times = world.pulses(run.bead == 1), np.arange(1, len(run) + 1)

    def model(answer, hazard, noise):
        person = fp.Bayesian(hazard, pulse_noise=noise)
        return fp.interrogate(
            world, times, observer=person, given=beads, readout=READOUT, reported=answer
        )

    fit = fp.fit(model, run, LIMITS, choice="answer", per_trial=["answer"], progress=False)
    return fit, model(run.answer, **fit.parameters).p_upper


def draw_estimates(ax, estimates):
    for (condition, people), colour in zip(estimates.groupby("condition"), COLOURS, strict=False):
        ax.plot(people.hazard, people.noise, "o", color=colour, label=condition)
        ax.axvline(urns(condition).hazard[0], color="0.6", linestyle=":")
    ax.set(xlabel="assumed hazard (dotted: true)", ylabel="noise of a bead", xscale="log")


def draw_streaks(ax, table):
    """How often people go with the last bead, by how many of its colour came in a row."""
    runs = table.groupby(["subject", "condition"]).bead
    streak = table.groupby((table.bead != runs.shift()).cumsum()).cumcount().clip(upper=5) + 1
    table = table.assign(
        seen=table.answer == table.bead,
        expected=np.where(table.bead == 1, table.p_upper, 1 - table.p_upper),
    )
    for (condition, rows), colour in zip(table.groupby("condition"), COLOURS, strict=False):
        means = rows.groupby(streak)[["seen", "expected"]].mean()
        ax.plot(means.expected, color=colour, label=condition)
        ax.plot(means.seen, "o", color=colour)
    ax.set(xlabel="beads of one colour in a row", ylabel="P(predicts that colour)")
    ax.set_title("data (points) and model (lines)", fontsize="medium")


def main(path, figure_path):
    estimates, runs = [], []
    for (subject, condition), rows in pd.read_csv(path).groupby(["subject", "condition"]):
        fit, p_upper = fit_run(condition, run := run_of(rows))
        found = fit.parameters | {"log_likelihood": fit.log_likelihood}
        estimates.append({"subject": subject, "condition": condition} | found)
        runs.append(run.assign(p_upper=p_upper))
    estimates = pd.DataFrame(estimates)
    print(estimates.to_string(index=False))

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    draw_estimates(axes[0], estimates)
    draw_streaks(axes[1], pd.concat(runs))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(fontsize="small")
    figure.savefig(figure_path, dpi=150)
    return estimates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the table of beads")
    parser.add_argument("--plot", default="beads.png", help="where to save the figure")
    options = parser.parse_args()
    main(options.path, options.plot)
