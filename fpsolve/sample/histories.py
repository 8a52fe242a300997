"""The stimuli of a simulated experiment, drawn from a world."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.pulse_dynamics import PulseDynamics, step_slack
from ..model.pulse_worlds import Discrete, PulseWorld
from ..model.schedule import Schedule
from ..model.state_dynamics import StateDynamics
from ..model.stimuli import MAX_EPOCHS, MAX_TRIALS
from ..model.timeline import MAX_SEGMENTS
from ..model.world import Belief, belief_kind
from ..numerics.arrays import Array
from .draws import Draws, Stream
from .scalar.switches import StepSwitches, WorldSwitches
from .scalar.variability import trial_dynamics
from .states.ensemble import Switching

# In a world of pulses a switch is no segment of time to a solver. So many take seconds to draw.
_MAX_PULSE_EPOCHS = 100_000


def schedules(
    world: Any, duration: ArrayLike, *, trials: int = 1, seed: Any = None
) -> list[Schedule]:
    """Histories of a world: a first state from its prior, and switches at its hazards.

    Parameters
    ----------
    world : TwoState, Poisson, Discrete or MultiState
        A `Discrete` world switches at its steps.
    duration : float, or one for each trial
        The time up to which switches are drawn. The last state holds from then on.
    trials : int, default 1
        How many histories; with a list of durations, one for each of those.
    seed : int, Generator or None

    Examples
    --------
    >>> import fpsolve as fp
    >>> world = fp.TwoState(drift=5)
    >>> stimuli = fp.sample.schedules(world, 2, trials=100, seed=0)
    >>> fp.sample.interrogate(world, 2, given=stimuli, trials=1, seed=1).to_frame().choice.size
    100
    """
    offsets, starts, states = random_epochs(world, check_durations(duration, trials), seed)
    labels = np.array(world.states)[states]
    return [Schedule(labels[a:b], starts[a + 1 : b]) for a, b in pairwise(offsets.tolist())]


def random_epochs(world: Any, ends: Array, seed: Any) -> tuple[Array, Array, Array]:
    """Where each trial's epochs begin among all, and each epoch's start and index of its state."""
    hidden = _switches(world, len(ends), Draws([checks.seed(seed), Stream.SCHEDULES]))
    most = _MAX_PULSE_EPOCHS if isinstance(world, PulseWorld) else MAX_SEGMENTS
    # A step at the very end is within the trial, whatever the rounding.
    stops = ends + step_slack(ends, world.interval) if isinstance(world, Discrete) else ends
    who, when = np.arange(len(ends)), np.zeros(len(ends))
    epochs, total = [(who, when, hidden.states.copy())], len(ends)
    while (who := who[hidden.next_at[who] < stops[who]]).size:
        total += who.size
        if len(epochs) == most or total > MAX_EPOCHS:
            raise ValueError(
                f"duration = {ends[who[0]]:g} holds too many switches, as the limits are "
                f"{most:,} epochs in a trial and {MAX_EPOCHS:,} in all; give the duration "
                "in the hazard's unit of time, or draw fewer trials"
            )
        epochs.append((*hidden.switch(who), hidden.states[who]))
    trial, starts, states = map(np.concatenate, zip(*epochs, strict=True))
    order = np.argsort(trial, kind="stable")
    return np.append(0, np.cumsum(np.bincount(trial))), starts[order], states[order]


def _switches(world: Any, trials: int, draws: Draws) -> WorldSwitches | Switching:
    if isinstance(world, Discrete):
        return StepSwitches(PulseDynamics.of(world).resting, world.interval, trials, draws)
    if isinstance(world, PulseWorld):
        return WorldSwitches(PulseDynamics.of(world).resting, trials, draws)
    if belief_kind(world) is Belief.SCALAR:
        return WorldSwitches(trial_dynamics(world), trials, draws)
    if belief_kind(world) is Belief.VECTOR:
        return Switching(StateDynamics.of(world), trials, draws.rng)
    raise TypeError(
        "world must be a Poisson, a Discrete, a TwoState or a MultiState to draw schedules, "
        f"not {world!r}"
    )


def check_durations(duration: ArrayLike, trials: Any) -> Array:
    """One duration for each trial."""
    trials = checks.count("trials", trials, maximum=MAX_TRIALS)
    if not checks.is_sequence(duration):
        return np.full(trials, checks.number("duration", duration, minimum=0))
    ends = checks.floats("duration", duration)
    if ends.ndim > 1 or len(ends) > MAX_TRIALS:
        raise ValueError(
            f"duration must be one time or a flat list of up to {MAX_TRIALS:,}, not of shape "
            f"{ends.shape}"
        )
    if trials not in (1, len(ends)):
        raise ValueError(
            f"duration has {len(ends):,} entries and trials is {trials:,}; leave trials out"
        )
    for i in np.flatnonzero(np.isinf(ends) | (ends < 0))[:1]:
        checks.number(f"duration[{i}]", ends[i], minimum=0)
    return ends
