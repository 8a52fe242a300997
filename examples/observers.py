"""How much accuracy do simpler observers lose against the ideal one?"""

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

world = fp.TwoState(drift=5)
observers = {
    "ideal": fp.Bayesian(),
    "best leak": fp.best_leak(world).observer,
    "walls at ±2": fp.Bounded(2),
    "expects a quarter of the switches": fp.Bayesian(hazard=0.25),
}

figure, (start, switch) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for name, observer in observers.items():
    fp.interrogate(world, np.linspace(0, 2, 201), observer=observer).plot(start, label=name)
    fp.since_switch(world, np.linspace(0, 1.5, 151), observer=observer).plot(switch, label=name)
    print(f"{name:34} {fp.stationary(world, observer=observer).accuracy:.6f}")
figure.savefig("observers.png", dpi=150)
