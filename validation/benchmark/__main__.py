"""``python -m validation.benchmark``: each module in `PARTS` has ``run(options)``."""

import argparse
import importlib
from pathlib import Path

from ..options import parse

PARTS = [
    "two_states",
    "trials",
    "pulses",
    "states",
    "continuum",
    "variability",
    "fitting",
    "sweeps",
]


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("--roitman", type=Path, metavar="CSV", help="the trials for the fits")
    options = parse(parser, PARTS, argv)
    for part in options.parts:
        print(f"\n{part.replace('_', ' ')}")
        importlib.import_module(f"validation.benchmark.{part}").run(options)


if __name__ == "__main__":
    main()
