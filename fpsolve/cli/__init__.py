"""The ``fpsolve`` command."""

import sys
import warnings
from collections.abc import Sequence

from .arguments import build_parser
from .report import check_destinations, deliver


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if a check failed, or 2 after a mistake."""
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            check_destinations(options)
            passed = deliver(options.command(options), options)
    except BrokenPipeError:
        return 0
    except (ValueError, TypeError, OSError) as error:
        print("fpsolve: error:", " ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        print(f"fpsolve: warning: {warning.message}", file=sys.stderr)
    return 0 if passed else 1
