"""The circuits' simulated firing rates against the solver for the observers they implement."""

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

from .checks import sampled
from .state_models import CYCLE

TIMES = [0.05, 0.3, 1]


def checks(folder):
    pair, three = fp.TwoState(5), fp.MultiState.symmetric(3, 10)
    circuits = {
        "nonlinear, two populations": fp.neural.Nonlinear(pair, 0.2),
        "static limit": fp.neural.Nonlinear(pair, 2).static(),
        "linear": fp.neural.Linear(pair, 2.5, 1),
        "nonlinear, three populations": fp.neural.Nonlinear(three, 0.2),
        "nonlinear, three in a cycle": fp.neural.Nonlinear(CYCLE, 0.5),
        "linear, three populations": fp.neural.Linear(three, 4, 1),
        "nonlinear, unequal hazards": fp.neural.Nonlinear(fp.TwoState(5, (0.5, 2)), 3),
        "nonlinear, wrong hazard": fp.neural.Nonlinear(pair, 0.2, hazard=0.25),
    }
    figure, panels = plt.subplots(2, 3, figsize=(14, 7), layout="constrained")
    for (name, circuit), ax in zip(circuits.items(), panels.flat, strict=False):
        circuit.simulate(np.linspace(0, 3, 601), seed=1).plot(ax).set_title(name, pad=24)
    figure.savefig(folder / "circuits.png", dpi=100)
    plt.close(figure)
    for name, circuit in circuits.items():
        rates = circuit.simulate(TIMES, trials=60_000, seed=0)
        solved = fp.interrogate(circuit.world, TIMES, observer=circuit.observer).accuracy
        yield sampled(f"{name}: choices", (rates.accuracy - solved) / rates.standard_error)
    yield _decision_times(circuits["nonlinear, two populations"])


def _decision_times(circuit, threshold=1.5, dt=5e-4, trials=8000):
    """Watched at intervals, a path meets the threshold as if that were 0.5826 σ√dt further out."""
    t = dt * np.arange(1, 1001)
    y = np.diff(circuit.simulate(t, trials=trials, seed=0).rates)[..., 0]
    watched = threshold - 0.5826 * circuit.world.noise[0] * np.sqrt(dt)
    marks = [199, 399, 999]
    seen = (np.maximum.accumulate(np.abs(y), axis=1)[:, marks] >= watched).mean(axis=0)
    cdf = fp.free_response(circuit.world, threshold, observer=circuit.observer).cdf(t[marks])
    z = (seen - cdf) / np.sqrt(cdf * (1 - cdf) / trials)
    return sampled("nonlinear, two populations: decision times", z)
