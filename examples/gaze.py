"""Fit the attentional drift-diffusion model to choices with tracked gaze, and draw the fit.

    python examples/gaze.py fixations.csv

Each row is a trial: `value_left` and `value_right`, the lists `fix_side` (+1 for left) and
`fix_duration` (seconds) separated by spaces, and `chose_left`. The data of Krajbich, Armel and
Rangel (2010) can be put in that form. The item that is not looked at is discounted, so each
fixation has its own drift; the decision time is the sum of the fixations.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fpsolve as fp

LIMITS = {"scale": (0.02, 1), "discount": (-0.5, 1), "noise": (0.3, 1.5)}


def read(path):
    trials = pd.read_csv(path, dtype={"fix_side": str, "fix_duration": str})
    ends = [np.cumsum(np.array(text.split(), float)) for text in trials.fix_duration]
    return trials.assign(
        sides=[[int(side) for side in text.split()] for text in trials.fix_side],
        switches=[times[:-1].tolist() for times in ends],
        decision_time=[times[-1] for times in ends],
    )


def stimulus(sides, switches, left, right, discount):
    """The state is the side that is looked at, and the strength is that side's advantage."""
    advantage = {+1: left - discount * right, -1: right - discount * left}
    return fp.Schedule(sides, switches, strengths=[advantage[side] for side in sides])


def model(sides, switches, value_left, value_right, scale, discount, noise):
    trials = zip(sides, switches, value_left, value_right, strict=True)
    given = [stimulus(*trial, discount) for trial in trials]
    return fp.free_response(
        fp.TwoState(scale, 0, noise=noise), 1, observer=fp.Leaky(0), given=given
    )


def draw_choices(ax, trials, parameters):
    """The chance of left, given the decision time, by the values and by the last fixation."""
    responses = model(
        trials.sides, trials.switches, trials.value_left, trials.value_right, **parameters
    )
    left, right = (responses.pdf(trials.decision_time, side) for side in ("upper", "lower"))
    table = trials.assign(
        predicted=left / (left + right),
        difference=(trials.value_left - trials.value_right).clip(-4, 4),
    )
    for side, name, colour in ((+1, "left", "#009E73"), (-1, "right", "#CC79A7")):
        groups = table[[sides[-1] == side for sides in table.sides]].groupby("difference")
        ax.plot(groups.predicted.mean(), color=colour, label=f"model, last look {name}")
        ax.plot(groups.chose_left.mean(), "o", color=colour, label=f"data, last look {name}")
    ax.set(xlabel="value of left − value of right", ylabel="P(left)")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")


def main(path, figure_path):
    trials = read(path)
    columns = ["sides", "switches", "value_left", "value_right"]
    fit = fp.fit(model, trials, LIMITS, rt="decision_time", choice="chose_left", per_trial=columns)
    print(fit)

    figure, (times, choices) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    fit.plot(times).set(xlabel="decision time (s)", title="upper is left")
    draw_choices(choices, trials, fit.parameters)
    figure.savefig(figure_path, dpi=150)
    return fit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the table of trials")
    parser.add_argument("--plot", default="gaze.png", help="where to save the figure")
    options = parser.parse_args()
    main(options.path, options.plot)
