"""The ``fpsolve`` command."""

import sys
import warnings
from collections.abc import Sequence

from .arguments import parse
from .report import check_destinations, deliver


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if a check failed, or 2 after a mistake."""
    options = parse(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            check_destinations(options)
            passed = deliver(options.command(options), options)
    except BrokenPipeError:
        return 0
    except (ValueError, TypeError, OSError) as error:
        _tell("error", " ".join(str(error).split()))
        return 2
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        _tell("warning", str(warning.message))
    return 0 if passed else 1


def _tell(kind: str, message: str) -> None:
    if sys.stderr is not None:  # or else `print` would put it among the results
        print(f"fpsolve: {kind}: {message}", file=sys.stderr)
