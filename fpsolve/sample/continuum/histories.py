"""Exact draws of where the target is, and when it jumps."""

import numpy as np
from scipy.special import exprel

from ...model.continuum import Continuum
from ...model.schedule import Schedule
from ...numerics.arrays import TINY, Array
from .cells import long_run

_CELLS, _PROBES = 128, 6  # of the bound on a kernel, and the samples of it across each cell
# The bound stands above the largest sample by a factor and a share of the mean, for what lies
# between samples. Higher ones reject more jumps; lower ones refuse more kernels as spiked.
_MARGIN, _FLOOR = 1.25, 0.01
_PRIOR_PIECES = 256  # of each panel, on which a prior is taken as flat


class Histories:
    """Each trial's states and the times at which they begin, read from left to right."""

    def __init__(self, world: Continuum, starts: Array, states: Array, trials: int) -> None:
        starts = np.hstack([starts, np.full((len(starts), 1), np.inf)])
        self._starts, self._states, self._means = (
            np.broadcast_to(v, (trials, v.shape[1]))
            for v in (starts, states, world._tuning_at(states))
        )
        self._all, self._place, self.t = np.arange(trials), np.zeros(trials, int), 0.0

    @property
    def states(self) -> Array:
        return np.asarray(self._states[self._all, self._place])

    def advance(self, end: float, rate: float = 0.0) -> Array:
        """Move on to `end`; return ``∫ exp(−rate·(end − t))·tuning(θ(t)) dt`` over the way."""
        total, who, t = np.zeros(len(self._all)), self._all, np.full(len(self._all), self.t)
        while who.size:
            place = self._place[who]
            change = self._starts[who, place + 1]
            stop = np.minimum(change, end)
            weight = stop - t
            if rate:
                weight *= np.exp(-rate * (end - stop)) * exprel(-rate * weight)
            total[who] += weight * self._means[who, place]
            who, t = who[change <= end], stop[change <= end]
            self._place[who] += 1
        self.t = end
        return total

    def first(self) -> Schedule:
        """The history of the first trial."""
        states = self._states[0]
        moved = np.flatnonzero(np.diff(states)) + 1
        return Schedule(states[np.append(0, moved)], self._starts[0, moved])


class Target:
    """Draws histories. A kernel's jumps are thinned from those of a bound that is flat on cells.

    A `settled` target starts from its long-run distribution, and not from the prior.
    """

    def __init__(self, world: Continuum, given: Schedule | None, *, settled: bool = False) -> None:
        self.world, self.given = world, given
        masses = long_run(world) if settled and given is None else None
        if masses is None:
            pieces = world._panels.split(1 if world.prior is None else _PRIOR_PIECES).at_order(2)
            self._edges, masses = pieces.edges, pieces.totals(world._prior_at(pieces.nodes))
        else:
            self._edges = np.linspace(*world.span, len(masses) + 1)
        self._below = np.append(0, np.cumsum(masses)) / masses.sum()
        self.low, self.width = world.span[0], world.span[1] - world.span[0]
        self.bound = np.full((1, 1), world.hazard / self.width)
        if world.kernel is not None and given is None:
            self.bound = _bound(world)
        self.rates = self.bound.mean(axis=1) * self.width
        self._running = np.append(0, np.cumsum(self.bound))

    def events(self, end: float) -> float:
        """At most about so many jumps are proposed to a trial by `end`."""
        return len(self.given.states) if self.given else 1 + end * float(self.rates.max())

    def draw(self, end: float, trials: int, rng: np.random.Generator) -> Histories:
        if self.given is not None:
            rows = np.array([[0.0, *self.given.switches]]), np.array([self.given.states], float)
            return Histories(self.world, *rows, trials)
        starts = [np.zeros(trials)]
        states = [np.interp(rng.random(trials), self._below, self._edges)]
        while (starts[-1] <= end).any():
            old, (wait, aim, keep) = states[-1], rng.random((3, trials))
            cell = ((old - self.low) / self.width * len(self.bound)).astype(int)
            cell = cell.clip(0, len(self.bound) - 1)
            with np.errstate(divide="ignore", over="ignore"):
                starts.append(starts[-1] + (TINY - np.log1p(-wait)) / self.rates[cell])
            new, who = old.copy(), np.flatnonzero(starts[-1] <= end)
            if who.size:
                new[who] = self._jump(old[who], cell[who], aim[who], keep[who])
            states.append(new)
        return Histories(self.world, np.stack(starts, axis=1), np.stack(states, axis=1), trials)

    def _jump(self, old: Array, cell: Array, aim: Array, keep: Array) -> Array:
        if self.world.kernel is None:
            return self.low + self.width * aim
        first, last = self._running[cell * _CELLS], self._running[(cell + 1) * _CELLS]
        place = np.interp(first + aim * (last - first), self._running, np.arange(_CELLS**2 + 1))
        place = (place - cell * _CELLS).clip(0, np.nextafter(_CELLS, 0))
        new = self.low + self.width * place / _CELLS
        ratio = self.world._kernel_at(new, old) / self.bound[cell, place.astype(int)]
        if ratio.max() > 1:
            i = ratio.argmax()
            raise ValueError(
                f"kernel has a spike at new = {new[i]:g}, old = {old[i]:g} that is too narrow to "
                f"sample; its features must be wider than 1/{_CELLS * _PROBES} of the span"
            )
        return np.where(keep < ratio, new, old)


def _bound(world: Continuum) -> Array:
    """A value above the kernel on each cell of (old, new), from its largest there and next door."""
    size = _CELLS * _PROBES
    x = world.span[0] + np.ptp(world.span) * (np.arange(size) + 0.5) / size
    samples = world._kernel_at(x, x[:, None])
    tops = samples.reshape(_CELLS, _PROBES, _CELLS, _PROBES).max(axis=(1, 3))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(tops, 1), (3, 3)).max(axis=(2, 3))
    return np.asarray(_MARGIN * around + _FLOOR * tops.mean())
