"""Non-negative linear maps and flows, carried in logarithms so that nothing underflows."""

import numpy as np

from ..arrays import Array

_SAFE = 1e-280  # a scaled sum above this has lost nothing to underflow
_CHUNK = 2_000_000  # terms at once, to bound memory


def log(values: Array) -> Array:
    """The logarithm, with 0 going quietly to −inf."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def normalised(logs: Array) -> Array:
    """Shift each row so that its exponentials sum to 1."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True)))


def log_product(a: Array, b: Array) -> Array:
    """ln(eᵃ @ eᵇ), with every entry accurate however small it is."""
    rows = np.nan_to_num(a.max(axis=1, keepdims=True), neginf=0)
    columns = np.nan_to_num(b.max(axis=0), neginf=0)
    scaled = np.exp(a - rows) @ np.exp(b - columns)
    product = log(scaled) + rows + columns
    if scaled.min() < _SAFE:
        possible = np.isfinite(a).astype(float) @ np.isfinite(b) > 0
        lost = np.argwhere(possible & (scaled < _SAFE))
        for i, j in map(np.transpose, np.array_split(lost, 1 + len(lost) * len(b) // _CHUNK)):
            product[i, j] = np.logaddexp.reduce(a[i] + b.T[j], axis=1)
    return np.asarray(product)


class LogFlow:
    """The direction of v·exp(tA), for a matrix A that is not negative off its diagonal.

    Shifting the diagonal changes only the length, and makes every term of the series positive.
    Long times are composed from repeated squares, so stiffness costs only its logarithm.
    """

    def __init__(self, matrix: Array) -> None:
        shifted = matrix - matrix.diagonal().min() * np.eye(len(matrix))
        self.step = 0.25 / (shifted.sum(axis=1).max() or 1.0)
        self._generator = log(shifted * self.step)
        self._squares = [self._series(log(np.eye(len(matrix))), np.ones(len(matrix)))]

    def _series(self, logs: Array, fractions: Array) -> Array:
        """Advance each row by its fraction of a step."""
        total = term = logs
        for k in range(1, len(self._generator) + 30):
            term = log_product(term, self._generator) + log(fractions / k)[:, None]
            if (term <= total - 37).all():
                break
            total = np.logaddexp(total, term)
        return total

    def __call__(self, logs: Array, times: Array) -> Array:
        """The normalised ln v at each of `times`, from `logs` at time 0."""
        steps, fractions = np.divmod(times / self.step, 1)
        rows, k = self._series(np.tile(logs, (len(times), 1)), fractions), 0
        while steps.any():
            if k == len(self._squares):
                square = log_product(self._squares[-1], self._squares[-1])
                self._squares.append(square - square.max())
            steps, odd = np.divmod(steps, 2)
            if odd.any():
                rows[odd > 0] = normalised(log_product(rows[odd > 0], self._squares[k]))
            k += 1
        return normalised(rows)
