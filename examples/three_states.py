"""Three states on one channel: a trial, the accuracy, the long-run belief and a circuit."""

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

world = fp.MultiState(means=[-3, 0, 3], rates=np.ones((3, 3)))
history, times = fp.Schedule([0, 2, 1], [1, 2]), np.linspace(0, 3, 601)

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
fp.sample.paths(world, times, given=history, seed=0).plot(axes[0, 0])
fp.neural.Nonlinear(world, leak=1).simulate(times, given=history, seed=0).plot(axes[0, 1])
for observer in (fp.Bayesian(), fp.Bayesian(hazard=0.2)):
    fp.interrogate(world, np.linspace(0, 1.5, 31), observer=observer).plot(axes[1, 0])
fp.stationary(world).plot(axes[1, 1])

print(fp.free_response(world, threshold=1))
figure.savefig("three_states.png", dpi=150)
