import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import fpsolve as fp

gaze = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "gaze.py"))
TRUTH = {"scale": 0.25, "discount": 0.4, "noise": 0.8}


def test_the_example_recovers_a_simulated_observer(tmp_path):
    rng, count = np.random.default_rng(0), 150
    values, ends = rng.integers(0, 8, (count, 2)), rng.uniform(0.2, 0.9, (count, 60)).cumsum(axis=1)
    sides = rng.choice([-1, 1], (count, 1)) * (-1) ** np.arange(60)
    solved = gaze["model"](sides, ends[:, :-1], *values.T, **TRUTH)
    drawn = fp.sample.free_response(
        solved.world, 1, observer=solved.observer, given=solved.given, trials=1, seed=0
    ).to_frame()
    durations = [np.diff([0, *row[row < t], t]) for row, t in zip(ends, drawn.rt, strict=True)]
    table = {
        "value_left": values[:, 0],
        "value_right": values[:, 1],
        "fix_side": [
            " ".join(map(str, s[: len(d)])) for s, d in zip(sides, durations, strict=True)
        ],
        "fix_duration": [" ".join(map(str, d)) for d in durations],
        "chose_left": drawn.choice,
    }
    pd.DataFrame(table).to_csv(tmp_path / "fixations.csv")
    fit = gaze["main"](tmp_path / "fixations.csv", tmp_path / "gaze.png")
    assert all(abs(fit.parameters[k] - TRUTH[k]) < 3 * fit.standard_errors[k] for k in TRUTH)
    assert (tmp_path / "gaze.png").exists()
