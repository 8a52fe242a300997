"""The survey's report and its checks."""

from collections import Counter

import numpy as np

from ..checks import Check
from .families import FAMILIES
from .judge import VERDICTS, trial

#: Thirty of each family, which takes about three minutes.
DEFAULT_COUNT = 30 * len(FAMILIES)
#: A survey whose truths left more models than this share in any doubt would show little.
MOST_UNJUDGED = 0.1
#: One round of the families in so many is judged in the far tails too.
THOROUGH_EVERY = 10
CLOCKS = {
    "solve": "free_response",
    "answers": "probabilities and moments, rare ones too",
    "scans": "scans of the density into the far tails",
}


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
    thorough = [one for one in trials if one.thorough]
    yield _row("with the far tails", _counts(thorough))

    seeds = {v: [one.seed for one in trials if one.verdict == v] for v in VERDICTS[1:]}
    seeds["unjudged"] = [one.seed for one in trials if one.unjudged]
    for kind, found in seeds.items():
        if found:
            yield f"seeds, {kind}: {' '.join(map(str, found))}"

    for clock, name in CLOCKS.items():
        timed = trials if clock == "solve" else thorough
        seconds = np.array([one.seconds[clock] for one in timed])
        median, high = np.percentile(seconds, [50, 99])
        yield (
            f"CPU seconds, {name}: median {median:.3f}, 99th percentile {high:.3f}, "
            f"most {seconds.max():.3f} (seed {timed[seconds.argmax()].seed})"
        )


def is_thorough(seed):
    return seed // len(FAMILIES) % THOROUGH_EVERY == 0


def checks(count=DEFAULT_COUNT):
    trials = [trial(seed, is_thorough(seed)) for seed in range(count)]
    print("", *report(trials), "", sep="\n", flush=True)
    label, verdicts = f"survey of {count} free responses", Counter(one.verdict for one in trials)
    for verdict in ("silently wrong", "crashed"):
        yield Check(f"{label}: {verdict}", "own truths", "models", verdicts[verdict], 0)
    unjudged = np.mean([one.unjudged for one in trials])
    yield Check(f"{label}: anything unjudged", "own truths", "share", unjudged, MOST_UNJUDGED)
