"""An independent solver: eighth-order finite differences from findiff, and a matrix exponential.

It has no finite volumes, no graded grid, no extrapolation and none of fpsolve's code; the model is
restated here from the equations. It is not positive, which is why the package does not work so.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from findiff import Diff, coefficients
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator, make_interp_spline
from scipy.linalg import block_diag, expm

import fpsolve as fp


@cache
def _stencil(order, before, after):
    offsets = list(range(-before, after + 1))
    return np.array(coefficients(order, offsets=offsets, symbolic=True)["coefficients"], float)


def derivatives(y):
    """The matrices of the first and the second derivative on even nodes.

    Near the ends findiff's own stencils look one way only, which is unstable in time. The nearest
    nodes on both sides are used instead.
    """
    h, matrices = y[1] - y[0], []
    for order in (1, 2):
        matrix = (Diff(0, h, acc=8) ** order).matrix(y.shape).toarray()
        for row in range(4):
            matrix[[row, -1 - row]] = 0
            matrix[row, :10] = _stencil(order, row, 9 - row) / h**order
            matrix[-1 - row, -10:] = _stencil(order, 9 - row, row) / h**order
        matrices.append(matrix)
    return matrices


@dataclass(frozen=True)
class Model:
    """A world and an observer, as the coefficients of the coupled equations."""

    world: fp.TwoState
    observer: object

    def discounting(self, y, t=0.0):
        observer = self.observer
        if isinstance(observer, fp.Bayesian):
            rates = self.world.hazard if observer.hazard is None else observer.hazard
            plus, minus = np.broadcast_to(rates, 2)
            return (minus and minus * (np.exp(-y) + 1)) - (plus and plus * (np.exp(y) + 1)) + 0 * y
        if isinstance(observer, fp.Discounting):
            return observer.function(*(y, t)[: observer.function.__code__.co_argcount])
        return -getattr(observer, "leak", 0) * y

    def coefficients(self, y, t=0.0):
        """Each state's drift at `y`, and its diffusion."""
        g, rho = (
            np.array([c(t) if callable(c) else c for c in pair], dtype=float)
            for pair in (self.world.drift, self.world.noise)
        )
        gain, own = self.observer.gain, self.observer.internal_noise
        return gain * g[:, None] + self.discounting(y, t), ((gain * rho) ** 2 + own**2) / 2

    @property
    def start(self):
        if self.observer.start is not None:
            return self.observer.start
        prior = self.world.prior
        return np.log(prior / (1 - prior)) if isinstance(self.observer, fp.Bayesian) else 0.0

    def extent(self, horizon):
        """An interval that holds all but about e⁻²⁸ of the density up to `horizon`."""
        if isinstance(self.observer, fp.Bounded):
            return -self.observer.bound, self.observer.bound
        ends = []
        for side in (-1, 1):
            y = self.start + side * np.append(0, np.geomspace(1e-4, 1e5, 4000))
            with np.errstate(over="ignore", invalid="ignore"):
                drift, diffusion = self.coefficients(y)
                outward, step = (side * drift).max(axis=0), np.abs(np.gradient(y))
                climb = np.cumsum(np.maximum(-outward, 0) * step) / diffusion.max()
                free = np.maximum.accumulate(np.maximum(outward, 0)) * horizon
                free += np.sqrt(128 * diffusion.max() * horizon)
            ends.append(y[np.argmax((climb > 28) | (np.abs(y - self.start) > free))])
        return tuple(ends)


class Discretisation:
    """The equations on `size` even nodes; the unknowns are the densities at the inner ones."""

    def __init__(self, model, low, high, size, walls=False):
        self.model, self.walls = model, walls
        self.y = np.linspace(low, high, size)
        self.first, self.second = derivatives(self.y)

    def extension(self, drift, diffusion):
        """From inner values to all: the ends are 0, or at a wall whatever stops the flux."""
        full = np.eye(len(self.y))[:, 1:-1]
        if self.walls:
            flux = (np.diag(drift) - diffusion * self.first)[[0, -1]]
            full[[0, -1]] = -np.linalg.solve(flux[:, [0, -1]], flux[:, 1:-1])
        return full

    def operator(self, drift, diffusion, hazard):
        blocks = [
            (d * self.second - self.first * a)[1:-1] @ self.extension(a, d)
            for a, d in zip(drift, diffusion, strict=True)
        ]
        switching = np.array([[-hazard[0], hazard[1]], [hazard[0], -hazard[1]]])
        return block_diag(*blocks) + np.kron(switching, np.eye(len(self.y) - 2))

    def generator(self, state=None):
        """The matrix for the switching world, or for a world held in the state of that index."""
        drift, diffusion = self.model.coefficients(self.y)
        if state is None:
            return self.operator(drift, diffusion, self.model.world.hazard)
        return self.operator(drift[[state] * 2], diffusion[[state] * 2], (0, 0))

    def initial(self):
        """A point, as the weights that interpolate to it."""
        nearest = np.sort(np.argsort(np.abs(self.y - self.model.start))[:12])
        point = np.zeros(len(self.y))
        point[nearest] = BarycentricInterpolator(self.y[nearest], np.eye(12))(self.model.start)
        prior = self.model.world.prior
        return np.outer([prior, 1 - prior], point[1:-1]).ravel() / (self.y[1] - self.y[0])

    def values(self, p):
        """The (states, nodes) density."""
        drift, diffusion = self.model.coefficients(self.y)
        parts = zip(drift, diffusion, p.reshape(2, -1), strict=True)
        return np.array([self.extension(a, d) @ inner for a, d, inner in parts])

    def spline(self, p):
        return make_interp_spline(self.y, self.values(p), k=9, axis=1, check_finite=False)

    def sides(self, p):
        """Each state's mass below 0 and above it."""
        spline, (low, high) = self.spline(p), self.y[[0, -1]]
        zero = np.clip(0, low, high)
        return spline.integrate(low, zero), spline.integrate(zero, high)

    def accuracy(self, p):
        below, above = self.sides(p)
        return above[0] + below[1]

    def outflow(self, p, diffusion=None):
        """The rates of correct and of wrong responses at absorbing ends."""
        diffusion = self.model.coefficients(self.y)[1] if diffusion is None else diffusion
        lower, upper = (self.first[[0, -1], 1:-1] @ p.reshape(2, -1).T) * diffusion
        return np.array([lower[1] - upper[0], lower[0] - upper[1]])


def _open(model, horizon, size):
    return Discretisation(
        model, *model.extent(horizon), size, isinstance(model.observer, fp.Bounded)
    )


def _march(generator, p, step, count):
    propagator = expm(generator * step)
    return [p := propagator @ p for _ in range(count)]


def interrogate(model, step, count, size):
    """The accuracy at step, 2·step, …, and the density at the last as a function of y."""
    grid = _open(model, step * count, size)
    states = _march(grid.generator(), grid.initial(), step, count)
    return np.array([grid.accuracy(p) for p in states]), _inside(grid, states[-1])


def p_upper_given(model, schedule, t, size):
    grid = _open(model, t, size)
    p = grid.initial()
    for state, duration in zip(schedule.states, np.diff([0, *schedule.switches, t]), strict=True):
        p = expm(grid.generator(int(state < 0)) * duration) @ p
    return grid.sides(p)[1].sum()


def _settled(grid):
    generator = grid.generator()
    shifted = np.eye(len(generator)) - 1e5 / min(grid.model.world.hazard) * generator
    p = np.ones(len(generator))
    for _ in range(4):
        p = np.linalg.solve(shifted, p)
    return p / np.sum(grid.sides(p))


def stationary(model, size):
    grid = _open(model, np.inf, size)
    p = _settled(grid)
    return grid.accuracy(p), _inside(grid, p)


def since_switch(model, step, count, size):
    """The accuracy at lags step, 2·step, …, from the density of trials that have not switched."""
    grid = _open(model, np.inf, size)
    leaving = np.repeat(model.world.hazard, size - 2)
    arriving = (leaving * _settled(grid)).reshape(2, -1)[::-1].ravel()
    staying = grid.operator(*model.coefficients(grid.y), (0, 0)) - np.diag(leaving)
    return np.array(
        [grid.accuracy(p) / np.sum(grid.sides(p)) for p in _march(staying, arriving, step, count)]
    )


def _inside(grid, p):
    spline = grid.spline(p)
    return lambda y: spline(y) * ((y >= grid.y[0]) & (y <= grid.y[-1]))


def free_response(model, lower, upper, step, count, size):
    """Accuracy, mean, std, and the (times, 2) densities of correct and wrong responses."""
    grid = Discretisation(model, lower, upper, size)
    generator, p = grid.generator(), grid.initial()
    densities = np.array([grid.outflow(q) for q in _march(generator, p, step, count)])
    correct, mean, half_square = (
        grid.outflow(p := np.linalg.solve(-generator, p)) for _ in range(3)
    )
    return correct[0], mean.sum(), np.sqrt(2 * half_square.sum() - mean.sum() ** 2), densities


def moving_response(model, threshold, speed, times, size):
    """The densities of correct and wrong responses at ±threshold(t), which changes at speed(t)."""
    grid = Discretisation(model, -threshold(0), threshold(0), size)

    def scaled(t):
        ratio = threshold(t) / threshold(0)
        drift, diffusion = model.coefficients(grid.y * ratio, t)
        return (drift - grid.y * speed(t) / threshold(0)) / ratio, diffusion / ratio**2

    def generator(t, _=None):
        return grid.operator(*scaled(t), model.world.hazard)

    solution = solve_ivp(
        lambda t, p: generator(t) @ p, (0, times[-1]), grid.initial(), "Radau", times,
        jac=generator, rtol=1e-8, atol=1e-10,
    )  # fmt: skip
    return np.array(
        [grid.outflow(p, scaled(t)[1]) for t, p in zip(times, solution.y.T, strict=True)]
    )
