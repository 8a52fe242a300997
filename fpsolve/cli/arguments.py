"""The command line's flags and help."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from . import commands, continuum

_EXAMPLES = {
    "accuracy": [
        "--drift 1 5 20 --time 1 --plot accuracy.png",
        "--drift 5 --hazard 0.5 2 --leak 3 --time 0.1 0.5 1 --output accuracy.csv",
        "--clicks 30 10 --pulse-noise 0.5 --time 0.1 0.5",
    ],
    "free-response": [
        "--drift 5 --threshold 2 --check",
        "--states 3 --drift 20 --threshold 2.2",
        "--drift 5 --hazard 0 1 --prior 0 --threshold -inf 3",
    ],
    "stationary": [
        "--drift 5 --bound 2 --plot density.pdf",
        "--drift 5 --discounting='-y**3' --held +1",
    ],
    **continuum.EXAMPLES,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fpsolve: error: {message} (see '{self.prog} --help')\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options of a command line. A mistake ends the program with status 2."""
    return _parser().parse_args([_as_value(word) for word in argv])


def _as_value(word: str) -> str:
    """argparse takes -inf, -1e-3 and -y for flags, unless a space comes first. Only -h is one."""
    is_flag = word == "-h" or word.startswith("--")
    return " " + word if word.startswith("-") and not is_flag else word


def _file_name(word: str) -> str:
    return word[1:] if word.startswith(" -") else word


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fpsolve",
        description="How accurate and how fast is a decision in a world that switches at random?",
        epilog="examples:\n"
        + "".join(f"  fpsolve {name} {e[0]}\n" for name, e in _EXAMPLES.items()),
    )
    parser.add_argument("--version", action="version", version=f"fpsolve {__version__}")
    questions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, command: Callable[..., Any], summary: str) -> argparse.ArgumentParser:
        examples = "".join(f"  fpsolve {name} {example}\n" for example in _EXAMPLES[name])
        question = questions.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"examples:\n{examples}",
        )
        question.set_defaults(command=command)
        return question

    accuracy = add("accuracy", commands.accuracy, "accuracy when asked at set times")
    accuracy.add_argument(
        "--time",
        type=float,
        nargs="+",
        required=True,
        metavar="T",
        help="when the observer is asked",
    )
    response = add("free-response", commands.free_response, "choices and times at a threshold")
    response.add_argument(
        "--threshold", type=float, nargs="+", required=True, metavar="THETA",
        help="THETA for +-THETA, or LOWER UPPER; a side may be inf",
    )  # fmt: skip
    response.add_argument("--deadline", type=float, metavar="T", help="later trials are undecided")
    stationary = add("stationary", commands.stationary, "accuracy and belief in the long run")
    stationary.add_argument(
        "--held", type=int, metavar="STATE", help="hold the world in this state"
    )
    for question in (accuracy, response, stationary):
        _add_world(question)
        _add_observer(question)
        _add_output(question)
    continuum.add_commands(add, _add_output)
    return parser


def _add_world(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("world")
    add, evidence = group.add_argument, group.add_mutually_exclusive_group(required=True)
    add("--states", type=int, metavar="N",
        help="a symmetric world of the states 0 to N-1, with RATE between each pair")  # fmt: skip
    evidence.add_argument("--drift", type=float, nargs="+", metavar="G",
        help="evidence per unit time; each value is solved in turn")  # fmt: skip
    evidence.add_argument("--clicks", type=float, nargs=2, metavar=("HIGH", "LOW"),
        help="Poisson clicks instead: the rates for the true state, and against")  # fmt: skip
    add("--hazard", type=float, nargs="+", default=[1.0], metavar="RATE",
        help="switching rate, or the rates of leaving +1 and -1 (default 1)")  # fmt: skip
    add("--noise", type=float, nargs="+", metavar="SD",
        help="per sqrt(time); one, or one for each state (default sqrt(2 G))")  # fmt: skip
    add("--prior", type=float, metavar="P", help="probability of state +1 at time 0 (default 0.5)")


def _add_observer(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "observer",
        "The default is the ideal observer. --leak, --bound and --discounting choose theirs.",
    ).add_argument
    add("--observer", type=str.lower, choices=list(commands.OBSERVERS),
        help="'matched' is the leaky observer with the ideal one's fixed points")  # fmt: skip
    add("--assumed-hazard", type=float, nargs="+", metavar="RATE", help="for the Bayesian observer")
    add("--leak", type=float, metavar="RATE", help="f(y) = -RATE y; 0 integrates perfectly")
    add("--bound", type=float, metavar="B", help="a perfect integrator with walls at +-B")
    add("--discounting", metavar="FORMULA", help="f in y and t, with NumPy's functions")
    add("--gain", type=float, help="factor on the evidence (default 1)")
    add(
        "--internal-noise", metavar="SD", help="per sqrt(time), or a formula in y and t (default 0)"
    )
    add("--pulse-noise", type=float, metavar="SD", help="added by each of --clicks (default 0)")
    add("--start", type=float, metavar="Y", help="the belief at time 0")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--tol", type=float, help="error allowed (default 1e-6 for two states with noise)")
    add("--output", type=_file_name, metavar="FILE", help="write the table to a .csv or .json file")
    add("--plot", type=_file_name, metavar="FILE", help="draw to a .png, .pdf or .svg file")
    add("--check", action="store_true", help="compare with the sampler; status 1 if they disagree")
    add("--trials", type=float, default=100_000, metavar="N", help="for --check (default 100000)")
    add("--seed", type=int, default=0, help="for --check (default 0)")
