"""Formulas that have a limit at time 0 but no value, such as t·ln t, sin(t)/t or t^−1/2."""

from collections.abc import Sequence

from .functions import INSTANT, Coefficient, UndefinedError, evaluate


def earliest_time(functions: Sequence[Coefficient], *, infinite: bool = False) -> float:
    """The time at which to evaluate `functions` in place of 0: a later one only if that helps."""
    for t in (0.0, INSTANT):
        try:
            for function in filter(callable, functions):
                evaluate("a function of time", function, t, infinite=infinite)
        except (UndefinedError, TypeError, ValueError):  # reported when it is evaluated in earnest
            continue
        return t
    return 0.0
