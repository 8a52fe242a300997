"""The finite-volume operator, held as the rates of a Markov chain on the nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ..arrays import MAX_EXPONENT, TINY, Array
from .grid import Hierarchy


@dataclass(frozen=True)
class Chain:
    """The generator A of ``d masses/dt = A masses``, for masses of shape (nodes, components).

    Keeping the rates rather than the matrix keeps the diagonal out of sight: it is their sum, and
    a small rate of exit is lost in its rounding.

    Attributes
    ----------
    up, down : (…, nodes − 1, components)
        The rates across each face, upward from the node below and downward from the node above.
    exit : (…, nodes, components)
        The rate at which mass leaves the grid.
    exchange : (components, components)
        The rate from the row's component to the column's, with zeros on the diagonal.

    A leading axis, if there is one, runs over times.
    """

    up: Array
    down: Array
    exit: Array
    exchange: Array

    def apply(self, masses: Array) -> Array:
        """A·masses, as differences of fluxes, so that rounding does not create mass."""
        flux = self.up * masses[..., :-1, :] - self.down * masses[..., 1:, :]
        change = -self.exit * masses
        change[..., :-1, :] -= flux
        change[..., 1:, :] += flux
        if self.exchange.any():
            change += masses @ self.exchange - masses * self.exchange.sum(axis=1)
        return change

    def outflow(self) -> Array:
        """The total rate out of each node and component: minus the diagonal of A."""
        total = self.exit + self.exchange.sum(axis=1)
        total[..., :-1, :] += self.up
        total[..., 1:, :] += self.down
        return total

    def at(self, times: int | slice) -> "Chain":
        """The chain at one or some of its times."""
        return Chain(self.up[times], self.down[times], self.exit[times], self.exchange)

    def component(self, k: int) -> "Chain":
        """The chain of one component, which must exchange nothing with the others."""
        only = np.s_[..., k : k + 1]
        return Chain(self.up[only], self.down[only], self.exit[only], np.zeros((1, 1)))

    def part(self, first: int, last: int) -> "Chain":
        """The chain on the nodes from `first` to `last`, which no flux may join to the rest."""
        faces, nodes = np.s_[..., first:last, :], np.s_[..., first : last + 1, :]
        return Chain(self.up[faces], self.down[faces], self.exit[nodes], self.exchange)


def discretise(
    grids: Hierarchy,
    drift: Array,
    diffusion: Callable[[Array], Array],
    exchange: Array,
    central: Array,
    absorbing: tuple[bool, bool],
) -> Chain:
    """Discretise ``∂p/∂t = −∂(drift·p)/∂y + ∂²(D·p)/∂y²``, with an `exchange` of components.

    The flux is Scharfetter and Gummel's, exact for a steady state at constant drift and positive
    on any grid. It buys that with a false diffusion that swamps the true one where a narrow peak
    travels far, so the faces marked `central` take the plain mean of their two nodes instead.

    `drift` is (…, faces, components), and ``diffusion(y)`` gives a D that broadcasts likewise.
    `absorbing` says whether the lower and upper ends absorb or reflect. An absorbing end node stays
    empty.
    """
    at_faces = np.maximum(diffusion(grids.faces), TINY)
    conductance, speed = at_faces / grids.gaps[:, None], np.abs(drift)
    with np.errstate(over="ignore"):
        against = conductance / exprel(np.minimum(speed / conductance, 2 * MAX_EXPONENT))
    against = np.where(central, conductance - speed / 2, against)
    up = (against + np.maximum(drift, 0)) * (grids.joined / grids.volumes[:-1])[:, None]
    down = (against - np.minimum(drift, 0)) * (grids.joined / grids.volumes[1:])[:, None]
    if at_faces.ndim > 1 and at_faces.shape[-2] > 1:  # the flux is then that of D·p
        at_nodes = np.maximum(diffusion(grids.nodes), TINY)
        up *= at_nodes[..., :-1, :] / at_faces
        down *= at_nodes[..., 1:, :] / at_faces

    leaving = np.zeros((*up.shape[:-2], len(grids.nodes), up.shape[-1]))
    if absorbing[0]:
        face = np.s_[..., grids.first, :]
        leaving[..., grids.first + 1, :] = down[face]
        up[face] = down[face] = 0
    if absorbing[1]:
        face = np.s_[..., grids.last - 1, :]
        leaving[face] = up[face]
        up[face] = down[face] = 0
    return Chain(up, down, leaving, exchange)
