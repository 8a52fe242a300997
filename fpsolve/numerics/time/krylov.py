"""The fast path for a constant generator: shift-and-invert Arnoldi.

A few dozen implicit Euler steps with one factorisation span a space that holds the solution at
every time in a window of two or three decades. The generator's image in that space is small
enough to diagonalise.
"""

import numpy as np

from ..arrays import Array
from ..linear.banded import implicit_euler
from ..space.chain import Chain
from .arnoldi import Expansion, Space
from .curve import Curve, sample_times
from .system import Advance, System

_LARGEST = 72  # the most vectors in a space
_TAIL = 3  # the last few terms of the expansion stand for those left out


def window(
    system: System,
    chain: Chain,
    masses: Array,
    origin: float,
    first: float,
    last: float,
    rough: bool,
) -> Advance | None:
    """Advance from `origin + first` towards `origin + last`, as far as one space is accurate.

    If `rough`, the masses are those at `origin` and the outputs up to `origin + first` are joined
    by a straight line. Otherwise they are the masses at `origin + first`. Returns None if no space
    gets far, as when a narrow peak is travelling.
    """
    levels = len(system.grids.parts)
    exits = bool(chain.exit.any())
    since = 0.0 if rough else first
    # The best shift is near the earliest time: late times hold few modes, and converge anyway.
    shift = (
        first * min(last / first / (1000 if exits else 100), 1 if exits else 3) ** 0.2
        if rough
        else min(0.1 * (last - first), 4 * first)
    )
    total = float(np.abs(masses).sum()) / levels
    solve = implicit_euler(chain, shift, masses, max(1e-4 * system.tolerance, 1e-13))
    # Orthonormal as densities, since in that sense the generator is nearly dissipative.
    space = Space(
        solve, shift, masses.ravel(), np.repeat(1 / system.grids.volumes, masses.shape[1])
    )
    planned = _panels(first, last, exits)
    # A rate at the start of the window is harder to get right than a mass.
    usual = int(4 - (5.5 if exits else 4.2) * np.log10(system.tolerance))
    for size in [14] * (not rough) + [usual, usual + 14]:
        space.grow(min(size, _LARGEST))
        vectors = space.vectors.reshape(-1, *masses.shape)
        seen = system.observe(chain, vectors)
        outputs = seen.reshape(len(vectors), -1)
        norms = np.abs(vectors).reshape(len(vectors), -1).sum(axis=1) / levels
        expansion = Expansion(space)
        edges = planned[: max(int(np.searchsorted(planned - since, expansion.lifetime)), 1) + 1]
        terms, rounding = (
            expansion.at(sample_times(edges) - since),
            expansion.rounding(edges - since),
        )
        doubt = rounding[1:] + rounding[:-1]  # each panel's, about each coordinate
        if tail := min(_TAIL, space.size // 2) * (not space.exhausted):
            doubt[:, -tail:] += np.abs(terms[..., -tail:]).max(axis=1)
        errors = doubt @ norms
        output_errors = (doubt @ np.abs(outputs)).reshape(len(doubt), *seen.shape[1:])
        ends = (terms[:, -1] @ outputs).reshape(output_errors.shape)
        left = np.minimum(np.abs(terms[:, -1]) @ norms, total)
        stack = (-1, *[1] * (seen.ndim - 1))
        # Before the rates peak, the error allowed is that at their peak.
        peak = np.abs(ends * system.per_time).max() + 1 / (origin + last)
        times = np.maximum(origin + edges[1:], 1 / peak)
        allowed = 2 * system.allowed(ends, times.reshape(stack), left.reshape(stack))
        # The outputs must be right all the way, but the masses only where the window ends.
        fine = np.logical_and.accumulate(
            (output_errors <= allowed).reshape(len(doubt), -1).all(axis=1)
        )
        good = int(
            np.max(np.flatnonzero(fine & (errors <= 0.4 * system.tolerance * total)) + 1, initial=0)
        )
        if good == len(errors) or (size >= usual and edges[good] > 20 * first) or space.exhausted:
            break
    if edges[good] < min(edges[-1], 2.5 * first):
        return None

    def at(t: Array) -> Array:
        return (expansion.at(t - since) @ outputs).reshape(*t.shape, *seen.shape[1:])

    values = (terms[:good] @ outputs).reshape(good, -1, *seen.shape[1:])
    sampled = Curve(edges[: good + 1], values, output_errors[:good]).refined(at, allowed[:good])
    curve = Curve(origin + sampled.edges, sampled.values, sampled.errors)
    if rough:
        initial = system.observe(chain, masses[None])[0]
        curve = Curve.join([Curve.line(origin, origin + first, initial, curve.values[0, 0]), curve])
    return Advance(curve, np.tensordot(terms[good - 1, -1], vectors, 1), float(errors[good - 1]))


def _panels(first: float, last: float, exits: bool) -> Array:
    """Edges in geometric progression, closer at first if a rate of exit has to rise steeply."""
    span = np.log(last / first)
    steep = min(span, 2.0) * exits
    logs = np.append(
        np.linspace(0, steep, int(np.ceil(8 * steep)), endpoint=False),
        np.linspace(steep, span, int(np.ceil((4.5 if exits else 3) * (span - steep))) + 1),
    )
    edges = first * np.exp(logs)
    edges[-1] = last
    return edges if len(edges) > 1 else np.array([first, last])
