"""The runs that answer each question about evidence in pulses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model.events import Events
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulses import Pulses, PulseTrains, has_pulses
from ...model.stimuli import Stimuli, naming_trial
from ...model.thresholds import NO_THRESHOLDS, Thresholds, check_deadline
from ...numerics.arrays import Array
from ...results.density import Density
from ...results.sampled_choices import histogram
from .. import driver
from ..draws import Draws, Stream
from ..samplers import Experiment, TwoStateSampler
from ..scalar.burn_in import MAX_PILOT_STEPS, PILOT_TRIALS, mixing_time
from .ensemble import PulseEnsemble
from .evidence import Evidence, GivenEvidence, WorldEvidence, mean_wait
from .hidden import RandomStates, ScheduledStates

_FIRST_PULSES = 4  # before a pilot is first looked at, so that nearly all its trials have had one

#: Makes the ensemble whose trials are shown these stimuli.
Start = Callable[[Array, Draws], PulseEnsemble]


@dataclass(frozen=True)
class PulseSampler(TwoStateSampler):
    """So many `trials` of a world's own pulses, or of the given `pulses`.

    A belief that a pulse brings to the `criterion`, but for rounding, is a tie.
    """

    dynamics: PulseDynamics
    pulses: Pulses | None = None
    criterion: float = 0.0

    @property
    def given(self) -> Any:
        return self.dynamics.given if self.pulses is None else self.pulses

    def sticky(self, threshold: Any) -> Thresholds:
        return self.dynamics.thresholds(threshold, sticky=True)

    def _starter(self, end: float, thresholds: Thresholds) -> Callable[[int, Draws], PulseEnsemble]:
        stimuli = None if self.given is None else stimuli_of(self.dynamics, [self.given])
        ends = np.array([end])
        start = starter(self.dynamics, stimuli, ends, thresholds, self.trials, self.criterion)
        return lambda size, draws: start(np.zeros(size, np.intp), draws)

    def particles(self, end: float, thresholds: Thresholds | None) -> PulseEnsemble:
        start = self._starter(end, thresholds or NO_THRESHOLDS)
        driver.pilot(lambda *batch: start(*batch).advance(end), self.trials, self.seed)
        return start(self.trials, Draws(self.seed))

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        thresholds, end = self.dynamics.thresholds(threshold), check_deadline(deadline)
        start = self._starter(end, thresholds)
        return driver.respond(start, end, self.trials, self.seed, self.trials)

    def density(self, t: float, thresholds: Thresholds | None = None) -> Density:
        ensemble = self.particles(t, thresholds)
        (y, states), free = ensemble.at(t), ensemble.free
        return histogram(y[free], states[free] if self.judged else None, self.trials)

    def long_run(self) -> "PulseSampler":
        return replace(self, dynamics=self.dynamics.long_run())

    def burn_in(self) -> float:
        dynamics, leak = self.dynamics, self.dynamics.linear_leak
        walled = np.isfinite(dynamics.observer.wall)
        if not walled and leak is not None and leak <= 0:
            raise dynamics.unsettled()
        pilot = self._starter(np.inf, NO_THRESHOLDS)(
            PILOT_TRIALS, Draws([self.seed, Stream.BURN_IN])
        )
        # A state that switches in every step is no more forgotten than one that never does.
        hazard = np.array(dynamics.world.hazard)
        forgets = any(hazard) and not np.allclose(hazard * (dynamics.interval or 0), 1)
        first = _FIRST_PULSES * mean_wait(dynamics.world)
        if (t := mixing_time(lambda t: (*pilot.at(t), pilot.rounds), first, forgets)) is not None:
            return t
        if not (walled or leak or all(dynamics.resting.informed.assumed_hazard or [0])):
            raise dynamics.unsettled()
        raise ValueError(
            f"the belief has not mixed after {MAX_PILOT_STEPS:,} pulses and steps, at "
            f"t = {pilot.t:.3g}, as the switches are rare or its memory is long; use the solver, "
            "or sample.interrogate at a late time"
        )

    def after_switch(
        self, lags: Array, chosen: Callable[[Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        mixed, interval = self.burn_in(), self.dynamics.interval
        # In a Discrete world the switch comes in the next step, whose observation lag 0 includes.
        times = mixed + (lags if not interval else (self.dynamics.steps(lags) + 1) * interval)
        ensemble = self.particles(times[-1], None)
        ensemble.keep(chosen(ensemble.at(mixed)[1]))
        evidence = ensemble.evidence
        assert isinstance(evidence, WorldEvidence) and isinstance(evidence.hidden, RandomStates)
        evidence.hidden.switch_for_good()
        return map(ensemble.at, times)


@dataclass(frozen=True)
class PulseExperiment(Experiment):
    """So many `runs` of each of the `stimuli`, which are pulses or schedules."""

    dynamics: PulseDynamics
    stimuli: Stimuli | PulseTrains
    criterion: float = 0.0

    @property
    def given(self) -> Array:
        stimuli = self.stimuli
        return stimuli.schedules if isinstance(stimuli, Stimuli) else stimuli.stimuli

    def sticky(self, threshold: Any) -> Thresholds:
        return self.dynamics.thresholds(threshold, sticky=True)

    def states(self, times: Array) -> Array:
        if isinstance(self.stimuli, PulseTrains):
            return np.zeros(len(times), np.intp)
        epochs = self.stimuli.epoch_at(self.dynamics.past_rounding(times))
        return np.asarray(self.stimuli.states[epochs])

    def alone(self) -> Callable[[Any], PulseSampler]:
        dynamics = self.dynamics
        return partial(
            sampler_of, dynamics.world, dynamics.observer, self.runs, self.seed, self.criterion
        )

    def _asker(self, times: Array, thresholds: Thresholds | None) -> Callable[[int, Draws], Array]:
        asked = self.dynamics, self.stimuli, times, thresholds or NO_THRESHOLDS
        start = starter(*asked, self._total, self.criterion)

        def run(size: int, draws: Draws) -> Array:
            ensemble = start(shown := self._shown(size), draws)
            ensemble.advance(times[shown].max())
            return ensemble.y

        return run

    def _responder(self, threshold: Any, end: float) -> Callable[[int, Draws], PulseEnsemble]:
        thresholds, ends = self.dynamics.thresholds(threshold), np.full(len(self.stimuli), end)
        start = starter(self.dynamics, self.stimuli, ends, thresholds, self._total)
        return lambda size, draws: start(self._shown(size), draws)


def sampler_of(
    world: Any, observer: Any, trials: int, seed: int, criterion: float, given: Any
) -> PulseSampler:
    """Check the world and the observer of a question about one stimulus, or none."""
    pulses = given if isinstance(given, Pulses) else None
    if pulses is None and has_pulses(given):
        raise TypeError("given must be one stimulus here, not one for each trial")
    return PulseSampler(PulseDynamics.of(world, observer, given), trials, seed, pulses, criterion)


def experiment_of(
    world: Any, observer: Any, given: Any, runs: int, seed: int, criterion: float
) -> PulseExperiment:
    """Check the world, the observer and the stimuli of a question about a list of them."""
    dynamics = PulseDynamics.of(world, observer, given if has_pulses(given) else None)
    return PulseExperiment(dynamics, stimuli_of(dynamics, given), runs, seed, criterion)


def stimuli_of(dynamics: PulseDynamics, given: Any) -> Stimuli | PulseTrains:
    """Check a list of pulses or of schedules."""
    return PulseTrains.of(given) if has_pulses(given) else schedules_of(dynamics, given)


def schedules_of(dynamics: PulseDynamics, given: Any) -> Stimuli:
    """Check a list of schedules, which can have no strengths in a world of pulses."""
    stimuli = Stimuli.of(given)
    for i, schedule in enumerate(stimuli.schedules):
        if schedule.strengths:
            with naming_trial(i):
                dynamics.world.check_history(schedule)
    return stimuli


def starter(
    dynamics: PulseDynamics,
    stimuli: Stimuli | PulseTrains | None,
    ends: Array,
    thresholds: Thresholds,
    trials: int,
    criterion: float = 0.0,
) -> Start:
    """A way to start batches out of all the `trials`. Each of the `stimuli` has one of `ends`."""
    events = None
    if isinstance(stimuli, PulseTrains):
        lasts = np.zeros(len(stimuli))
        lasts[stimuli.trial] = stimuli.times
        events = Events.of(dynamics, stimuli, np.minimum(ends, lasts), thresholds)

    def evidence(shown: Array, rng: np.random.Generator) -> Evidence:
        if events is not None:
            return GivenEvidence(dynamics, events, shown)
        hidden = (
            ScheduledStates(dynamics, stimuli, shown)
            if isinstance(stimuli, Stimuli)
            else RandomStates(dynamics, len(shown), rng)
        )
        return WorldEvidence(dynamics, thresholds, hidden, len(shown), rng)

    def start(shown: Array, draws: Draws) -> PulseEnsemble:
        asked = dynamics, thresholds, evidence(shown, draws.rng), ends[shown]
        return PulseEnsemble(*asked, trials, draws.rng, criterion)

    return start
