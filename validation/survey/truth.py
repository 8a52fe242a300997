"""A model's true answers, each as a pair: from the coarse resolution, and from the fine one."""

import numpy as np

from . import bridge, series, spectral
from .passage import NODES, log_sum, mixture, quadrature

#: Which of (state, side) make up each outcome.
OUTCOMES = {
    None: np.array([[True, True], [True, True]]),
    "upper": np.array([[False, True], [False, True]]),
    "lower": np.array([[True, False], [True, False]]),
    "correct": np.array([[False, True], [True, False]]),
    "error": np.array([[True, False], [False, True]]),
}
#: Gauss nodes, coarse and fine, over the spread of a delay: for 1%, and for a closed form.
WINDOW_NODES, CLOSED_FORM_WINDOW_NODES = (48, 64), (200, 260)
#: The coarse answer's times are moved by a few units in the last place, to show what rounding does.
ROUNDING = 4 * np.finfo(float).eps


def _passage(model, fine):
    if not model.static:
        return spectral.passage(model, fine)
    return mixture(series.passage if model.straight else bridge.passage, model, fine)


class Answers:
    """The answers at one resolution."""

    def __init__(self, model, fine):
        self.fine, self.passage = fine, _passage(model, fine)
        self.first, self.last = self.passage.first, min(self.passage.last, model.deadline)
        self._window_nodes = (CLOSED_FORM_WINDOW_NODES if model.closed_form else WINDOW_NODES)[fine]
        self._times, log_weights = quadrature(self.first, self.last, NODES[fine])
        self._log_masses = self.passage.log_density(self._times) + log_weights

    def log_probability(self, outcome):
        if outcome == "undecided":
            return self.passage.log_undecided
        return log_sum(self._log_masses[OUTCOMES[outcome]])

    def logpdf(self, t, outcome, delay=(0.0, 0.0)):
        centre, spread = delay
        t = t if self.fine else t * (1 - ROUNDING)
        if not spread:
            return log_sum(self.passage.log_density(t - centre)[OUTCOMES[outcome]], axis=0)
        window = np.clip([t - centre - spread / 2, t - centre + spread / 2], self.first, self.last)
        nodes, log_weights = quadrature(*window, self._window_nodes, steep=True)
        logs = self.logpdf(nodes.ravel(), outcome).reshape(nodes.shape)
        return log_sum(logs + log_weights, axis=1) - np.log(spread)

    def moments(self, outcome, delay=(0.0, 0.0), lapses=None):
        """The mean and the standard deviation."""
        log_probability = self.log_probability(outcome)
        weights = np.exp(self._log_masses[OUTCOMES[outcome]] - log_probability).sum(axis=0)
        mean = weights @ self._times
        variance = weights @ (self._times - mean) ** 2 + delay[1] ** 2 / 12
        mean += delay[0]
        if lapses:
            rate, until = lapses
            masses = [(1 - rate) * np.exp(log_probability), rate * OUTCOMES[outcome].mean()]
            decided, guessed = masses / np.sum(masses)
            between = decided * guessed * (mean - until / 2) ** 2
            variance = decided * variance + guessed * until**2 / 12 + between
            mean = decided * mean + guessed * until / 2
        return np.array([mean, np.sqrt(variance)])


class Truth:
    """The methods of `Answers`, with a first axis for the two resolutions."""

    def __init__(self, model):
        # log 0 is an impossible outcome's, and any NaN leaves its quantity unjudged.
        with np.errstate(all="ignore"):
            self._both = Answers(model, False), Answers(model, True)
        self.first = max(answers.first for answers in self._both)
        self.last = min(answers.last for answers in self._both)

    def _pair(self, method, *args, **options):
        with np.errstate(all="ignore"):
            return np.array([method(answers, *args, **options) for answers in self._both])

    def log_probability(self, outcome):
        return self._pair(Answers.log_probability, outcome)

    def logpdf(self, t, outcome, **options):
        return self._pair(Answers.logpdf, np.atleast_1d(t), outcome, **options)

    def moments(self, outcome, **options):
        return self._pair(Answers.moments, outcome, **options)
