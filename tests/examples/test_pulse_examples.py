import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import fpsolve as fp

EXAMPLES = Path(__file__).parents[2] / "examples"
clicks, beads = (runpy.run_path(str(EXAMPLES / name)) for name in ("clicks.py", "beads.py"))


def test_the_clicks_example_recovers_a_simulated_rat(tmp_path):
    truth = {"leak": 1, "start": 2, "pulse_noise": 1.5, "criterion": 0.5, "lapse": 0.15}
    duration = np.random.default_rng(0).uniform(0.05, 0.8, 500)
    heard = fp.sample.pulses(fp.Poisson(28, 12, 0), duration, seed=0)
    table = pd.DataFrame({"duration": duration})
    for side, sign in (("right", 1), ("left", -1)):
        table[side] = [" ".join(map(str, one.times[sign * one.sizes > 0])) for one in heard]
    stimuli = [clicks["stimulus"](*row) for row in zip(table.right, table.left, strict=True)]
    solved = clicks["model"](stimuli, duration, **truth)
    options = {"observer": solved.observer, "readout": solved.readout, "trials": 1, "seed": 0}
    drawn = fp.sample.interrogate(solved.world, duration, given=stimuli, **options)
    table = table.assign(chose_right=drawn.p_upper)
    table.to_csv(tmp_path / "clicks.csv")

    fit = clicks["main"](tmp_path / "clicks.csv", tmp_path / "clicks.png")
    at_truth = clicks["log_likelihood"](table.assign(clicks=stimuli), **truth)
    assert 0 < 2 * (fit.log_likelihood - at_truth) < chi2(len(truth)).isf(0.001)
    assert (tmp_path / "clicks.png").exists()


def test_the_beads_example_recovers_a_simulated_person(tmp_path):
    world, times = beads["urns"]("H05P86"), np.arange(1, 601)
    (seen,) = fp.sample.pulses(world, times[-1], seed=0)
    options = {"observer": fp.Bayesian(0.15, pulse_noise=1.2), "readout": beads["READOUT"]}
    said = fp.sample.interrogate(world, times, given=seen, trials=1, seed=0, **options).p_upper
    table = {"bead": np.sign(seen.sizes), "prediction": np.append(1, 2 * said[:-1] - 1)}
    pd.DataFrame(table).assign(subject=1, condition="H05P86").to_csv(tmp_path / "beads.csv")

    (found,) = beads["main"](tmp_path / "beads.csv", tmp_path / "beads.png").itertuples()
    assert 0.1 < found.hazard < 0.2 and 0.9 < found.noise < 1.5
    assert (tmp_path / "beads.png").exists()
