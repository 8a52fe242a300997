"""A world whose state is any point of an interval."""

import math
import reprlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from ..numerics.breaks import find_breaks
from ..numerics.space.panels import Panels, product_rule
from . import checks
from .functions import UndefinedError, evaluate
from .multi_state import MultiState
from .world import Belief, World

MAX_CELLS = 2000  # of `discretize`
MAX_NODES = 400_000
MAX_KERNEL_NODES = 3000  # a kernel is a full matrix
MAX_VALUES = 50_000_000  # times × states

_SCAN = 16_385  # points at which the prior and the tuning curve are searched for narrow features
_DATA_ORDER = 12  # nodes in each panel of `infer`


@dataclass(frozen=True, repr=False)
class Continuum(World):
    """A target θ that stays put, then jumps, and is seen as ``dξ = tuning(θ) dt + noise dW``.

    Parameters
    ----------
    span : (a, b)
        The interval that θ lies in.
    hazard : float, default 1
        The rate at which θ is redrawn uniformly from the span; 0 is allowed.
    noise : float, default 1
        A standard deviation per √time.
    kernel : function, optional
        ``kernel(new, old)`` is the rate of jumping from `old` to `new`, per unit of `new`: the
        paper's ε(θ, θ′). It takes the place of `hazard`. Jumps out of the span do not happen.
    tuning : function of θ, optional
        The mean evidence per unit time; by default θ itself.
    prior : function of θ or a frozen ``scipy.stats`` distribution, optional
        The density at time 0, up to a factor; by default uniform.

    Notes
    -----
    The functions may have jumps and kinks, and need not be vectorised.

    Examples
    --------
    >>> Continuum((-1, 1), hazard=0.5, noise=0.2)
    Continuum(span=(-1, 1), hazard=0.5, noise=0.2)
    """

    span: tuple[float, float]
    hazard: float = 1.0
    noise: float = field(default=1.0, kw_only=True)
    kernel: Callable[..., Any] | None = field(default=None, kw_only=True)
    tuning: Callable[..., Any] | None = field(default=None, kw_only=True)
    prior: Any = field(default=None, kw_only=True)

    belief_kind = Belief.FUNCTION
    states = None

    def __post_init__(self) -> None:
        if not checks.is_sequence(self.span) or len(self.span) != 2:
            raise ValueError(f"span must be a pair (a, b), not {reprlib.repr(self.span)}")
        low, high = (checks.number("span", end) for end in self.span)
        if low >= high:
            raise ValueError(f"span must be (a, b) with a < b, not ({low:g}, {high:g})")
        if high - low < 1e-7 * max(abs(low), abs(high)):
            raise ValueError(f"span ({low}, {high}) is lost in rounding; measure θ from its middle")
        object.__setattr__(self, "span", (low, high))
        object.__setattr__(self, "hazard", checks.number("hazard", self.hazard, minimum=0))
        object.__setattr__(self, "noise", checks.number("noise", self.noise, positive=True))
        for name, form in (("kernel", "(new, old)"), ("tuning", "θ"), ("prior", "θ")):
            value = getattr(self, name)
            if not (
                value is None or callable(value) or (name == "prior" and hasattr(value, "pdf"))
            ):
                raise TypeError(f"{name} must be a function of {form}, not {reprlib.repr(value)}")
        if self.kernel is not None and self.hazard not in (0, 1):
            warnings.warn(
                f"hazard = {self.hazard:g} has no effect, because kernel sets the rate of jumps; "
                "put the factor in kernel",
                stacklevel=3,
            )
        panels = self._panels  # building them tries out all three functions
        if self.prior is not None and not self._prior_at(panels.nodes).any():
            raise ValueError(
                f"prior has no mass in the span ({low:g}, {high:g}); it must be positive "
                f"over at least 1/{_SCAN - 1:,} of it"
            )

    def __repr__(self) -> str:
        low, high, hazard, noise = (
            repr(x).removesuffix(".0") for x in (*self.span, self.hazard, self.noise)
        )
        parts = [f"span=({low}, {high})", *[f"hazard={hazard}"] * (self.kernel is None)]
        parts.append(f"noise={noise}")
        for name in ("kernel", "tuning", "prior"):
            if (value := getattr(self, name)) is not None:
                parts.append(f"{name}={getattr(value, '__name__', None) or repr(value)}")
        return f"Continuum({', '.join(parts)})"

    def discretize(self, n: int) -> MultiState:
        """The world of `n` equal cells, whose beliefs approach this one's as 1/n².

        State i stands for ``θ = a + (i + ½)(b − a)/n``. Its rate into another cell, and its prior,
        are integrals over the cell.
        """
        n = checks.count("n", n, minimum=2, maximum=MAX_CELLS)
        middles, rates, prior = self._cells(n)
        return MultiState(self._tuning_at(middles), rates, noise=self.noise, prior=prior)

    def nodes(self, n: int) -> Array:
        """At least `n` values of θ at which `infer` takes a likelihood of your own.

        They are the nodes of a quadrature, unevenly spaced. `infer` knows them by their number.
        """
        n = checks.count("n", n, maximum=self._max_nodes)
        return np.array(next(p for _, p in self._data_panels() if len(p) >= n).nodes)

    def log_likelihood(
        self, observations: ArrayLike, interval: float, *, nodes: int | None = None
    ) -> Array:
        """The steps × states array that `infer` takes, up to a constant in each row.

        Parameters
        ----------
        observations : sequence of float
            Increments of ξ, each N(tuning(θ)·interval, noise²·interval). NaN is a missing one.
        interval : float
        nodes : int, optional
            The least number of states. By default, enough for the narrowest posterior that so many
            observations could give.
        """
        interval = checks.number("interval", interval, positive=True)
        rates = _observations(observations) / interval
        if nodes is None:
            theta = self._nodes_for(len(rates), interval)
        else:
            theta = self.nodes(checks.count("nodes", nodes, maximum=self._max_nodes))
        if len(rates) * len(theta) > MAX_VALUES:
            raise ValueError(
                f"{len(rates):,} observations at {len(theta):,} states are over the limit of "
                f"{MAX_VALUES:,} values; add neighbouring observations together, or split them up"
            )
        # Squaring a far outlier would round away the differences between the states.
        means = self._tuning_at(theta)
        nearest = rates.clip(means.min(), means.max())[:, None]
        gaps = (means - nearest) * (math.sqrt(interval) / self.noise)
        beyond = (rates[:, None] - nearest) * (math.sqrt(interval) / self.noise)
        logs: Array = gaps * (beyond.clip(-1e150, 1e150) - gaps / 2)
        logs[np.isnan(rates)] = 0
        return logs

    # The rest is for the solver and the sampler.

    def _fault_of(self, state: float) -> str | None:
        low, high = self.span
        return None if low <= state <= high else f", outside the span ({low:g}, {high:g})"

    def _tuning_at(self, theta: ArrayLike) -> Array:
        if self.tuning is None:
            return np.asarray(theta, dtype=float)
        return evaluate("tuning", self.tuning, theta, variable="θ")

    def _prior_at(self, theta: Array) -> Array:
        """The prior density, up to a factor."""
        function = 1.0 if self.prior is None else getattr(self.prior, "pdf", self.prior)
        values = evaluate("prior", function, theta, variable="θ")
        if values.min() < 0:
            raise ValueError(
                f"prior is negative ({values.min():g}) at θ = {theta.flat[values.argmin()]:g}; "
                "it is a density, so it must be 0 or more"
            )
        return values

    def _kernel_at(self, new: ArrayLike, old: ArrayLike) -> Array:
        new, old = np.broadcast_arrays(new, old)
        if self.kernel is None:
            return np.full(new.shape, self.hazard / (self.span[1] - self.span[0]))
        values = _call_kernel(self.kernel, new.flatten(), old.flatten())
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            i = bad.argmax()
            raise UndefinedError(
                f"kernel is {'negative' if values[i] < 0 else 'not finite'} ({values[i]:g}) at "
                f"new = {new.flat[i]:g}, old = {old.flat[i]:g}; it is a rate, so it must be a "
                "finite number, 0 or more"
            )
        return values.reshape(new.shape)

    def _departures(self, old: Array, panels: Panels) -> Array:
        """The rate from each of `old` to each node, as a share of the jumps near that node."""
        return product_rule(lambda old, new: self._kernel_at(new, old), old, panels)

    def _cells(self, n: int) -> tuple[Array, Array, Array]:
        """The middles of `n` equal cells, the rates between them, and their prior masses."""
        edges = np.linspace(*self.span, n + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        if self.kernel is None:
            rates = np.full((n, n), self.hazard / n)
        else:
            rates = self._departures(middles, Panels(edges, 5)).reshape(n, n, 5).sum(axis=2)
        np.fill_diagonal(rates, 0)
        pieces = self._panels.with_edges(edges)
        masses = pieces.weights * self._prior_at(pieces.nodes)
        prior = np.bincount(np.searchsorted(edges[1:-1], pieces.nodes), masses, n)
        return middles, rates.clip(0), prior / prior.sum()

    @property
    def _max_nodes(self) -> int:
        return MAX_NODES if self.kernel is None else MAX_KERNEL_NODES

    @property
    def _scan(self) -> Array:
        """Even points that stay clear of the ends, where a prior may diverge."""
        low, high = self.span
        scan = low + (high - low) * np.linspace(1e-13, 1 - 1e-13, _SCAN)
        return np.asarray(scan.clip(np.nextafter(low, high), np.nextafter(high, low)))

    @cached_property
    def _smooth_panels(self) -> Panels:
        """The fewest panels on which the tuning curve and the kernel are smooth."""
        panels = Panels(np.linspace(*self.span, 9), 10)
        if self.tuning is not None:
            panels = _resolving(panels, self._tuning_at, self._scan)
        if self.kernel is not None:
            scan = self._scan
            self._kernel_at(scan[::128, None], scan[::128])  # a fault is best found now
            # The span's ends cut jumps off, which leaves their shape in the rates in and out.
            for end in scan[[0, -1]]:
                panels = _resolving(panels, partial(self._kernel_at, old=end), scan)
                panels = _resolving(panels, partial(self._kernel_at, end), scan)
            # A thin ridge of likely jumps must not slip between the nodes anywhere along it.
            ridge = self._kernel_at(scan, scan[_SCAN // 2])
            share = (ridge.mean() - ridge.min()) / np.ptp(ridge) if np.ptp(ridge) else 1
            panels = panels.split(panels.widths / np.ptp(self.span) / max(5 * share, 1 / 64))
        return panels

    @cached_property
    def _panels(self) -> Panels:
        """Those on which the prior is smooth as well."""
        if self.prior is None:
            return self._smooth_panels
        return _resolving(self._smooth_panels, self._prior_at, self._scan)

    def _variation(self, panels: Panels) -> Array:
        """How much the tuning curve changes across each panel, at its steepest slope there."""
        means, nodes = (panels.by_panel(v) for v in (self._tuning_at(panels.nodes), panels.nodes))
        return np.asarray(np.abs(np.diff(means) / np.diff(nodes)).max(axis=1) * panels.widths)

    def _data_panels(self) -> Iterator[tuple[float, Panels]]:
        """Ever finer panels for `infer`, each with the most that the tuning varies across one."""
        low, high = self.span
        # An observation beyond the span presses the posterior against an end.
        near = (high - low) / 8 * 0.25 ** np.arange(1, 11)
        base = self._panels.with_edges(np.append(low + near, high - near)).at_order(_DATA_ORDER)
        variation = self._variation(base)
        shares = np.maximum(base.widths / (high - low), variation / (variation.sum() or 1))
        count = 7.9
        while True:
            parts = np.ceil(count * shares)
            yield float((variation / parts).max()), base.split(parts)
            count *= 1.25

    def _nodes_for(self, steps: int, interval: float) -> Array:
        """Nodes that resolve the posterior after `steps` without a jump, as far as limits allow."""
        width = self.noise / math.sqrt(steps * interval)
        limit = min(self._max_nodes, MAX_VALUES // steps) / 1.5
        return next(
            panels.nodes
            for variation, panels in self._data_panels()
            if variation <= 5 * width or len(panels) > limit
        )


def _resolving(panels: Panels, function: Callable[[Array], Array], scan: Array) -> Panels:
    """Put edges on the function's breaks, and halve the panels until it is smooth on each."""
    panels = panels.with_edges(find_breaks(function, scan)[:200] or scan[:0])

    def parts(panels: Panels) -> Array:
        values = function(panels.nodes)
        allowed = 1e-6 * (panels.weights @ np.abs(values))
        return np.where(panels.roughness(values) * panels.widths > allowed, 2, 1)

    return panels.refined(parts, len(panels) + 1000)


def _call_kernel(kernel: Callable[..., Any], new: Array, old: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            whole = np.asarray(kernel(new, old))
        except Exception:  # `if new < old` or `math.exp`; a real fault recurs below
            whole = np.empty(0)
        if whole.shape == new.shape and whole.dtype.kind in "biuf":
            return whole.astype(float)
        try:
            return np.fromiter(map(kernel, new.tolist(), old.tolist()), float, len(new))
        except TypeError as error:
            raise TypeError(
                f"kernel must take (new, old) and return one real number: {error}"
            ) from error
        except (ArithmeticError, ValueError) as error:
            raise UndefinedError(f"kernel failed inside the span: {error}") from error


def _observations(observations: ArrayLike) -> Array:
    """A flat array in which NaN marks what is missing: NaN itself, None, or a masked entry."""
    try:
        if observations is None or np.asarray(observations).dtype.kind not in "iufO":
            raise TypeError
        values: Array = np.atleast_1d(np.ma.asarray(observations, dtype=float).filled(np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"observations must be numbers, not {reprlib.repr(observations)}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or not values.size:
        raise ValueError(f"observations must be a flat list, not of shape {values.shape}")
    if np.isinf(values).any():
        raise ValueError(
            f"observations[{np.isinf(values).argmax()}] is infinite; mark a missing one with NaN"
        )
    return np.asarray(values)
