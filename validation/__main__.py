"""``python -m validation``: run every check, print one table, and draw the overlays.

Each module in `SUITES` has ``checks(folder)``, which yields `Check`s and draws into `folder`.
"""

import argparse
import importlib
import sys
import warnings

import fpsolve as fp

from .checks import MAX_COMPARISONS, Check
from .options import parse, positive
from .survey import DEFAULT_COUNT

SUITES = [
    "exact",
    "independent",
    "simulated",
    "convergence",
    "honesty",
    "polynomials",
    "variability",
    "stimuli",
    "trials",
    "discrete",
    "pulses",
    "states",
    "states_honesty",
    "circuits",
    "continuum",
    "recovery",
]


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument(
        "--count", type=positive, default=DEFAULT_COUNT, help="models in the honesty suite's survey"
    )
    options = parse(parser, SUITES, argv)
    warnings.simplefilter("error", fp.ToleranceWarning)

    line = "{:<66} {:<16} {:>12} {:>9}  {:<12} {}".format
    print(line("check", "against", "measure", "value", "limit", ""))
    done = []

    def report(check):
        verdict = "ok" if check.passed else "FAILED"
        value = f"{check.value:.3g}"
        print(
            line(check.name, check.against, check.measure, value, check.limits, verdict), flush=True
        )
        done.append(check)

    for suite in options.parts:
        sizes = {"count": options.count} if suite == "honesty" else {}
        for check in importlib.import_module(f"validation.{suite}").checks(options.output, **sizes):
            report(check)
    comparisons = sum(check.comparisons for check in done)
    report(Check("z-scores allowed for", "Bonferroni", "count", comparisons, MAX_COMPARISONS))
    failed = sum(not check.passed for check in done)
    print(
        f"\nplots are in {options.output}\nvalidation: {len(done) - failed} passed, {failed} failed"
    )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
