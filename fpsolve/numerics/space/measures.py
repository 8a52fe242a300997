"""Many distributions on the line, each as panels of nodes that carry their mass with them.

A panel has a parameter s from −1 to 1, and two polynomials in it: the position y(s), which never
falls, and the mass per unit of s. A map of the line then moves the nodes and leaves the masses, so
it needs no inverse and no Jacobian. An atom is a panel whose nodes coincide, and a quantile
function is a panel as it stands, however singular its density.

Errors are those of the distribution function, which no monotonic map or blur can increase.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from ..arrays import SMALL, Array
from ..polynomials import gauss, lagrange, lobatto
from ..refinement import WorkLimitError
from ..search.roots import invert

ORDER = 16  # nodes in a panel: fewer make more panels, and more waste work around a sharp feature
RULE = lobatto(ORDER)
NODES = 2 * RULE.points - 1
_HALVES = lagrange(RULE.points, np.append(RULE.points, 1 + RULE.points) / 2).T
_STRETCHES = np.diff(np.eye(ORDER), axis=0) / np.diff(RULE.points)[:, None]
_TO_GAUSS = lagrange(RULE.points, gauss(ORDER).points).T
_TO_POWERS = np.array([[*legendre.leg2poly(row), *[0] * ORDER][:ORDER] for row in np.eye(ORDER)]).T
# The error of a panel's integral up to any point, as a share of its last Legendre coefficients. It
# is about this at a jump, and far less where the polynomial converges.
_INTEGRATED = 0.1
ROUNDING = 2e-14  # of a panel's values, in those coefficients
MAX_HALVINGS = 50  # to the rounding of s
MAX_PANELS = 1_000_000  # 250 MB
_NEWTON = 1e-8  # a step so short leaves its square

Transform = Callable[["Measures"], "Measures"]


@dataclass(frozen=True, eq=False)
class Measures:
    """Panels in any order, which may overlap.

    Attributes
    ----------
    count : how many distributions there are
    owner : (panels,), which of them each panel belongs to
    y, m : (panels, nodes), the positions, and masses whose mean by `RULE` is the panel's mass
    """

    count: int
    owner: Array
    y: Array
    m: Array

    @classmethod
    def atoms(cls, y: Array, masses: Array) -> "Measures":
        """One distribution, with these masses at single points."""
        return cls(1, np.zeros(len(y), int), *(np.outer(a, np.ones(ORDER)) for a in (y, masses)))

    @classmethod
    def uniform(cls, edges: Array) -> "Measures":
        """One distribution, with a density of 1 between increasing `edges`."""
        masses = np.outer(np.diff(edges), np.ones(ORDER))
        return cls(1, np.zeros(len(masses), int), RULE.on(edges), masses)

    @classmethod
    def join(cls, parts: Sequence["Measures"]) -> "Measures":
        if len(parts := [part for part in parts if len(part)] or parts[:1]) == 1:
            return parts[0]
        arrays = zip(*((part.owner, part.y, part.m) for part in parts), strict=True)
        return cls(parts[0].count, *map(np.concatenate, arrays))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, panels: Array) -> "Measures":
        if panels.dtype == bool:
            if panels.all():
                return self
            panels = panels.nonzero()[0]
        return Measures(self.count, *(a.take(panels, 0) for a in (self.owner, self.y, self.m)))

    def copies(self, count: int) -> "Measures":
        """So many distributions, each like this one."""
        y, m = (np.tile(values, (count, 1)) for values in (self.y, self.m))
        return Measures(count, np.arange(count).repeat(len(self)), y, m)

    def at(self, y: Array) -> "Measures":
        """The same masses at other positions."""
        return Measures(self.count, self.owner, y, self.m)

    def times(self, factors: Array) -> "Measures":
        """The same positions, with the masses multiplied."""
        return Measures(self.count, self.owner, self.y, self.m * factors)

    @property
    def masses(self) -> Array:
        return np.asarray(self.m @ RULE.weights)

    @property
    def stretches(self) -> Array:
        """(gaps, panels): each panel's width, if all of it were as it is between two nodes."""
        return np.asarray(_STRETCHES @ self.y.T)

    @property
    def middles(self) -> Array:
        return np.asarray((self.y[:, 0] + self.y[:, -1]) / 2)

    def totals(self, values: Array | None = None) -> Array:
        """Each distribution's mass, or its sum of the panels' `values`."""
        return np.bincount(self.owner, self.masses if values is None else values, self.count)

    def rising(self) -> "Measures":
        """With any panel that a map has reversed turned back."""
        if not (falling := self.y[:, :1] > self.y[:, -1:]).any():
            return self
        y, m = (np.where(falling, values[:, ::-1], values) for values in (self.y, self.m))
        return replace(self, y=y, m=m)

    def halves(self) -> "Measures":
        first = self.y[:, :1]  # apart, so that an atom stays one
        y, m = first + (self.y - first) @ _HALVES, self.m @ _HALVES / 2
        return Measures(
            self.count, self.owner.repeat(2), y.reshape(-1, ORDER), m.reshape(-1, ORDER)
        )

    def split(self, levels: Array | float) -> "Measures":
        """The same, with no panel across its distribution's one of the `levels`."""
        level = np.broadcast_to(levels, self.count)[self.owner]
        if not (across := (self.y[:, 0] < level) & (level < self.y[:, -1])).any():
            return self
        whole, level = self[across], level[across, None]
        s = whole.locate(level)
        s = np.hstack([(s + 1) * RULE.points - 1, s + (1 - s) * RULE.points])
        y, m = (evaluate(powers(values), s).reshape(-1, 2, ORDER) for values in (whole.y, whole.m))
        y[:, 0], y[:, 1] = np.minimum(y[:, 0], level), np.maximum(y[:, 1], level)
        y[:, 0, -1] = y[:, 1, 0] = level[:, 0]
        m *= np.ptp(s.reshape(m.shape), axis=2, keepdims=True) / 2
        parts = whole.owner.repeat(2), y.reshape(-1, ORDER), m.reshape(-1, ORDER)
        return Measures.join([self[~across], Measures(self.count, *parts)])

    def locate(self, levels: Array) -> Array:
        """The s at which each panel passes its (panels, any) `levels`, or else its nearer end."""
        first = self.y[:, :1]
        rises, wanted = powers(self.y - first), levels.clip(first, self.y[:, -1:]) - first
        slopes = rises[1:] * np.arange(1, ORDER)[:, None, None]
        above = (self.y[:, None, 1:-1] < levels[..., None]).sum(axis=-1) + 1
        inside = (first < levels) & (levels < self.y[:, -1:])
        end = np.where(levels > first, 1.0, -1.0)
        low, high = (np.where(inside, NODES[k], end) + 2 for k in (above - 1, above))

        def gap_and_slope(shifted: Array) -> tuple[Array, Array]:
            return evaluate(rises, shifted - 2) - wanted, evaluate(slopes, shifted - 2)

        return invert(gap_and_slope, low, high, _NEWTON) - 2

    def resolved(
        self, transform: Transform, error: Callable[["Measures"], Array], allowed: float
    ) -> tuple["Measures", "Measures", Array]:
        """Halve the panels until each one's image has an `error` that is `allowed`.

        Returns those panels, their images, and each distribution's error.
        """
        pending, sources, images, errors = self, [], [], np.zeros(self.count)
        for halvings in range(MAX_HALVINGS + 1):
            image = transform(pending).rising()
            missed = error(image)
            good = (missed <= allowed) | (halvings == MAX_HALVINGS)
            errors += pending.totals(missed * good)
            sources.append(pending[good])
            images.append(image[good])
            if good.all():
                break
            check_size(2 * len(pending))
            pending = pending[~good].halves()
        return Measures.join(sources), Measures.join(images), errors

    def quadrature(self) -> tuple[Array, Array]:
        """Flat arrays of points and masses, for a function that may jump between panels."""
        first = self.y[:, :1]
        y, m = first + (self.y - first) @ _TO_GAUSS, self.m @ _TO_GAUSS * gauss(ORDER).weights
        return y.ravel(), m.ravel()

    @property
    def are_atoms(self) -> Array:
        return np.asarray(self.y[:, -1] - self.y[:, 0] <= ROUNDING * np.abs(self.y[:, 0]))

    def density(self, y: Array) -> Array:
        """That of all the panels together, of which none is an atom."""
        panel, which = np.nonzero((self.y[:, :1] <= y) & (y < self.y[:, -1:]))
        across = self[panel]
        s, slopes = across.locate(y[which, None]), (across.y - across.y[:, :1]) @ RULE.derivative.T
        parts = evaluate(powers(across.m), s) / np.maximum(evaluate(powers(slopes), s), SMALL)
        return np.bincount(which, parts[:, 0], len(y))

    def below(self, levels: Array) -> Array:
        """The mass of all the panels together that is below each level."""
        found = (levels > self.y[:, -1:]) * self.masses[:, None]
        panel, which = np.nonzero((self.y[:, :1] < levels) & (levels <= self.y[:, -1:]))
        across, rule = self[panel], gauss(ORDER // 2)
        shares = (across.locate(levels[which, None]) + 1) / 2
        values = evaluate(powers(across.m), 2 * shares * rule.points - 1)
        found[panel, which] = shares[:, 0] * (values @ rule.weights)
        return np.asarray(found.sum(axis=0))


def powers(values: Array) -> Array:
    """From (panels, nodes) values to (powers of s, panels, 1) coefficients.

    They go by way of Legendre's, since one matrix for both steps would lose five digits.
    """
    return np.asarray(_TO_POWERS @ (RULE.to_legendre @ values.T))[..., None]


def evaluate(coefficients: Array, s: Array) -> Array:
    """Each panel's polynomial at its (panels, any) `s`, by Horner's rule."""
    values = coefficients[-1] * s
    for coefficient in coefficients[-2:0:-1]:
        values += coefficient
        values *= s
    return np.asarray(values + coefficients[0])


def mass_error(measures: Measures, rounding: Array | float = ROUNDING) -> Array:
    """Each panel's error from the polynomial of its masses, beyond their relative `rounding`."""
    size = np.abs(measures.masses)
    return np.asarray(_INTEGRATED * np.maximum(_last_terms(measures.m) - rounding * size, 0))


def position_error(measures: Measures, blur: Array, noise: Array) -> Array:
    """Each panel's error from the polynomial of its positions, beyond their `noise`.

    That is its mass, times the share of its width by which it is misplaced. If it is about to have
    a `blur`, only the share of that counts.
    """
    y = measures.y - measures.y[:, :1]
    misplaced = np.maximum(_last_terms(y) - noise, 0)
    narrowest = measures.stretches.min(axis=0).clip(0)
    return np.asarray(np.abs(measures.masses) * misplaced / (narrowest + blur + misplaced + SMALL))


def check_size(panels: int) -> None:
    if panels > MAX_PANELS:
        raise WorkLimitError("the belief's density has too much fine detail")


def _last_terms(values: Array) -> Array:
    """The larger of the last two Legendre coefficients, as either may vanish."""
    last = np.abs(RULE.to_legendre[-2:] @ values.T)
    return np.asarray(np.maximum(last[0], last[1]))
