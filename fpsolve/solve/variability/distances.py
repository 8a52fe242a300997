"""How far two quadratures of the same answers are apart, in the sense in which `tol` is meant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import SMALL, TINY, Array, midpoints
from ...results.density import Density
from ...results.law import TWO_STATE_OUTCOMES, Law, Outcome, pool
from ...results.mixed import Mixed
from ...results.mixture import mixed_choices
from .quadrature import Nodes

_MASKS = np.array(list(TWO_STATE_OUTCOMES.values())).T  # (channels, outcomes)
_COMMON = 1e-2  # a rarer outcome is held to the error allowed at this probability
_PROBES = 60  # times or beliefs from each of three answers, at which a panel's rules are compared
# A start may lie beside a threshold, which gives the density a pole at time 0. So its scale is at
# most that of a law with the same spread, or else this share of (probability)/(time).
_BESIDE_POLE = 0.01
_EARLIEST = 1e-6  # of the mean time: no rule resolves such a pole all the way


def between_choices(whole: Nodes[Any], fine: Nodes[Any], coarse: Nodes[Any]) -> float:
    """Along a run a probability is a ratio, so the rule is exchanged within the whole."""
    other = Nodes.join([whole, fine.scaled(-1), coarse])
    pairs = zip(
        *(mixed_choices(rule.answers, rule.weights) for rule in (whole, other)), strict=True
    )
    return max(float(np.abs(a - b).max(initial=0)) for a, b in pairs if a is not None)


def between_densities(whole: Nodes[Density], fine: Nodes[Density], coarse: Nodes[Density]) -> float:
    def values(nodes: Nodes[Density], y: Array) -> Array:
        return np.asarray(
            sum(w * d._at(y) for d, w in zip(nodes.answers, nodes.weights, strict=True))
        )

    y = np.concatenate([_thinned(density.y) for density in _few(fine.answers)])
    return float(
        np.abs(values(fine, y) - values(coarse, y)).max() / (values(whole, y).max() + TINY)
    )


@dataclass(frozen=True)
class _Change:
    """What a panel's coarser rule changes, for each outcome."""

    times: Array
    density: Array  # (times, outcomes)
    peak: Array  # of the finer rule
    moments: Array  # (3, outcomes): in the integrals of 1, t and t²


class BetweenLaws:
    """The `Distance` of responses: in probabilities, densities, means and standard deviations."""

    def __init__(self) -> None:
        self._changes: dict[Nodes[Law], _Change] = {}
        self._scales: tuple[Nodes[Law] | None, Array] = None, np.zeros(0)

    def __call__(self, whole: Nodes[Law], fine: Nodes[Law], coarse: Nodes[Law]) -> float:
        errors, mass = self.by_outcome(whole, fine, coarse)
        return float((errors * np.minimum(mass / _COMMON, 1)).max())

    def by_outcome(
        self, whole: Nodes[Law], fine: Nodes[Law], coarse: Nodes[Law]
    ) -> tuple[Array, Array]:
        """Each outcome's relative error, and its probability."""
        if fine not in self._changes:
            self._changes[fine] = _change(fine, coarse)
        if self._scales[0] is not whole:
            self._scales = whole, _outcome_moments(whole)
        change, (mass, mean, std) = self._changes[fine], self._scales[1]
        peak = np.max([known.peak for known in self._changes.values()], axis=0)
        with np.errstate(all="ignore"):
            scale = np.where(np.isfinite(std), np.minimum(peak, mass / std), peak)
            scale = np.maximum(scale, _BESIDE_POLE * mass / change.times[:, None])
            resolved = change.times[:, None] > _EARLIEST * np.nan_to_num(mean, posinf=0)
            of_mass, of_first, of_second = change.moments / mass
            of_mean = of_first / mean - of_mass
            of_std = (of_second - 2 * mean * of_first + (mean**2 - std**2) * of_mass) / (2 * std**2)
            errors = np.abs(
                [of_mass, of_mean, of_std, (change.density / scale * resolved).max(axis=0)]
            )
        return np.fmax.reduce(errors, initial=0) * (mass > SMALL), mass


def doubts(whole: Nodes[Law], coarse: Nodes[Law], allowed: float) -> dict[Outcome, float]:
    """The relative errors of the rare outcomes that are above what is `allowed`."""
    if (_outcome_moments(whole)[0] >= _COMMON).all():
        return {}
    errors, mass = BetweenLaws().by_outcome(whole, whole, coarse)
    named = zip(TWO_STATE_OUTCOMES, errors.tolist(), mass < _COMMON, strict=True)
    return {outcome: error for outcome, error, rare in named if rare and error > allowed}


def _change(fine: Nodes[Law], coarse: Nodes[Law]) -> _Change:
    t = np.concatenate([_probes(law) for law in _few(fine.answers)])
    laws = [Mixed(nodes.answers, nodes.weights) for nodes in (fine, coarse)]
    new, old = (np.exp(law.log_density(t)) @ _MASKS for law in laws)
    with np.errstate(invalid="ignore"):
        moments = _integrals(fine) - _integrals(coarse)
    # Atoms show in no density, and may trade their masses at little cost to the moments.
    if len(instants := _thinned(laws[0].instants.times)):
        steps = np.abs((laws[0].cumulative(instants) - laws[1].cumulative(instants)) @ _MASKS)
        moments[0] = np.maximum(np.abs(moments[0]), steps.max(axis=0))
    return _Change(t, np.abs(new - old), new.max(axis=0), moments)


def _integrals(nodes: Nodes[Law]) -> Array:
    mass, mean, std = _outcome_moments(nodes)
    return np.array([mass, mass * mean, mass * (mean**2 + std**2)])


def _outcome_moments(nodes: Nodes[Law]) -> Array:
    """(3, outcomes): the probability, the mean and the standard deviation."""
    law = Mixed(nodes.answers, nodes.weights)
    masses = law.mass * _MASKS.T
    return np.transpose(
        [(m.sum(), *(pool(m, *law.moments) if m.any() else (0, 0))) for m in masses]
    )


def _probes(law: Law) -> Array:
    """Times all over the law, and many where most responses are."""
    mean, std = pool(law.mass, *law.moments) if law.mass.any() else (np.inf, np.inf)
    knots = _thinned(midpoints(law.knots))
    if not np.isfinite(std):
        return knots
    return np.append(knots, mean * np.exp(min(std / mean, 1) * np.linspace(-3, 2, _PROBES // 2)))


def _few(answers: tuple[Any, ...]) -> list[Any]:
    return [answers[i] for i in {0, len(answers) // 2, len(answers) - 1}]


def _thinned(points: Array) -> Array:
    return points[:: len(points) // _PROBES + 1]
