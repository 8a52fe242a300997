"""How far in time to look, when coefficients are functions whose future can only be sampled."""

from dataclasses import replace

import numpy as np

from ....model.timeline import FIRST_HORIZON
from ....numerics.arrays import TINY, Array
from ....numerics.refinement import WorkLimitError
from ..evolve import FLUXES, MASSES, Evolution
from ..phase import History
from ..plan import SIDES, Domain
from ..planning.passage import FirstPassage
from ..resolution import Resolution
from .jumps import no_responses, solve_phases
from .lifetime import FOR_GOOD, extinct_by, outrun_by
from .zero_noise import first_noise, no_noise

_MAX_EXTENSIONS = 40
_EXTENSION = 5.0  # times the horizon, at least: each extension solves again from the start
_WAITING = 100.0  # the same factor before any evidence has come, when it costs only a scan
_FARTHEST = FOR_GOOD**2  # times the horizon: how far constant coefficients are scanned
_LIFETIMES = 40.0  # at a steady rate of responses, until e⁻⁴⁰ of the trials are left
_STEADY = 0.7  # a rate of responses is steady if it kept this share while the time doubled
_LEAST_RATE = 1e-280  # below it is underflow

# Responses have ceased if the last nine tenths of the time saw this share of tol. Nothing revives
# them if, at so many times then and later, no drift exceeds its recent top by a share of its range,
# and no noise its recent top by a factor.
_RECENT, _CEASED = 0.1, 1e-3
_RECENT_TIMES, _COMING_TIMES = 2000, 8000
_DRIFT_SLACK, _NOISE_SLACK = 0.02, 1.1
_BELIEFS = 9  # across the domain, at each of which that is asked of the noise


class Horizon:
    """The `end` of the scan of the coefficients, and the `line` of segments to solve.

    It starts from a guess, and is extended while trials are left. Coefficients that come to rest
    are solved for all time. One horizon serves all the attempts at a problem. Unless the
    `whole` density is wanted at the deadline, it ends with the `last_response` that can come.
    """

    def __init__(self, passage: FirstPassage, resolution: Resolution, whole: bool = False) -> None:
        self.passage, self.equation, self.whole = passage, passage.equation, whole
        varies, deadline = self.equation.varies, passage.deadline
        # A deep solve's deadline is how far the main solve has shown that it has to go.
        guess = FIRST_HORIZON * passage.scale if varies and not resolution.floor else np.inf
        self.end = min(deadline, guess)
        self.line, self.last_response = passage.timeline(self.end), deadline
        last = self.line.segments[-1]
        if varies and last.end == self.end < deadline and no_responses(self.equation, last):
            self._scan(_FARTHEST * self.end)  # is it over for good?
        elif varies:
            if not whole and self.line.end == self.end:
                depth = resolution.depth if resolution.floor else -np.log(_CEASED * resolution.tol)
                self.last_response = min(outrun_by(passage, self.end, depth), deadline)
            extinct = extinct_by(self.equation, self.line.end, resolution.extinction)
            self.line = self.line.until(min(extinct, self.last_response))

    def follow(self, resolution: Resolution) -> History:
        """Solve until the deadline, or until no further response can come."""
        deadline, history = self.passage.deadline, None
        for _ in range(_MAX_EXTENSIONS):
            if first_noise(self.equation.dynamics, self.line.segments) >= self.line.end:
                self._wait_for_evidence()
                continue
            history = self._solve(resolution, history)
            if history.all_responded or history.cut_short or self.line.end >= self.last_response:
                return history
            resolution = replace(resolution, work=resolution.work - history.last.work)
            if self.line.failure is not None:
                raise self.line.failure
            if np.isinf(deadline) and self._ceased(history.last, resolution.tol):
                return history
            self._scan(self.end if self.line.end < self.end else self._further(history.last))
        raise WorkLimitError(f"trials are still undecided at t = {self.end:.3g}; set a deadline")

    def _solve(self, resolution: Resolution, shorter: History | None) -> History:
        """If a `shorter` solve was within the limits, then it is the waiting that is too long."""
        try:
            return solve_phases(self.passage, self.line, resolution, self.whole)
        except WorkLimitError as error:
            if shorter is None:
                raise
            end = shorter.last.end
            error.args = (
                f"{_left(shorter.last, end):.1e} of the trials are still undecided at "
                f"t = {end:.3g}, and following them further is too much work; set a deadline",
            )
            raise

    def _wait_for_evidence(self) -> None:
        latest = min(self.passage.deadline, _FARTHEST * self.passage.scale)
        if not self.end <= self.line.end < latest:
            raise self.line.failure or no_noise()
        self.end = min(self.passage.deadline, _WAITING * self.end)
        self.line = self.passage.timeline(self.end)

    def _further(self, run: Evolution) -> float:
        """The next horizon. At a steady rate of responses it is known how long the rest take."""
        end = self.line.end
        if self.line.segments[-1].constant:
            return end + _FARTHEST * end
        now, before = (_flux(run, t) / _left(run, t) for t in (end, end / 2))
        steady = _LEAST_RATE < _STEADY * before < now and not self._out_of_reach(run)
        wait = _LIFETIMES / now if steady else 0.0
        return end + float(np.clip(wait, _EXTENSION * end, _FARTHEST * end))

    def _scan(self, end: float) -> None:
        self.end = min(self.last_response, end)
        self.line = self.passage.timeline(self.end)
        *earlier, last = self.line.segments
        if last.constant and last.end == self.end > FOR_GOOD * max(last.start, self.passage.scale):
            self.line = replace(
                self.line, segments=(*earlier, replace(last, end=self.passage.deadline))
            )

    def _ceased(self, run: Evolution, tol: float) -> bool:
        """Whether responses ceased long ago, and nothing that comes later will revive them."""
        end, domain, thresholds = run.end, run.plan.domain, self.equation.thresholds
        # Constant coefficients are not guessed about: they are solved for all time.
        if self.line.segments[-1].constant or run.curve.edges[0] > _RECENT * end:
            return False
        if _left(run, _RECENT * end) - _left(run, end) > _CEASED * tol:
            return False
        future = self.passage.timeline(FOR_GOOD * end, domain.limits)
        if future.closed or future.segments[-1].start > end:
            return False
        recent = np.geomspace(_RECENT * end, end, _RECENT_TIMES)
        coming = np.geomspace(end, future.end, _COMING_TIMES)[:-1]
        now, later = thresholds.at(end) * SIDES, thresholds.at(coming) * SIDES
        if (later < now).any() or self._pushes_harder(recent, coming, domain):
            return False
        if self._out_of_reach(run):
            return bool((np.abs(later[-1]) >= 2 * np.abs(now))[domain.responds].all())
        # A steady trickle, however thin, ends every trial in the long run.
        return _flux(run, end) <= max(_flux(run, end / 2) / 2, _LEAST_RATE)

    def _pushes_harder(self, recent: Array, coming: Array, domain: Domain) -> bool:
        """Whether the drift towards a threshold, or the noise, will exceed its recent top."""
        dynamics = self.equation.dynamics
        belief = np.array([[dynamics.start if dynamics.observer.timed else 0.0]])
        drifts = [dynamics.evidence(t) + dynamics.discounting(belief, t) for t in (recent, coming)]
        for side in np.array(SIDES)[domain.responds]:
            before, after = (side * drift for drift in drifts)
            top = before.max(axis=0) + _DRIFT_SLACK * np.ptp(before, axis=0)
            if (after.max(axis=0) > top).any():
                return True
        beliefs = np.linspace(*domain.interval, _BELIEFS)[None]
        before, after = (
            dynamics.diffusion_at(beliefs, t).max(axis=(0, 2)) for t in (recent, coming)
        )
        return bool((after > _NOISE_SLACK * before).any())

    def _out_of_reach(self, run: Evolution) -> bool:
        """Whether the thresholds have left the grid, so that what trickles out means nothing."""
        now, (low, high) = self.equation.thresholds.at(run.end), run.plan.domain.limits
        beyond = ((now < low) | (now > high))[run.plan.domain.responds]
        return bool(beyond.size and beyond.all())


def _left(run: Evolution, t: float) -> float:
    return max(float(run.curve(np.array([t]))[0, -1, MASSES].sum()), TINY)


def _flux(run: Evolution, t: float) -> float:
    return float(run.curve(np.array([t]))[0, -1, FLUXES][run.plan.domain.responds].sum())
