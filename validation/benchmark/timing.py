"""Measure time and memory, and report them as ratios."""

import time
import tracemalloc


def timed(work, budget=0.5):
    """The result of `work()`, and its best time over as many runs as fit in `budget` seconds."""
    best, spent = float("inf"), 0.0
    while spent < budget:
        start = time.perf_counter()
        result = work()
        elapsed = time.perf_counter() - start
        best, spent = min(best, elapsed), spent + elapsed
    return result, best


def peak_megabytes(work):
    """The most memory that `work()` holds at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def ratio(name, value, aim=""):
    """Print one headline figure beside its aim."""
    print(f"  {name:<70} {value:9.3g}   {aim}", flush=True)
