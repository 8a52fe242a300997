"""Hold fpsolve's answers for one model against its truth."""

import re
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import fpsolve as fp

from .families import random_model
from .passage import DEEPEST, DEEPEST_CLOSED_FORM
from .truth import OUTCOMES, Truth

#: From best to worst. A model gets the worst that any of its answers earns.
VERDICTS = ["right", "warned", "warned too soon", "refused", "crashed", "silently wrong"]

#: The promises: of a logarithm, of a closed form, and how far down constant coefficients must
#: meet the first without a warning.
LOG_BOUND, CLOSED_FORM_BOUND, UNWARNED_DEPTH = 0.01, 1e-9, -100
#: An answer is judged where the truth's doubt is under this share of its bound.
DOUBT_ALLOWED = 0.2
#: `logpdf` is called once between each two of these, lest one warning excuse a whole scan.
BANDS = (np.inf, -30, UNWARNED_DEPTH, DEEPEST, DEEPEST_CLOSED_FORM)
#: The least logarithm of a probability, or of a share of the peak, that is not far in a tail.
COMMON = -4.5
#: Times in the scan of an outcome, and of a delayed one, whose truth is an integral at each.
SCAN, DELAYED_SCAN = 300, 24

_FIGURE = re.compile(r"relative error of up to (inf|\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


@dataclass(frozen=True)
class Fault:
    """`kind` is one of `VERDICTS`, or "unjudged"."""

    kind: str
    quantity: str
    detail: str

    def __str__(self):
        return f"{self.kind}: {self.quantity}: {self.detail}"


@dataclass(frozen=True)
class Trial:
    """`seconds` is the solver's CPU time, by the clocks of `tally.CLOCKS`."""

    seed: int
    family: str
    description: str
    thorough: bool
    faults: list[Fault]
    seconds: Counter

    @property
    def verdict(self):
        kinds = [fault.kind for fault in self.faults if fault.kind != "unjudged"]
        return max(kinds, key=VERDICTS.index, default="right")

    @property
    def unjudged(self):
        return any(fault.kind == "unjudged" for fault in self.faults)

    def __str__(self):
        head = f"seed {self.seed} ({self.family}): {self.verdict}"
        return "\n  ".join([head, self.description, *map(str, self.faults)])


@dataclass(frozen=True)
class Reply:
    """What a call returned, None if it raised, and the text of its tolerance warnings."""

    quantity: str
    value: object
    warning: str


def _is_refusal(error):
    """Whether it is a `ValueError` that fpsolve meant, and not one that escaped from NumPy."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    own = Path(frame.filename).is_relative_to(Path(fp.__file__).parent)
    return isinstance(error, ValueError) and own and frame.line.startswith("raise")


def scan_times(truth, outcome, count):
    """Times that share out evenly the change in log t and in the depth of the density."""
    t = np.geomspace(truth.first, truth.last, SCAN)[1:-1]
    t = np.append(t, truth.last - (truth.last - t[-1]) * np.geomspace(0.5, 1e-3, 10))
    logs = np.nan_to_num(truth.logpdf(t, outcome)[1], nan=-np.inf, neginf=-np.inf)
    depth = np.sqrt(np.clip(-logs, 0, -DEEPEST_CLOSED_FORM) * (logs > -np.inf))
    length = np.append(0, np.cumsum(np.diff(np.log(t)) + np.abs(np.diff(depth))))
    return np.interp(np.linspace(0, length[-1], count), length, t)


class Judge:
    """Asks one model's questions, and keeps the faults and the time."""

    def __init__(self, model, thorough):
        self.model, self.thorough, self.faults, self.seconds = model, thorough, [], Counter()
        self.floor = DEEPEST_CLOSED_FORM if model.closed_form else DEEPEST
        solved = self.ask("free_response", model.solve, not model.closed_form, clock="solve")
        # A warning from the solve is about `tol`, and so excuses no logarithm.
        self.response, self.missed_tol = solved.value, solved.warning
        self.truth = None if self.response is None else Truth(model)

    def ask(self, quantity, call, may_warn=True, clock="answers"):
        value, began = None, time.thread_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fp.ToleranceWarning)
            try:
                value = call()
            except Exception as error:  # one crash must not end a survey of thousands
                kind = "refused" if _is_refusal(error) else "crashed"
                self.faults.append(Fault(kind, quantity, repr(error)))
        self.seconds[clock] += time.thread_time() - began
        texts = [str(w.message) for w in caught if issubclass(w.category, fp.ToleranceWarning)]
        if warning := "; ".join(texts):
            self.faults.append(
                Fault("warned" if may_warn else "warned too soon", quantity, warning)
            )
        return Reply(quantity, value, warning)

    def compare(self, quantity, found, pair, bound, times=None):
        """Record the worst miss of `bound`, and whether the truth leaves anything in doubt."""
        found, coarse, true, bound = np.broadcast_arrays(np.atleast_1d(found), *pair, bound)
        with np.errstate(invalid="ignore"):
            judged = np.abs(coarse - true) <= DOUBT_ALLOWED * bound
            misses = np.where(judged, np.nan_to_num(np.abs(found - true) / bound, nan=np.inf), 0)

        def place(i, among):
            return (
                "" if times is None else f" at t = {times[i]:.17g} ({among.sum()} of {len(times)})"
            )

        if not judged.all():
            i = np.argmin(judged)
            detail = f"{coarse[i]:.12g} or {true[i]:.12g}{place(i, ~judged)}"
            self.faults.append(Fault("unjudged", quantity, detail))
        if misses.max() > 1:
            i = np.argmax(misses)
            detail = f"{found[i]:.12g} for {true[i]:.12g}, {misses[i]:.3g} times the bound"
            self.faults.append(Fault("silently wrong", quantity, detail + place(i, misses > 1)))

    def log_bound(self, pair):
        """The error allowed in a logarithm.

        A closed form is held to a share of the value itself. Just before thresholds meet, rounding
        t moves the value by more than that; there it gets the same share of its logarithm at most.
        """
        size = np.maximum(1, np.abs(pair[1]))
        if not self.model.closed_form:
            return LOG_BOUND * size
        rounding = np.abs(pair[0] - pair[1]) / DOUBT_ALLOWED
        return np.clip(2 * rounding, CLOSED_FORM_BOUND, CLOSED_FORM_BOUND * size)

    def may_warn(self, depth):
        """Whether a logarithm as low as `depth` may come with a warning."""
        promised = self.model.constant and depth >= UNWARNED_DEPTH
        return not (promised or self.model.closed_form)

    def probability(self, outcome):
        pair = self.truth.log_probability(outcome)
        if not self.thorough and pair[1] < COMMON:
            return
        name = "p_undecided" if outcome == "undecided" else f"probability({outcome!r})"
        reply = self.ask(
            name,
            lambda: (
                self.response.p_undecided
                if outcome == "undecided"
                else self.response.probability(outcome)
            ),
            self.may_warn(pair[1]),
        )
        if reply.value is None or reply.warning:
            return
        if not self.missed_tol:
            self.compare(name, reply.value, np.exp(pair), self.model.tol)
        if not pair[1] < DEEPEST:
            with np.errstate(all="ignore"):
                found = np.log(reply.value)
            self.compare(f"log {name}", found, pair, self.log_bound(pair))

    def moments(self, prefix, response, outcome, **options):
        pairs = self.truth.moments(outcome, **options).T
        for name, pair in zip(["mean", "std"], pairs, strict=True):
            call = partial(getattr(response, name), outcome)
            reply = self.ask(f"{prefix}{name}({outcome!r})", call, not self.model.closed_form)
            bound = CLOSED_FORM_BOUND if self.model.closed_form else self.model.tol
            quantity = reply.quantity
            if figures := _FIGURE.findall(reply.warning):
                bound = max(bound, *map(float, figures))
                quantity += f", against its warning's {bound:.2g}"
            elif reply.warning or self.missed_tol:
                continue
            if reply.value is not None:
                self.compare(quantity, reply.value, pair, bound * abs(pair[1]))

    def pdf(self, outcome, t, pair, peak):
        reply = self.ask(f"pdf({outcome!r})", partial(self.response.pdf, t, outcome), clock="scans")
        if reply.value is not None and not (reply.warning or self.missed_tol):
            self.compare(reply.quantity, reply.value, np.exp(pair), self.model.tol * peak, t)

    def logpdf(self, prefix, response, outcome, t, pair):
        for high, low in pairwise(BANDS):
            # A NaN falls in every band, where it is counted as unjudged.
            band = ~((pair[1] > high) | (pair[1] <= low))
            if low < self.floor or not band.any():
                continue
            name = f"{prefix}logpdf({outcome!r}) down to {low}"
            call = partial(response.logpdf, t[band], outcome)
            reply = self.ask(name, call, self.may_warn(low), clock="scans")
            if reply.value is not None and not reply.warning:
                bound = self.log_bound(pair[:, band])
                self.compare(name, reply.value, pair[:, band], bound, t[band])

    def examine(self, scanned):
        """Ask for everything, and for the densities of the outcomes `scanned`."""
        model, truth = self.model, self.truth
        for outcome in [*OUTCOMES, "undecided"]:
            self.probability(outcome)
        delayed = self.ask("delayed", partial(self.response.delayed, *model.delay)).value
        lapsing = self.ask("with_lapses", partial(self.response.with_lapses, *model.lapses)).value
        if delayed is None or lapsing is None:
            return
        rarest = DEEPEST if self.thorough else COMMON
        possible = [o for o in OUTCOMES if not truth.log_probability(o)[1] < rarest]
        for outcome in possible:
            self.moments("", self.response, outcome)
            self.moments("delayed.", delayed, outcome, delay=model.delay)
            self.moments("with_lapses.", lapsing, outcome, lapses=model.lapses)

        peak = np.exp(truth.logpdf(scan_times(truth, None, SCAN), None)[1].max())
        end = truth.logpdf(truth.last, None)[1, 0]
        if truth.last < model.deadline and end > DEEPEST:
            self.faults.append(Fault("unjudged", "the late tail", f"the truth ends at {end:.0f}"))
        centre, spread = model.delay
        for outcome in (o for o in scanned if o in possible):
            t = scan_times(truth, outcome, SCAN)
            pair = truth.logpdf(t, outcome)
            self.pdf(outcome, t, pair, peak)
            if not self.thorough:
                bulk = pair[1] > np.log(peak) + COMMON
                self.logpdf("", self.response, outcome, t[bulk], pair[:, bulk])
                continue
            self.logpdf("", self.response, outcome, t, pair)
            # The window ends at the scan's times in the early half, and starts there in the late.
            t = t[:: SCAN // DELAYED_SCAN]
            t = t + centre + spread / 2 * np.sign(t - np.median(t))
            self.logpdf(
                "delayed.", delayed, outcome, t, truth.logpdf(t, outcome, delay=model.delay)
            )


def trial(seed, thorough=True):
    """One model's `Trial`. Print it to see the model and each fault.

    Unless it is `thorough`, or a closed form, it leaves out the far tails and the rare outcomes,
    whose further solves take twenty times as long as the rest.
    """
    family, model = random_model(seed)
    judge = Judge(model, thorough or model.closed_form)
    if judge.response is not None:
        by_side = np.random.default_rng([seed, 1]).random() < 0.5
        judge.examine(["upper", "lower"] if by_side else ["correct", "error"])
    return Trial(seed, family, repr(model), judge.thorough, judge.faults, judge.seconds)
