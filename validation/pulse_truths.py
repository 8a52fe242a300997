"""Plain solvers for pulses, which read only fpsolve's parameters. `fine` multiplies their nodes."""

from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.linalg import expm
from scipy.special import eval_legendre, expit, logit, ndtr, roots_jacobi, roots_legendre

import fpsolve as fp

SIGN = fp.Readout()
_TIE = 1e-10
_X, _W = roots_legendre(12)


def panels(low, high, width, cuts=()):
    """Gauss's nodes and weights on panels that are at most so wide, and end at the `cuts`."""
    even = np.linspace(low, high, 2 + int((high - low) / width))
    edges = np.union1d(even, [cut for cut in cuts if low < cut < high])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _X)).ravel(), (half * _W).ravel()


def bell(x, sigma):
    return np.exp(-((x / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))


def levels(threshold, t=0.0):
    level = threshold(t) if callable(threshold) else threshold or np.inf
    return np.array(level if np.ndim(level) else (-level, level), float)


def chance(readout, y):
    margin = y - readout.criterion
    if readout.noise:
        return ndtr(margin / readout.noise)
    return np.where(np.abs(margin) < _TIE, 0.5, margin > 0)


def lapsed(readout, p):
    return (1 - readout.lapse) * p + readout.lapse / 2


def slope(world, observer, y, t=0.0):
    if isinstance(observer, fp.Bayesian):
        plus, minus = np.broadcast_to(observer.hazard or world.hazard, 2)
        return minus * (1 + np.exp(-y)) - plus * (1 + np.exp(y))
    if isinstance(observer, fp.Discounting):
        return observer.function(*(y, t)[: observer.function.__code__.co_argcount])
    return -getattr(observer, "leak", 0) * y


def flow(world, observer, y, t, end):
    """From one time to another, also backwards: NaN for a belief that nothing leads to."""
    if isinstance(observer, fp.Bayesian) and np.any(observer.hazard or world.hazard):
        plus, minus = np.broadcast_to(observer.hazard or world.hazard, 2)
        total, step = plus + minus, getattr(world, "interval", 0)
        kept = (1 - total * step) ** round((end - t) / step) if step else np.exp(total * (t - end))
        p, q = (kept * expit(x) + (1 - kept) * rate / total for x, rate in ((y, minus), (-y, plus)))
        return np.log(p) - np.log(q)
    if not isinstance(observer, fp.Discounting):
        return y * np.exp(getattr(observer, "leak", 0) * (t - end))
    for s, later in pairwise(np.linspace(t, end, 81)):
        h, rates = later - s, [0]
        for share in 0, 0.5, 0.5, 1:
            rates.append(slope(world, observer, y + share * h * rates[-1], s + share * h))
        y = y + h / 6 * (rates[1] + 2 * rates[2] + 2 * rates[3] + rates[4])
    return y


def jumps(world, observer, pulses, end):
    """From each time at which the belief jumps to the mean and the variance of that jump."""
    step, (depression, recovery) = getattr(world, "interval", 0), observer.adaptation or (1, 1)
    steps = step * np.arange(1, int(end / step + 1e-9) + 1) if step else []
    found, last = {round(t, 12): (0.0, observer.internal_noise**2 * step) for t in steps}, {}
    for t, size in zip(pulses.times.round(12), pulses.sizes, strict=True):
        before, c = last.get(np.sign(size), (-np.inf, 1))
        c = 1 - (1 - depression * c) * np.exp((before - t) / recovery)
        last[np.sign(size)] = t, c
        if 0 < t <= end:
            mean, variance = found.get(t, (0, 0))
            found[t] = mean + observer.gain * size * c, variance + observer.pulse_noise**2 * c
    return found


class Belief:
    """The (states, points) `mass` at the points `y`, and the (states, sides) mass that is stuck."""

    def __init__(self, world, observer, shares, width, cuts):
        start, weights = observer.start, np.ones(1)
        if start is None:
            start = logit(world.prior) if isinstance(observer, fp.Bayesian) else 0.0
        elif hasattr(start, "pmf"):
            start, weights = (y := np.arange(start.ppf(1e-15), start.isf(1e-15) + 1)), start.pmf(y)
        elif hasattr(start, "pdf"):
            y, weights = panels(start.ppf(1e-15), start.isf(1e-15), min(width, start.std()), cuts)
            start, weights = y, weights * start.pdf(y)
        self.y, self.mass = np.atleast_1d(start), np.outer(shares, weights)
        self.stuck, self.wall = np.zeros((len(shares), 2)), getattr(observer, "bound", np.inf)

    def stick(self, ends):
        y = self.y.clip(-self.wall, self.wall)
        beyond = np.column_stack([y <= ends[0] + _TIE, y >= ends[1] - _TIE])
        self.stuck = self.stuck + self.mass @ beyond
        free = ~beyond.any(axis=1) & (np.abs(self.mass).max(axis=0) > 1e-20)
        self.y, self.mass = y[free], self.mass[:, free]

    def jump(self, means, chances, sigma, ends, width, cuts):
        """By one of the `means`, with (states, means) `chances`, and by Gaussian noise."""
        y = np.add.outer(means, self.y).ravel()
        mass = (np.asarray(chances)[:, :, None] * self.mass[:, None]).reshape(len(self.mass), -1)
        if sigma and y.size:
            bounds = ends.clip(-self.wall, self.wall)
            low, high = np.clip([y.min() - 9 * sigma, y.max() + 9 * sigma], *bounds)
            self.y, weights = panels(low, high, width, cuts)
            inside = mass @ bell(self.y - y[:, None], sigma) * weights
            outside = mass @ ndtr(np.column_stack([low - y, y - high]) / sigma)
            self.y, self.mass = np.append(self.y, [low, high]), np.hstack([inside, outside])
        else:
            _, first, which = np.unique(y.round(12), return_index=True, return_inverse=True)
            self.y, self.mass = y[first], np.array([np.bincount(which, row) for row in mass])
        self.stick(ends)

    def upper(self, readout, ends):
        return self.mass @ chance(readout, self.y) + self.stuck @ chance(readout, ends)

    def condition(self, readout, ends, report):
        agrees = np.abs(1 - report - chance(readout, np.append(ends, self.y)))
        mass = np.hstack([self.stuck, self.mass]) * lapsed(readout, agrees)
        self.stuck, self.mass = np.hsplit(mass / mass.sum(), [2])


@cache
def _lobatto(count):
    x = np.concatenate([[-1], roots_jacobi(count - 2, 1, 1)[0], [1]])
    last = eval_legendre(count - 1, x)
    derivative = last[:, None] / last / (x[:, None] - x + np.eye(count))
    return x, last, derivative - np.diag(derivative.sum(axis=1))


class Polynomials:
    """The backward equation on Lobatto's nodes, between thresholds, walls, or walls at ±`reach`."""

    def __init__(self, world, observer, ends, count, reach):
        x, self._last, derivative = _lobatto(count)
        self.ends = low, high = ends.clip(*getattr(observer, "bound", reach) * np.array([-1, 1]))
        half, self.free = (high - low) / 2, np.ones(count, bool)
        self.free[[0, -1]] = self.ends != ends
        self.y, self.weights = low + half * (1 + x), half * 2 / (count**2 - count) / self._last**2
        stiffness = (derivative.T * self.weights) @ derivative / self.weights[:, None] / half**2
        drift = slope(world, observer, self.y)[:, None] * derivative / half
        self.generator = (drift - observer.internal_noise**2 / 2 * stiffness) * self.free[:, None]

    def at(self, y):
        """Lagrange's (points, nodes) weights."""
        terms = 1 / self._last / (np.clip(y, *self.ends)[:, None] - self.y + 1e-200)
        return terms / terms.sum(axis=1, keepdims=True)

    def spread(self, mass, cuts):
        """From masses at the nodes to points, their masses, and those at the thresholds."""
        y, weights = panels(*self.ends, np.inf, [*self.y[::3], *cuts])
        density = (mass * self.free / self.weights) @ self.at(y).T
        return y, density * weights, (mass * ~self.free)[:, [0, -1]]


@np.errstate(all="ignore")
def given_pulses(
    world, observer, given, times, threshold=None, readout=SIGN, reported=None, fine=1, reach=8
):
    """`p_upper` and the masses `stuck` at each side at increasing times, and the last `belief`.

    Panels end wherever a later threshold or question will cut them. A belief that is past a
    threshold is taken to stay so until the next pulse or question, and with noise between the
    pulses neither f nor the thresholds may depend on time.
    """
    times, stepped = np.round(np.atleast_1d(times), 12), hasattr(world, "interval")
    steps, wall = jumps(world, observer, given, times[-1]), getattr(observer, "bound", np.inf)
    stops, diffuses = np.union1d([0, *steps], times), observer.internal_noise and not stepped
    cuts = {stops[-1]: [readout.criterion, *levels(threshold, stops[-1])]}
    for t, before in pairwise(stops[::-1]):
        mean, variance = steps.get(t, (0, 0))
        later = [] if variance else np.append(cuts[t], [-wall, wall]) - mean
        later = flow(world, observer, np.append(later, levels(threshold, t)), t, before)
        cuts[before] = [readout.criterion, *levels(threshold, before), *later[np.isfinite(later)]]
    scales = [variance**0.5 for _, variance in steps.values()] + [readout.noise, 0.7]
    width = 2 * min(filter(None, scales)) / fine
    if diffuses:
        basis = Polynomials(world, observer, levels(threshold), int(90 * fine), reach)
        cuts = {t: [*marks, *basis.y[::3]] for t, marks in cuts.items()}
    belief, upper, stuck = Belief(world, observer, [1], width, cuts[0]), {}, {}
    reports = dict(zip(times, [] if reported is None else reported, strict=False))
    for before, t in pairwise([0, *stops]):
        (mean, variance), ends = steps.get(t, (0, 0)), levels(threshold, t)
        if diffuses and t:
            mass = belief.mass @ basis.at(belief.y) @ expm(basis.generator * (t - before))
            marks = np.append(basis.ends, readout.criterion) - mean
            belief.y, belief.mass, lost = basis.spread(mass, marks)
            belief.stuck = belief.stuck + lost
        elif t in steps or not stepped:
            belief.y = flow(world, observer, belief.y, t - world.interval if stepped else before, t)
        if not stepped:
            belief.stick(ends)
        belief.jump([mean], [[1]], variance**0.5, ends, width, cuts[t])
        upper[t], stuck[t] = belief.upper(readout, ends)[0], belief.stuck[0]
        if reports.get(t) in (0, 1):
            belief.condition(readout, ends, reports[t])
    upper, stuck = (np.array([found[t] for t in times]) for found in (upper, stuck))
    return SimpleNamespace(p_upper=lapsed(readout, upper), stuck=stuck, belief=belief)


def switching(world, steps):
    """A `Discrete` world's matrix of switches, for each of so many steps."""
    plus, minus = world.interval * np.array(world.hazard)
    return [np.array([[1 - plus, plus], [minus, 1 - minus]])] * steps


def in_steps(world, observer, switches, threshold=None, readout=SIGN, fine=1):
    """The ensemble of a `Discrete` world of counts, or of Gaussians with one variance.

    After each matrix of `switches`: the `accuracy` and `p_upper` before lapses, and the
    (states, sides) mass that has `responded`. Without noise it is an exact enumeration.
    """
    laws, variance = (world.plus, world.minus), observer.internal_noise**2 * world.interval
    if hasattr(world.plus, "pmf"):
        seen = np.arange(max(law.isf(1e-14) for law in laws) + 1)
        chances = np.array([law.pmf(seen) for law in laws])
        with np.errstate(divide="ignore"):
            sizes = np.log(chances[0] / chances[1]).clip(-60, 60)
    else:
        gap = (world.plus.mean() - world.minus.mean()) / world.plus.std()
        sizes, chances = np.array([1, -1]) * gap**2 / 2, np.eye(2)
        variance += (observer.gain * gap) ** 2
    sigma, cuts = np.sqrt(variance + observer.pulse_noise**2), [readout.criterion]
    width = 2.5 * min(sigma or 1, readout.noise or 1, 1) / fine
    belief, found = Belief(world, observer, [world.prior, 1 - world.prior], width, cuts), []
    for k, matrix in enumerate(switches):
        t, ends = k * world.interval, levels(threshold, (k + 1) * world.interval)
        total = (belief.mass.sum(axis=1) + belief.stuck.sum(axis=1)) @ matrix
        forward = matrix.T / total.sum()
        belief.mass, belief.stuck = forward @ belief.mass, forward @ belief.stuck
        belief.y, before = flow(world, observer, belief.y, t, t + world.interval), belief.stuck
        belief.jump(observer.gain * sizes, chances, sigma, ends, width, cuts)
        plus, minus = belief.upper(readout, ends)
        found.append((plus + total[1] / total.sum() - minus, plus + minus, belief.stuck - before))
    accuracy, p_upper, responded = map(np.array, zip(*found, strict=True))
    return SimpleNamespace(accuracy=accuracy, p_upper=p_upper, responded=responded, belief=belief)


class Clicks:
    """The ensemble of a `Poisson` world from a point, as a Markov chain on the beliefs `y`.

    With noise they are Lobatto's nodes. Without it they are all that a perfect integrator can reach
    between its walls or thresholds. Masses are flat arrays, with those of state +1 first.
    """

    def __init__(self, world, observer, threshold=None, readout=SIGN, fine=1, reach=8):
        size, self.world = observer.gain * np.log(world.high / world.low), world
        ends, start = levels(threshold), Belief(world, observer, [1], 1, ()).y
        if observer.internal_noise or observer.pulse_noise:
            basis = Polynomials(world, observer, ends, int(70 * fine), reach)
            self.y, self.free, rest, at = basis.y, basis.free, basis.generator, basis.at
            y, density, _ = basis.spread(np.eye(len(self.y)), [readout.criterion])
            self.upper = np.where(self.free, density @ chance(readout, y), chance(readout, self.y))

            def moved(y, sigma=observer.pulse_noise):
                if not sigma:
                    return at(y)
                z, weights = panels(*basis.ends, 2 * sigma, self.y[::3])
                beyond = ndtr((y[:, None] - basis.ends) * [-1, 1] / sigma) @ at(basis.ends)
                return bell(z - y[:, None], sigma) * weights @ at(z) + beyond
        else:
            bounds = ends.clip(*getattr(observer, "bound", np.inf) * np.array([-1, 1]))
            reached = np.add.outer([*start, *bounds], size * np.arange(-99, 100)).clip(*bounds)
            self.y, rest = np.unique(reached.round(11)), 0
            self.free = (self.y > ends[0] + _TIE) & (self.y < ends[1] - _TIE)
            self.upper = chance(readout, self.y)
            at = moved = lambda y: np.abs(y.clip(*bounds)[:, None] - self.y) < _TIE

        same = np.eye(len(self.y))
        up, down = ((moved(self.y + s) - same) * self.free[:, None] for s in (size, -size))
        plus, minus = (rest + world.high * a + world.low * b for a, b in ((up, down), (down, up)))
        self.held = np.kron(np.diag([1, 0]), plus) + np.kron(np.diag([0, 1]), minus)
        self.start = np.outer([world.prior, 1 - world.prior], at(start)).ravel()
        self.correct = np.append(self.upper, 1 - self.upper)

    def generator(self, responding=False):
        """A belief that is `responding` keeps the state in which it reached a threshold."""
        rates = np.array(self.world.hazard)[:, None] * [[-1, 1], [1, -1]]
        return self.held + np.kron(rates, np.diag(1.0 * (self.free | (not responding))))

    def at(self, times, responding=False):
        return np.array([self.start @ expm(self.generator(responding) * t) for t in times])

    def settled(self):
        return np.linalg.solve(self.generator().T + 1, np.ones(len(self.start)))
