"""The flow ``du/dt = u @ coupling − decay·u`` of a full matrix, by scaling and squaring.

Stiffness costs only its logarithm. Sums of positive terms keep the relative accuracy of every
entry, which the linear solve in ``scipy.linalg.expm`` would not; that matters where a tail of 1e-50
later grows into the peak. The one method runs on numbers (`Exponential`), or on their logarithms
where a tail may underflow (`LogFlow`).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy.special import log_softmax

from ..arrays import TINY, UNDERFLOW, Array, log
from ..refinement import WorkLimitError

#: Of the fastest time. A shorter step needs fewer terms of the series, but more squarings.
STEP = 0.25
_TERMS = 9  # the first left out is STEP¹⁰/10! = 3e-13, and only in the fastest entries
_LOG_TERMS = 30  # beyond the one that first reaches an entry; the series stops well before
_LOG_ROUNDING = 37  # e⁻³⁷ is below the rounding of 1
_MAX_SQUARINGS = 150  # 1e45 steps, which stand for an infinite time
# A square has settled if it moves each entry by less than these shares of itself, or of the largest
# in its column. A few more squarings then see to the smallest entries.
_SETTLED, _SETTLED_BESIDE_LARGEST, _EXTRA_SQUARINGS = 1e-9, 1e-14, 4
_STEP_OVERHEAD = 6  # about how many rows cost as much as calling NumPy for one short step
_CHUNK = 2_000_000  # terms at once, to bound memory


def log_product(a: Array, b: Array) -> Array:
    """ln(eᵃ @ eᵇ), with every entry accurate however small it is."""
    rows, columns = a.max(axis=1, keepdims=True), b.max(axis=0)
    rows[rows == -np.inf], columns[columns == -np.inf] = 0, 0
    scaled = np.exp(a - rows) @ np.exp(b - columns)
    product = log(scaled) + rows + columns
    if scaled.min() < UNDERFLOW:
        possible = np.isfinite(a).astype(float) @ np.isfinite(b) > 0
        lost = np.argwhere(possible & (scaled < UNDERFLOW))
        for chunk in np.array_split(lost, 1 + len(lost) * len(b) // _CHUNK):
            i, j = chunk.T
            product[i, j] = np.logaddexp.reduce(a[i] + b.T[j], axis=1)
    return np.asarray(product)


class _Squaring(ABC):
    """The method, in the arithmetic that a subclass gives. Every result is up to a factor.

    `lift` is added to the diagonal, which changes only that factor.
    """

    add: np.ufunc
    multiply: np.ufunc
    matmul: Callable[[Array, Array], Array]
    from_number: Callable[[Array], Array]
    from_log: Callable[[Array], Array]
    terms: int

    def __init__(self, decay: Array, coupling: Array, step: float, lift: float = 0.0) -> None:
        self.step, self._lift = step, step * lift
        self._exponents, self._coupling = -step * decay, coupling
        lifted = np.diag(self._exponents + self._lift)
        self._generator = self.from_number(step * coupling + lifted)

    @abstractmethod
    def _log_size(self, values: Array, axis: tuple[int, ...]) -> Array:
        """The logarithm of the largest entry, keeping the axes."""

    def _negligible(self, term: Array, total: Array) -> bool:
        """Whether a series may stop before it has all its `terms`."""
        return False

    def _log_scale(self, exponents: Array, jumps: Array) -> Array:
        """What a square is divided by, to keep it in range: one number, or one for each row."""
        return np.asarray(np.maximum(self._log_size(jumps, (0, 1)), exponents.max()))

    def _apply(self, u: Array, matrix: Array) -> Array:
        return self.matmul(u.reshape(-1, len(matrix)), matrix).reshape(u.shape)

    def _short_step(self, u: Array, fractions: Array) -> Array:
        """Advance each time's vectors by its own fraction of a step, by the Taylor series."""
        term = u
        for factor in self.from_number(fractions / np.arange(1, self.terms + 1)[:, None]):
            term = self.multiply(self._apply(term, self._generator), factor[:, None, None])
            if self._negligible(term, u):
                break
            u = self.add(u, term)
        return u

    def _first_jumps(self) -> Array:
        """exp(C + D) − exp(D) over one step, term by term, for the coupling C and diagonal D."""
        diagonal = self.from_number(self._exponents + self._lift)[:, None]
        total = term = last_only = self.from_number(self.step * self._coupling)
        for factor in self.from_number(1 / np.arange(2, self.terms + 1)):
            last_only = self.multiply(last_only, self.multiply(diagonal, factor))  # Dᵏ⁻¹C/k!
            term = self.add(self.multiply(self.matmul(term, self._generator), factor), last_only)
            if self._negligible(term, total):
                break
            total = self.add(total, term)
        return np.asarray(self.multiply(total, self.from_log(np.array(-self._lift))))

    def squares(self) -> Iterator[Array]:
        """The propagators over 1, 2, 4, … steps.

        The diagonal's own exponential is kept apart, or its rounding would double every time.
        """
        exponents, jumps = self._exponents[:, None], self._first_jumps()
        while True:
            scale = self._log_scale(exponents, jumps)
            exponents, jumps = exponents - scale, self.multiply(jumps, self.from_log(-scale))
            stay, matrix = self.from_log(exponents), jumps.copy()
            matrix.flat[:: len(matrix) + 1] = self.add(jumps.diagonal(), stay[:, 0])
            yield matrix
            in_one_half = self.multiply(self.add(stay, stay.T), jumps)
            exponents, jumps = 2 * exponents, self.add(self.matmul(jumps, jumps), in_one_half)

    @abstractmethod
    def _powers(self) -> Iterator[tuple[Array, bool]]:
        """The `squares`, each with whether it also stands for all later ones."""

    def _whole_steps(self, u: Array, steps: Array) -> Array:
        """Advance each time's vectors by the squares that the binary digits of its `steps` name."""
        powers = self._powers()
        while steps.any():
            matrix, is_limit = next(powers)
            now = steps > 0 if is_limit else steps % 2 == 1
            if now.any():
                moved = self._apply(u[now], matrix)
                u[now] = self.multiply(moved, self.from_log(-self._log_size(moved, (1, 2))))
            steps = 0 * steps if is_limit else steps // 2
        return u

    def advance(self, start: Array, times: Array) -> Array:
        """The (times, vectors, n) solutions from the rows of `start`."""
        steps, fractions = np.divmod(times / self.step, 1)
        u = self._short_step(np.tile(start, (len(times), 1, 1)), fractions)
        return self._whole_steps(u, steps)


class Exponential(_Squaring):
    """The flow in ordinary numbers. The coupling may have either sign."""

    add, multiply, matmul = np.add, np.multiply, np.matmul
    from_number, from_log = staticmethod(np.asarray), np.exp
    terms = _TERMS

    def _log_size(self, values: Array, axis: tuple[int, ...]) -> Array:
        return np.asarray(np.log(np.abs(values).max(axis=axis, keepdims=True, initial=TINY)))

    def _powers(self) -> Iterator[tuple[Array, bool]]:
        squares, before = self.squares(), None
        for _ in range(_MAX_SQUARINGS):
            yield (matrix := next(squares)), False
            if before is not None and _has_settled(matrix, before):
                break
            before = matrix
        else:
            raise WorkLimitError("the solution does not settle; ask for a finite time")
        for extra in count(1):
            yield next(squares), extra == _EXTRA_SQUARINGS

    def _whole_steps(self, u: Array, steps: Array) -> Array:
        _, vectors, size = u.shape
        if vectors * steps.sum() + _STEP_OVERHEAD * steps.max() >= size:
            return super()._whole_steps(u, steps)
        for done in range(int(steps.max())):  # so few steps are cheaper than one matrix
            now = steps > done
            u[now] = self._short_step(u[now], np.ones(now.sum()))
        return u


def _has_settled(matrix: Array, before: Array) -> bool:
    if np.abs(matrix.diagonal() - before.diagonal()).max() > _SETTLED:  # the cheap test first
        return False
    sizes = np.abs(matrix)
    slack = _SETTLED * sizes + _SETTLED_BESIDE_LARGEST * sizes.max(axis=0)
    return bool((np.abs(matrix - before) <= slack).all())


def advance(start: Array, decay: Array, coupling: Array, times: Array) -> Array:
    """The (times, vectors, n) solutions of ``du/dt = coupling @ u − decay·u``, up to factors.

    They begin at the rows of `start`, which share each time's factor. A time may be infinite.
    """
    decay, sizes = decay - decay.min(), np.abs(coupling)
    fastest = decay.max() + min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
    if fastest == 0:
        return np.tile(start, (len(times), 1, 1))
    flow = Exponential(decay, np.ascontiguousarray(coupling.T), STEP / fastest)
    return flow.advance(start, np.minimum(times, flow.step * 2.0**_MAX_SQUARINGS))


class LogFlow(_Squaring):
    """The direction of v·exp(tA) in logarithms, for an A that is not negative off its diagonal."""

    add, multiply, matmul = np.logaddexp, np.add, staticmethod(log_product)
    from_number, from_log = staticmethod(log), staticmethod(np.asarray)

    def __init__(self, matrix: Array) -> None:
        decay = matrix.diagonal().max() - matrix.diagonal()
        coupling = matrix - np.diag(matrix.diagonal())
        lift = decay.max()  # which makes every term of the series positive
        fastest = (coupling.sum(axis=1) + lift - decay).max()
        super().__init__(decay, coupling, STEP / (fastest or 1.0), lift)
        self.terms = len(matrix) + _LOG_TERMS
        self._known: list[Array] = []
        self._unknown = self.squares()

    def __call__(self, logs: Array, times: Array) -> Array:
        """The normalised ln v at each of `times`, from `logs` at time 0."""
        return np.asarray(log_softmax(self.advance(logs[None], times)[:, 0], axis=1))

    def _log_size(self, values: Array, axis: tuple[int, ...]) -> Array:
        return np.asarray(values.max(axis=axis, keepdims=True))

    def _negligible(self, term: Array, total: Array) -> bool:
        return bool((term <= total - _LOG_ROUNDING).all())

    def _powers(self) -> Iterator[tuple[Array, bool]]:
        """A history returns to the same flow, so the squares are kept. A tail never settles."""
        for k in count():
            if k == len(self._known):
                self._known.append(next(self._unknown))
            yield self._known[k], False
