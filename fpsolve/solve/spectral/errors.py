"""The errors of a run, from a finer one, in the senses in which `tol` is meant."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.polynomials import gauss
from ..scalar.response_times import COMMON, MASKS, sensitivities
from .evolve import SpectralRun
from .plan import Problem

_RULE = gauss(9)  # in each panel, between the nodes of both runs
_LATER = 3.0  # the trials that are left respond later still, and so weigh more in the moments


@dataclass(frozen=True, eq=False)
class Errors:
    """Of the rougher of two runs. A run that is compared with itself shows only a part of them.

    Attributes
    ----------
    densities : (panels, channels), absolute
    masses : (channels,), absolute
    outcomes : each one's worst relative error, in its density, probability, mean or spread
    total : the worst of the common outcomes'
    panels : each panel's part in that
    in_time : the share of a panel's error that its polynomial in time accounts for by itself
    last : (channels,), relative, in the densities at the end
    """

    densities: Array
    masses: Array
    outcomes: Array
    total: float
    panels: Array
    in_time: Array
    last: Array

    @classmethod
    def between(cls, problem: Problem, rough: SpectralRun, fine: SpectralRun) -> "Errors":
        edges = rough.curve.edges
        t, weights = _RULE.on(edges), np.outer(np.diff(edges), _RULE.weights)[..., None]
        old, new = (run.curve(t.ravel()).reshape(*t.shape, -1) for run in (rough, fine))
        gaps = np.abs(old.clip(0) - new) + (-new).clip(0)  # a law cuts off what is negative
        gaps += fine.curve.errors[fine.curve.panel(t)]
        gaps[0] += np.abs(fine.curve.values[0, 0])  # which stands for all before the onset
        misplaced = weights * gaps
        if edges[-1] < problem.deadline:  # the trials that are left are the slowest
            last = np.abs(new[-1]).sum(axis=0)
            misplaced[-1, -1] += _LATER * abs(fine.left) * last / (last.sum() + TINY)
            gaps[-1, -1] += np.abs(fine.curve.values[-1, -1])

        pieces = (weights * new @ MASKS).reshape(t.size, -1)
        mass, peak = pieces.sum(axis=0), (new @ MASKS).max(axis=(0, 1))
        effects = sensitivities(t.reshape(-1, 1) / edges[-1], np.abs(pieces), False)
        moments = (effects.reshape(-1, *t.shape, len(mass)) * (misplaced @ MASKS)).sum(axis=2)
        moments /= np.abs(mass) + TINY
        heights = (gaps @ MASKS).max(axis=1) / (np.abs(peak) + TINY)
        outcomes = np.maximum(heights.max(axis=0), moments.sum(axis=1).max(axis=0))
        counted = np.clip(mass / COMMON, 0, 1)
        total = np.max(
            [*(outcomes * counted), abs(mass[0] + fine.left - 1), abs(fine.left - rough.left)]
        )
        densities, final = gaps.max(axis=1), fine.curve.values[-1, -1]
        return cls(
            densities + rough.curve.errors,
            misplaced.sum(axis=(0, 1)),
            outcomes,
            float(total) if np.isfinite(total) and mass[0] > COMMON else np.inf,
            (np.maximum(heights, moments.max(axis=0)) * counted).max(axis=1),
            rough.curve.errors.sum(axis=1) / (densities.sum(axis=1) + TINY),
            np.abs(rough.curve.values[-1, -1] - final) / (np.abs(final) + TINY),
        )
