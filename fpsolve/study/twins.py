"""The simulation that stands for a solved answer, with its parts, delays and lapses."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import sample
from ..model import checks
from ..model.pulse_dynamics import in_pulses
from ..model.question import as_asked
from ..model.variability import drift_law, start_law
from ..results.answer import parts_of
from ..results.free_response import overlays_of
from ..results.interrogation import SinceSwitch
from ..results.overlays import RandomDelay
from ..sample.draws import Stream


def sampled_choices(result: Any, times: Any, *, trials: Any, seed: Any) -> Any:
    """The twin of an interrogation, at some of its `times`."""
    if parts_of(result):
        mixed = _mixed(result, partial(sampled_choices, times=times, trials=trials), seed)
        return mixed.with_lapses(result.readout.lapse) if result.readout.lapse else mixed
    options = {"observer": result.observer, "trials": trials, "seed": seed}
    if isinstance(result, SinceSwitch):
        return sample.since_switch(result.world, times, **options).with_lapses(result.readout.lapse)
    asked = {name: getattr(result, name) for name in ("given", "threshold", "readout")}
    return sample.interrogate(result.world, times, **asked, **options)


def sampled_responses(result: Any, stop: float | None, *, trials: Any, seed: Any) -> Any:
    """The twin of a free response. Decisions with no deadline are awaited until `stop`."""
    if parts_of(result):
        sampled = _mixed(result, partial(sampled_responses, stop=stop, trials=trials), seed)
    else:
        sampled = sample.free_response(
            result.world, result.threshold, observer=result.observer, given=result.given,
            deadline=result.deadline or stop, trials=trials, seed=seed,
        )  # fmt: skip
    for overlay in overlays_of(result):
        sampled = overlay.on_answer(sampled)
    return sampled


def _mixed(result: Any, simulate: Callable[..., Any], seed: Any) -> Any:
    weights, parts = zip(*parts_of(result), strict=True)
    rng = np.random.default_rng([checks.seed(seed), Stream.MIXTURE])
    return sample.mixture([simulate(as_asked(part), seed=rng) for part in parts], weights, seed=rng)


def with_parts(result: Any) -> Iterator[Any]:
    """The answer, and all that were mixed into it at any depth."""
    yield result
    for _, part in parts_of(result):
        yield from with_parts(part)


def has_atoms(result: Any) -> bool:
    """Whether some responses may come at the very instants of pulses."""
    return any(in_pulses(part.world, part.given) for part in with_parts(result))


def has_outliers(result: Any) -> bool:
    """Whether the moments of the time may be set by trials so rare that a sample lacks them."""
    drawn = drift_law(result.world) or start_law(result.observer)
    waits = any(isinstance(overlay, RandomDelay) for overlay in overlays_of(result))
    return bool(parts_of(result) or drawn or waits)
