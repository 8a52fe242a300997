"""Response times at a collapsing threshold, checked against simulation."""

import numpy as np

import fpsolve as fp

response = fp.free_response(fp.TwoState(drift=5), lambda t: 3 * np.exp(-t))
check = fp.cross_check(response, trials=30_000)
print(response, check, sep="\n")
check.plot().figure.savefig("collapsing_threshold.png", dpi=150)
