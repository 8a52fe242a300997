"""A seeded survey of two-state `free_response`: is each answer within its bound, or does it warn?

`families` draws the models; `series`, `bridge` and `spectral` are the truths, which use none of
fpsolve; `judge` compares, and `tally` reports. ``print(trial(seed))`` shows one model's faults.
"""

from .judge import trial
from .tally import DEFAULT_COUNT, checks

__all__ = ["DEFAULT_COUNT", "checks", "trial"]
