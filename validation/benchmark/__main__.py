"""``python -m validation.benchmark``: each module in `PARTS` has ``run(options)``."""

import argparse
import importlib
from pathlib import Path

import matplotlib

PARTS = [
    "two_states",
    "states",
    "continuum",
    "fitting",
    "sweeps",
]


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plots")
    parser.add_argument("--roitman", type=Path, metavar="CSV", help="the trials for the fits")
    options = parser.parse_args(argv)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    options.output.mkdir(parents=True, exist_ok=True)
    matplotlib.use("Agg")
    for part in options.parts or PARTS:
        print(f"\n{part.replace('_', ' ')}")
        importlib.import_module(f"validation.benchmark.{part}").run(options)


if __name__ == "__main__":
    main()
