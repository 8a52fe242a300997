"""A world whose state is any point of an interval."""

import math
import reprlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from ..numerics.space.panels import Panels
from . import checks, continuum_panels
from .functions import UndefinedError, evaluate
from .multi_state import MultiState
from .world import Belief, World

MAX_CELLS = 2000  # of `discretize`
MAX_NODES = 400_000
MAX_KERNEL_NODES = 3000  # a kernel is a full matrix
MAX_VALUES = 50_000_000  # times × states

_NARROWEST = 1e-7  # of its distance from 0: a narrower span has too few digits for its nodes
_FARTHEST = 1e150  # standard deviations of an outlier, whose square must not overflow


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
        low, high = _check_span(self.span)
        object.__setattr__(self, "span", (low, high))
        object.__setattr__(self, "hazard", checks.number("hazard", self.hazard, minimum=0))
        object.__setattr__(self, "noise", checks.number("noise", self.noise, positive=True))
        for name, form in (("kernel", "(new, old)"), ("tuning", "θ"), ("prior", "θ")):
            value = getattr(self, name)
            is_distribution = name == "prior" and hasattr(value, "pdf")
            if not (value is None or callable(value) or is_distribution):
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
                f"over at least 1/{continuum_panels.SCAN - 1:,} of it"
            )

    def __repr__(self) -> str:
        low, high, hazard, noise = (
            repr(x).removesuffix(".0") for x in (*self.span, self.hazard, self.noise)
        )
        parts = [f"span=({low}, {high})"]
        if self.kernel is None:
            parts.append(f"hazard={hazard}")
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
        return np.array(continuum_panels.with_nodes(self, n).nodes)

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
            limit = min(self._max_nodes, MAX_VALUES // len(rates))
            theta = continuum_panels.for_duration(self, len(rates) * interval, limit).nodes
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
        logs: Array = gaps * (beyond.clip(-_FARTHEST, _FARTHEST) - gaps / 2)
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
        values = evaluate(
            "kernel", self.kernel, new, old, variable="new, old", checked=False
        ).ravel()
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            i = bad.argmax()
            raise UndefinedError(
                f"kernel is {'negative' if values[i] < 0 else 'not finite'} ({values[i]:g}) at "
                f"new = {new.flat[i]:g}, old = {old.flat[i]:g}; it is a rate, so it must be a "
                "finite number, 0 or more"
            )
        return values.reshape(new.shape)

    def _cells(self, n: int) -> tuple[Array, Array, Array]:
        return continuum_panels.cells(self, n)

    @property
    def _max_nodes(self) -> int:
        return MAX_NODES if self.kernel is None else MAX_KERNEL_NODES

    @cached_property
    def _smooth_panels(self) -> Panels:
        return continuum_panels.smooth_panels(self)

    @cached_property
    def _panels(self) -> Panels:
        """The fewest panels on which the prior, the tuning curve and the kernel are all smooth."""
        if self.prior is None:
            return self._smooth_panels
        scan = continuum_panels.scan(self)
        return continuum_panels.resolving(self._smooth_panels, self._prior_at, scan)

    def _variation(self, panels: Panels) -> Array:
        """How much the tuning curve changes across each panel, at its steepest slope there."""
        means, nodes = (panels.by_panel(v) for v in (self._tuning_at(panels.nodes), panels.nodes))
        return np.asarray(np.abs(np.diff(means) / np.diff(nodes)).max(axis=1) * panels.widths)


def _check_span(span: Any) -> tuple[float, float]:
    if not checks.is_sequence(span) or len(span) != 2:
        raise ValueError(f"span must be a pair (a, b), not {reprlib.repr(span)}")
    low, high = (checks.number("span", end) for end in span)
    if low >= high:
        raise ValueError(f"span must be (a, b) with a < b, not ({low:g}, {high:g})")
    if high - low < _NARROWEST * max(abs(low), abs(high)):
        raise ValueError(f"span ({low}, {high}) is lost in rounding; measure θ from its middle")
    return low, high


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
