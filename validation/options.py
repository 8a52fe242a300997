"""The command line that the validation suite and the benchmark share."""

from argparse import ArgumentTypeError
from pathlib import Path

import matplotlib


def positive(text):
    """An argument that counts something."""
    if int(text) < 1:
        raise ArgumentTypeError("must be 1 or more")
    return int(text)


def parse(parser, known, argv):
    """Add the choice among the `known` parts and a folder for plots, and get ready to draw."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(known)}")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plots")
    options = parser.parse_args(argv)
    if unknown := set(options.parts) - set(known):
        parser.error(f"no part is called {unknown.pop()!r}; choose from {', '.join(known)}")
    options.parts = options.parts or known
    options.output.mkdir(parents=True, exist_ok=True)
    matplotlib.use("Agg")
    return options
