"""A discounting function typed on the command line."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

_NAMES = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NAMES |= {"clip": np.clip, "where": np.where, "pi": np.pi}  # type: ignore[dict-item]
_SYNTAX = (
    ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Name, ast.Constant,
    ast.Load, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def parse(formula: str) -> Callable[..., Any]:
    """The function of y, or of y and t, that `formula` spells in arithmetic and NumPy's names."""
    try:
        tree = ast.parse(formula.strip().replace("^", "**"), mode="eval")
    except SyntaxError:
        raise ValueError(
            f"--discounting {formula!r} is not a formula such as '-2*sinh(y)'"
        ) from None
    for node in ast.walk(tree):
        unknown = isinstance(node, ast.Name) and node.id not in (*_NAMES, "y", "t")
        if unknown or not isinstance(node, _SYNTAX):
            raise ValueError(
                f"--discounting cannot use {ast.unparse(node)!r}; write arithmetic in y and t, "
                "with functions such as exp, sinh, tanh, sign and clip"
            )
    code = compile(tree, "--discounting", "eval")

    def function(y: Any, t: Any) -> Any:
        return eval(code, {"__builtins__": {}}, {**_NAMES, "y": y, "t": t}) + 0 * y

    try:
        with np.errstate(all="ignore"):
            function(np.ones(2), 1.0)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"--discounting {formula!r} cannot be evaluated: {error}") from None
    return function if "t" in code.co_names else lambda y: function(y, 0.0)
