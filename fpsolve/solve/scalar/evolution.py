"""Carry the joint density of belief and state forward in time on one grids of grids."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.chain import Chain
from ...numerics.space.grid import Hierarchy
from ...numerics.space.reconstruction import Reconstruction, reconstruct
from ...numerics.time.curve import Curve
from ...numerics.time.march import march
from ...numerics.time.system import System
from .domain import Edge, Kind
from .equation import Equation, Frame
from .mesh import Mesh
from .resolution import Resolution
from .survey import Survey

# The outputs, each for every component: the flux out of the lower and the upper end, the mass
# below and above a pivot, and the mass next to an edge that should be out of reach.
LOWER, UPPER, BELOW, ABOVE, STRAY = range(5)
_PER_TIME = np.arange(5)[:, None] <= UPPER

MAX_STEPS = 5_000  # between two breaks
_MAX_WORK = 20_000_000  # steps × nodes, between two breaks


@dataclass(frozen=True)
class Evolution:
    """What one run saw.

    Attributes
    ----------
    curve : Curve of (levels, outputs, components)
    masses : the masses at its end
    error : the error of time integration carried along, as a probability
    finished : whether it stopped early, with no more than a `negligible` mass left
    """

    mesh: Mesh
    frame: Frame | None
    curve: Curve
    masses: Array
    error: float
    finished: bool
    negligible: float

    @property
    def end(self) -> float:
        return float(self.curve.edges[-1])

    @property
    def stray(self) -> float:
        """The most mass seen where the domain was cut off."""
        return float(np.abs(self.curve.values[:, :, -1, STRAY]).sum(axis=-1).max())

    def density(self) -> Reconstruction:
        """The density at the end."""
        density = reconstruct(self.mesh.grids, self.masses, self.mesh.kinks)
        if self.frame is None:
            return density
        ends = self.frame.ends(np.array([self.end * (1 - 2e-15)]))
        edges = self.frame.place(density.edges, ends)[0]
        return Reconstruction(edges, density.values / self.frame.segment(ends), density.error)


def evolve(
    equation: Equation,
    mesh: Mesh,
    edges: tuple[Edge, Edge],
    masses: Array,
    segments: Sequence[Segment],
    settle: Callable[[Segment], tuple[float, bool]],
    resolution: Resolution,
    *,
    absorbing: tuple[bool, bool] = (False, False),
    frame: Frame | None = None,
    pivot: float = 0.0,
    share: float = 1.0,
) -> Evolution:
    """March through `segments`, or until nothing is left of the `share` of mass that matters.

    ``settle(segment)`` gives the shortest time that matters after the segment's start, and whether
    the density is rough there.
    """
    grids = mesh.grids
    observe = _observer(grids, edges, pivot)
    negligible = 1e-5 * resolution.tol * share
    curves, error, finished = [], 0.0, False
    max_steps = min(MAX_STEPS, _MAX_WORK // len(masses))
    for segment in segments:
        generator = equation.generator(grids, mesh.central, absorbing, segment, frame)
        system = System(
            grids, generator, observe, resolution.time, _PER_TIME, resolution.scales, share
        )
        shortest, rough = settle(segment)
        advances = march(
            system, masses, segment.start, segment.end, shortest, rough=rough, fast=resolution.fast
        )
        for steps, advance in enumerate(advances):
            curves.append(advance.curve)
            masses, error = advance.masses, error + advance.error
            finished = bool(np.abs(masses).sum() < negligible * len(grids.parts))
            if finished:
                break
            if steps > max_steps or not advance.curve.edges[-1] < 1e290:
                raise WorkLimitError(
                    f"{steps:,} time steps reached only t = {advance.curve.edges[-1]:.3g}; raise "
                    "tol, ask about a shorter time (or set a deadline), or use fpsolve.sample"
                )
        if finished:
            break
    return Evolution(mesh, frame, Curve.join(curves), masses, error, finished, negligible)


def stray_nodes(grids: Hierarchy, edges: tuple[Edge, Edge]) -> Array:
    """Which nodes are in the last cell before an edge that should be out of reach."""
    lower, upper = (edge.kind is Kind.UNREACHED for edge in edges)
    return lower & (grids.nodes <= grids.base[1]) | upper & (grids.nodes >= grids.base[-2])


def _observer(
    grids: Hierarchy, edges: tuple[Edge, Edge], pivot: float
) -> Callable[[Chain, Array], Array]:
    above = grids.share_above(pivot)
    levels = len(grids.parts)
    index = np.arange(len(above))
    on_level = (index >= grids.first[:, None]) & (index <= grids.last[:, None])
    rows = np.array([1 - above, above, stray_nodes(grids, edges)])
    weights = (on_level[:, None] * rows).reshape(-1, len(above))
    beside = np.stack([grids.first + 1, grids.last - 1], axis=1)

    def observe(chain: Chain, masses: Array) -> Array:
        batch, _, components = masses.shape
        outputs = np.empty((batch, levels, 5, components))
        outputs[:, :, BELOW:] = (weights @ masses).reshape(batch, levels, 3, components)
        outputs[:, :, :BELOW] = chain.exit[..., beside, :] * masses[:, beside]
        return outputs

    return observe


def calm_time(survey: Survey, point: float, briefly: bool = False) -> float:
    """How long diffusion outruns the drift at `point`: on average, or at the worst moment."""
    drift, diffusion = survey.at(np.array([point]))
    drift, diffusion = np.abs(drift), survey.floored(diffusion)
    if not briefly:
        drift, diffusion = survey.so_far(drift), survey.so_far(diffusion)
    return float((2 * diffusion / (drift**2 + 1e-200)).min())


def quiet_time(survey: Survey, nodes: Array, point: float) -> float:
    """How long it is before mass from `point` has diffused to where an outward drift takes over."""
    drift, diffusion = survey.at(nodes)
    diffusion = survey.so_far(survey.floored(diffusion))
    outward = np.maximum(survey.so_far(drift) * np.sign(nodes - point)[:, None], 1e-100)
    times = np.maximum(
        ((nodes - point) ** 2)[:, None] / (32 * diffusion), 8 * diffusion / outward**2
    )
    return float(np.maximum(times.min(axis=(1, 2)), survey.edges[:-1] - survey.edges[0]).min())
