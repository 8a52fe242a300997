"""A function of the belief, typed on the command line.

The formula is never run as Python. Each node becomes a NumPy function of floats, so that no
operation can take long, fill the memory, or write into its arguments.
"""

import ast
import functools
import reprlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

#: A number, or a function of y and t.
_Term: TypeAlias = float | Callable[[Any, Any], Any]

_MAX_LENGTH = 2000  # characters; a solve evaluates the formula thousands of times
_MAX_DEPTH = 150  # of operations within each other, well short of the recursion limit

#: Each function, and the number of its inputs. A further argument would be an array to write into.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    name: (value, value.nin)
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) and value.nout == 1 and value.signature is None
}
_FUNCTIONS |= {"clip": (np.clip, 3), "where": (np.where, 3)}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power,
    ast.UAdd: np.positive, ast.USub: np.negative,
    ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not, ast.Not: np.logical_not,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_NAMES: dict[str, _Term] = {"y": lambda y, t: y, "t": lambda y, t: t, "pi": np.pi}


def parse(formula: str, flag: str = "--discounting") -> Callable[..., Any]:
    """The function of y, or of y and t, that `formula` spells in arithmetic and NumPy's names."""
    try:
        tree = _tree(formula.strip())
        with np.errstate(all="ignore"):
            term = _term(tree)
    except ValueError as error:
        raise ValueError(f"{flag} {error}") from None
    timed = any(isinstance(node, ast.Name) and node.id == "t" for node in ast.walk(tree))
    return (_OfBeliefAndTime if timed else _OfBelief)(formula.strip(), term)


def number_or_function(formula: str, flag: str) -> float | Callable[..., Any]:
    try:
        return float(formula)
    except ValueError:
        return parse(formula, flag)


@dataclass(frozen=True, repr=False)
class _Formula:
    """A function that messages show as it was typed."""

    text: str
    term: _Term

    def at(self, y: Any, t: Any) -> Any:
        return (self.term(y, t) if callable(self.term) else self.term) + 0 * y

    def __repr__(self) -> str:
        return repr(" ".join(self.text.split()))


class _OfBelief(_Formula):
    def __call__(self, y: Any) -> Any:
        return self.at(y, 0.0)


class _OfBeliefAndTime(_Formula):
    def __call__(self, y: Any, t: Any) -> Any:
        return self.at(y, t)


def _tree(formula: str) -> ast.expr:
    if len(formula) > _MAX_LENGTH:
        raise ValueError(f"is longer than the limit of {_MAX_LENGTH:,} characters")
    try:
        with warnings.catch_warnings(action="ignore"):  # of Python's own syntax
            tree = ast.parse(formula.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two for deep nesting
        raise ValueError(f"{reprlib.repr(formula)} is not a formula such as '-2*sinh(y)'") from None
    level: list[ast.AST] = [tree]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ValueError(f"has over {_MAX_DEPTH} operations within each other")
    return tree


def _term(node: ast.expr) -> _Term:
    match node:
        case ast.Constant(value=int() | float() as value):
            return _number(node, value)
        case ast.Name(id=name) if name in _NAMES:
            return _NAMES[name]
        case ast.UnaryOp(op, operand):
            return _applied(node, _OPERATORS[type(op)], _term(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _applied(node, _OPERATORS[type(op)], _term(left), _term(right))
        case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
            chain = functools.partial(_chain, [_OPERATORS[type(op)] for op in ops])
            return _applied(node, chain, *map(_term, [left, *rights]))
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            function, inputs = _FUNCTIONS[name]
            if len(arguments) != inputs:
                raise _refusal(node, f"{name} takes {inputs} argument{'s' * (inputs > 1)}")
            terms = _clip_terms(arguments) if name == "clip" else map(_term, arguments)
            return _applied(node, function, *terms)
    raise _refusal(
        node, "write arithmetic in y and t, with functions such as exp, sinh, tanh, sign and clip"
    )


def _number(node: ast.expr, value: float) -> float:
    try:
        return float(value)
    except OverflowError:
        raise _refusal(node, "it is not a finite number") from None


def _clip_terms(arguments: list[ast.expr]) -> list[_Term]:
    """A limit of None is no limit."""
    value, *limits = arguments
    return [_term(value)] + [
        widest if isinstance(limit, ast.Constant) and limit.value is None else _term(limit)
        for limit, widest in zip(limits, (-np.inf, np.inf), strict=True)
    ]


def _chain(comparisons: list[Callable[..., Any]], *values: Any) -> Any:
    """Whether all the comparisons of ``a < b < c`` hold."""
    links = (compare(*values[i : i + 2]) for i, compare in enumerate(comparisons))
    return functools.reduce(np.logical_and, links)


def _applied(node: ast.expr, function: Callable[..., Any], *terms: _Term) -> _Term:
    """`function` of `terms`, worked out now if they are numbers. True and False become 1 and 0."""

    def applied(y: Any, t: Any) -> Any:
        values = [term(y, t) if callable(term) else term for term in terms]
        return np.asarray(function(*values), dtype=float)

    numbers = [1.0 if callable(term) else term for term in terms]
    try:
        value = float(function(*numbers))
    except (TypeError, ValueError):
        raise _refusal(node, "it is not defined for real numbers") from None
    if any(map(callable, terms)):
        return applied
    if np.isnan(value) or (np.isinf(value) and np.isfinite(numbers).all()):
        raise _refusal(node, "it is not a finite number")
    return value


def _refusal(node: ast.expr, reason: str) -> ValueError:
    return ValueError(f"cannot use {reprlib.repr(ast.unparse(node))}; {reason}")
