"""Screen the box, climb from the best few points, and polish the highest top."""

import math
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.search.ascent import Maximum, climb, look_past_ripples, polish
from .cautions import median_seen, other_unit
from .objective import Objective
from .regressors import Pool
from .report import Scored

# The tolerances while points are only ranked, while climbing, and while polishing.
_RANKING, LOOSE, _FINE = 1e-2, 1e-3, 1e-5
_POINTS_PER_AXIS, _POINTS_PER_START = 4, 2  # in the first Latin hypercube
# A box is given up after so many impossible points; sooner if some trial was possible at none.
_MOST_POINTS, _MOST_IF_NEVER = 512, 100
# Times are in the model's unit if they are within this factor of its best median. If they are not,
# so many points are asked.
_SAME_UNIT, _UNIT_POINTS = 30, 5
# The root of the summed squares of what pools miss of the log-likelihoods. At the first, the top
# is off by about as many standard errors; at the second it may be on another hill.
_POOLED, _MISLEADING = 0.05, 3.0
# So far aside from the top, in the cube, they are checked too: on so many members, to this much.
_ASIDE, _SPOTS, _POOLED_ASIDE = 0.05, 60, 0.5
_CHECKS = 3  # against every trial, after which all are solved at each step


def search(objective: Objective, starts: int, seed: int) -> tuple[Maximum, Scored]:
    """The highest top, and the model's real log-likelihoods there."""
    if not objective.box.names:
        scored = Scored.of(objective.bound, objective.box.parameters(np.zeros(0)))
        return Maximum(np.zeros(0), scored.logs, np.zeros((0, 0)), True), scored
    top, misled = None, True
    for check in range(_CHECKS + 1):
        if check == _CHECKS:
            objective.pools = [pool.exact() for pool in objective.pools]
        if top is None or misled:
            top = _highest(objective, starts, seed)
        if not check:
            _settle_pools(objective, top.point)
        top = _polished(objective, top)
        scored = Scored.of(objective.bound, objective.box.parameters(top.point), objective.pools)
        if all(pool.is_exact for pool in objective.pools):
            break
        point, real, missed = top.point, scored.logs, _distance(top.terms, scored.logs)
        if missed <= 2 * _POOLED:
            # At the top the column may have no effect, and then any polynomial is right there.
            point = top.point + _ASIDE * np.where(top.point < 1 / 2, 1, -1)
            if _spot_check(objective, point) <= _POOLED_ASIDE:
                break
            real = objective(point[None], _FINE, [pool.exact() for pool in objective.pools])[0]
            missed = np.inf if np.isfinite(real).all() else 0.0
        _settle_pools(objective, point, real)
        misled = missed > _MISLEADING
    assert top is not None
    return top, scored


def _highest(objective: Objective, starts: int, seed: int) -> Maximum:
    tops: list[Maximum] = []
    for point, logs in _screen(objective, starts, seed):
        tops.append(climb(partial(objective, tol=LOOSE), point, logs, tops))
    return max(tops, key=lambda top: top.value)


def _polished(objective: Objective, rough: Maximum) -> Maximum:
    top, data = polish(partial(objective, tol=_FINE), rough), objective.trials
    if data.design.rt is not None and data.conditions[0].per_trial:
        # A density has a cusp after each switch, so the likelihood ripples with the delay.
        return look_past_ripples(partial(objective, tol=_FINE), top)
    return top


def _settle_pools(objective: Objective, point: Array, real: Array | None = None) -> None:
    """Refine each pool until it meets the `real` log-likelihoods, or else a finer pool's."""
    pending, settled = list(objective.pools), []

    def at(pools: list[Pool]) -> Array:
        return np.asarray(objective(point[None], _FINE, pools)[0])

    while pending:
        if not (pool := pending.pop()).is_exact:
            better = (
                at([half for finer in pool.finer() for half in finer.finer()])
                if real is None
                else real
            )
            allowed = _POOLED * math.sqrt(len(pool.rows) / len(objective.trials))
            if _distance(at([pool])[pool.rows], better[pool.rows]) > allowed:
                pending += pool.finer()
                continue
        settled.append(pool)
    objective.pools = settled[::-1]


def _spot_check(objective: Objective, point: Array) -> float:
    """What the pools miss at a `point`, from some of their members."""
    count = math.ceil(_SPOTS / len(objective.pools))
    spots = [pool.sample(count) for pool in objective.pools]
    rows = np.concatenate([pool.rows for pool in spots])
    pooled, real = (
        objective(point[None], _FINE, pools)[0, rows] for pools in (objective.pools, spots)
    )
    possible = np.isfinite(pooled) | np.isfinite(real)
    return _distance(pooled[possible], real[possible]) * math.sqrt(
        len(objective.trials) / len(rows)
    )


def _distance(first: Array, second: Array) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.nan_to_num(np.linalg.norm(first - second), nan=np.inf))


def _screen(objective: Objective, starts: int, seed: int) -> list[tuple[Array, Array]]:
    """The best points of a Latin hypercube, with more drawn while none is possible."""
    rng, dimensions = np.random.default_rng(seed), len(objective.box.names)
    size, tried = _POINTS_PER_AXIS * dimensions + _POINTS_PER_START * starts, 0
    while True:
        strata = rng.permuted(np.tile(np.arange(size)[:, None], dimensions), axis=0)
        points = (strata + rng.random(strata.shape)) / size
        logs = objective(points, _RANKING)
        best = np.argsort(-logs.sum(axis=1))[:starts]
        logs[best] = objective(points[best], LOOSE)  # as a climb takes differences from them
        totals = logs.sum(axis=1)
        order = [i for i in best[np.argsort(-totals[best])] if np.isfinite(totals[i])]
        if not tried:
            _check_unit(objective, points[order[:1] + list(range(_UNIT_POINTS))], bool(order))
        tried += size
        if order:
            return [(points[i], logs[i]) for i in order]
        _check_hopeless(objective, logs, tried)
        size *= 2


def _check_unit(objective: Objective, points: Array, first_is_best: bool) -> None:
    """Refuse times that are in another unit than the model's, all over the box."""
    if np.isnan(seen := median_seen(objective.trials)):
        return
    typical = []
    for point in points:
        typical.append(objective.typical_time(point, LOOSE))
        if first_is_best and 1 / _SAME_UNIT < typical[0] / seen < _SAME_UNIT:
            return
    finite = np.array(typical)[np.isfinite(typical)]
    if finite.size and (message := other_unit(objective.trials, float(np.median(finite)))):
        raise ValueError(message)


def _check_hopeless(objective: Objective, logs: Array, tried: int) -> None:
    """Give up on a box in which nothing is possible, with the reason."""
    possible = np.isfinite(logs)
    never = np.asarray(~possible.any(axis=0))
    if tried < (_MOST_POINTS if not never.any() else _MOST_IF_NEVER):
        return
    if objective.refusal is not None and any(
        never[c.rows].all() for c in objective.trials.conditions
    ):
        raise objective.refusal
    rows = never if never.any() else ~possible[possible.sum(axis=1).argmax()]
    silent = [c.rows[np.isnan(c.codes)] for c in objective.trials.conditions]
    remedy = "widen the limits, or allow for stray responses with .with_lapses(rate, until)"
    if rows[np.concatenate(silent)].any():
        remedy = "they have no response, so give free_response a deadline"
    raise ValueError(
        f"the model gives probability 0 to {rows.sum():,} of the trials (the first at position "
        f"{rows.argmax()}) at the best of {tried} points tried; {remedy}"
    )
