"""One observer's belief about N states: on given observations, or without noise."""

import numpy as np
from scipy.special import log_softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import MAX_EXPONENT, UNDERFLOW, Array, log
from ...numerics.time.exponential import LogFlow, log_product
from ...numerics.time.markov import generator, reachable

_FOR_EVER = 1e10  # in units of the slowest time scale
_ROUNDING = 1e-13  # in a posterior, or in a rate beside the evidence
_FADING = 0.5  # a log posterior that falls this much over the second half of that time never stops


def filtered(dynamics: StateDynamics, log_likelihood: Array, interval: float) -> Array:
    """The log posterior after each step, and NaN from the first that rules out every state."""
    switch = np.maximum(np.eye(dynamics.size) + interval * generator(dynamics.assumed), 0)
    log_switch, belief = log(switch), log(dynamics.start)
    beliefs = np.full(log_likelihood.shape, np.nan)
    for k, row in enumerate(log_likelihood - log_likelihood.max(axis=1, keepdims=True)):
        mixed = np.exp(belief) @ switch
        if mixed.min() > UNDERFLOW:
            belief = row + np.log(mixed)
        else:
            belief = row + log_product(belief[None], log_switch)[0]
        if (best := belief.max()) == -np.inf:
            break
        beliefs[k] = belief = belief - best
    return log_softmax(beliefs, axis=1)


def trajectory(dynamics: StateDynamics, times: Array) -> tuple[Array, float]:
    """The log posterior without noise along the known history, and the posterior's error."""
    assert dynamics.given is not None
    possible = reachable(dynamics.assumed, dynamics.start > 0)
    belief, error = log(dynamics.start[possible]), _ROUNDING
    logs = np.full((len(times), dynamics.size), -np.inf)
    edges, flows = [0.0, *dynamics.given.switches, np.inf], {}
    for state, start, end in zip(dynamics.given.states, edges, edges[1:], strict=False):
        if start > times.max():
            break
        if state not in flows:
            flows[state] = _BeliefFlow(dynamics, int(state), possible)
        inside = (start <= times) & (times <= end)
        rows, doubt = flows[state](belief, np.append(times[inside] - start, 0.0))
        logs[np.ix_(inside, possible)], error = rows[:-1], max(error, doubt)
        if np.isfinite(end):
            belief = flows[state](belief, np.array([end - start]))[0][0]
    return logs, error


class _BeliefFlow:
    """The belief in one state. In L = eˣ it is linear: dL/dt = L·(diag(evidence) + Q)."""

    def __init__(self, dynamics: StateDynamics, state: int, possible: Array) -> None:
        self.leak, self.evidence = dynamics.leak, dynamics.evidence[state, possible]
        rates = dynamics.assumed[np.ix_(possible, possible)]
        self.flow = LogFlow(np.diag(self.evidence) + generator(rates))
        scales = np.append(rates, self.evidence.max() - self.evidence)
        scales = scales[scales > _ROUNDING * np.abs(self.evidence).max()]
        self.horizon = _FOR_EVER / scales.min() if scales.size else 1.0

    def __call__(self, belief: Array, times: Array) -> tuple[Array, float]:
        if self.leak:
            return self._leaky(belief, times), 0.0
        late = times > self.horizon
        if not late.any():
            return self.flow(belief, times), 0.0
        rows = self.flow(belief, np.append(np.minimum(times, self.horizon), self.horizon / 2))
        rows, earlier, last = rows[:-1], rows[-1], rows[np.argmax(late)].copy()
        fading = last < earlier - _FADING
        rows[np.ix_(late, fading)] = np.outer(times[late] / self.horizon, last[fading])
        return rows, float(np.abs(np.exp(last) - np.exp(earlier)).max())

    def _leaky(self, belief: Array, times: Array) -> Array:
        if -self.leak * times.max() > MAX_EXPONENT:
            raise ValueError(
                f"with leak = {self.leak:g} the belief grows without bound; ask about earlier times"
            )
        exponent = -self.leak * times[:, None]
        evidence = self.evidence - self.evidence.max()
        logs = belief * np.exp(exponent) - evidence * np.expm1(exponent) / self.leak
        return np.asarray(log_softmax(logs, axis=1))
