"""The survey's report and its checks."""

from collections import Counter

import numpy as np

from ..checks import Check
from .families import FAMILIES
from .judge import VERDICTS, trial

#: Five of each family, which takes about a minute.
DEFAULT_COUNT = 5 * len(FAMILIES)
#: A survey whose truths left more models than this share in any doubt would show little.
MOST_UNJUDGED = 0.1
CLOCKS = {"answers": "free_response, probabilities and moments", "scans": "scans of the density"}


def _row(name, cells):
    headings = ["models", *VERDICTS, "unjudged"]
    padded = (f"{cell:>{len(heading)}}" for cell, heading in zip(cells, headings, strict=True))
    return f"{name:<20} " + "  ".join(padded)


def _counts(trials):
    verdicts = Counter(one.verdict for one in trials)
    return [len(trials), *(verdicts[v] for v in VERDICTS), sum(one.unjudged for one in trials)]


def report(trials):
    """The lines of the tally, the seeds and the times. "unjudged" overlaps the other columns."""
    yield _row("family", ["models", *VERDICTS, "unjudged"])
    for family in FAMILIES:
        yield _row(family, _counts([one for one in trials if one.family == family]))
    yield _row("all", _counts(trials))

    seeds = {v: [one.seed for one in trials if one.verdict == v] for v in VERDICTS[1:]}
    seeds["unjudged"] = [one.seed for one in trials if one.unjudged]
    for kind, found in seeds.items():
        if found:
            yield f"seeds, {kind}: {' '.join(map(str, found))}"

    for clock, name in CLOCKS.items():
        seconds = np.array([one.seconds[clock] for one in trials])
        median, high = np.percentile(seconds, [50, 99])
        yield (
            f"CPU seconds, {name}: median {median:.3f}, 99th percentile {high:.3f}, "
            f"most {seconds.max():.3f} (seed {trials[seconds.argmax()].seed})"
        )


def checks(count=DEFAULT_COUNT):
    trials = [trial(seed) for seed in range(count)]
    print("", *report(trials), "", sep="\n", flush=True)
    label, verdicts = f"survey of {count} free responses", Counter(one.verdict for one in trials)
    for verdict in ("silently wrong", "crashed"):
        yield Check(f"{label}: {verdict}", "own truths", "models", verdicts[verdict], 0)
    unjudged = np.mean([one.unjudged for one in trials])
    yield Check(f"{label}: anything unjudged", "own truths", "share", unjudged, MOST_UNJUDGED)
