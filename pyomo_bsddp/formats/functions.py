"""MathOptFormat's functions as Pyomo expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MinExpression, SumExpression

from .document import Item

MAX_DEPTH = 100  # Pyomo reads an expression by recursion
MAX_REUSE = 1000  # nodes that share nodes can stand for an expression of exponential size

_UNARY: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10", "floor", "ceil")},
    **{
        prefix + name + suffix: getattr(pyo, prefix + name + suffix)
        for name in ("sin", "cos", "tan")
        for prefix in ("", "a")
        for suffix in ("", "h")
    },
    "abs": abs,
    "abs2": lambda x: x**2,
    "cbrt": lambda x: x ** (1 / 3),
    "inv": lambda x: 1 / x,
    "exp2": lambda x: pyo.exp(math.log(2) * x),
    "expm1": lambda x: pyo.exp(x) - 1,
    "log2": lambda x: pyo.log(x) / math.log(2),
    "log1p": lambda x: pyo.log(1 + x),
}
_BINARY = {
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}
# Each operator, and its number of arguments: None is one or more.
_OPERATORS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (function, 1) for name, function in _UNARY.items()},
    **{name: (function, 2) for name, function in _BINARY.items()},
    "+": (lambda *terms: _total(terms), None),
    "-": (lambda first, *others: first - pyo.quicksum(others) if others else -first, None),
    "*": (lambda *factors: math.prod(factors), None),
    "min": (lambda *args: min(args) if all(map(is_number, args)) else MinExpression(args), None),
    "max": (lambda *args: max(args) if all(map(is_number, args)) else MaxExpression(args), None),
    "ifelse": (pyo.Expr_if, 3),
}


def kind_of(item: Item) -> Item:
    """The type of a function, a set or an expression, which MathOptFormat 0.4 called its head."""
    return item["head" if "head" in item and "type" not in item else "type"]


def is_number(value: Any) -> bool:
    return isinstance(value, float | int)


def checked(expression: Any, place: Item) -> Any:
    """The same expression, once it is known to be numeric, finite and not too deep."""
    _refuse_comparisons([expression], place)
    level = [expression]
    for _ in range(MAX_DEPTH + 1):
        if not all(math.isfinite(node) for node in level if is_number(node)):
            raise place.error("this expression is not finite.")
        level = [arg for node in level for arg in getattr(node, "args", ())]
        if not level:
            return expression
    raise place.error(f"this expression nests deeper than the limit of {MAX_DEPTH}.")


def _refuse_comparisons(values: list[Any], place: Item) -> None:
    if not all(is_number(value) or value.is_numeric_type() for value in values):
        raise place.error("expected a number, but found a comparison. Only ifelse takes one, as its first.")


class Functions:
    """Reads the functions of one subproblem, and notes the variables that they use."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self.symbols = symbols
        self.used: set[str] = set()

    def variable(self, name: Item) -> Any:
        symbol = name.among(self.symbols, "a variable of this subproblem")
        self.used.add(name.value)
        return symbol

    def lone_variable(self, function: Item) -> Item | None:
        """The name of the variable, if the function is nothing more."""
        key = {"Variable": "name", "SingleVariable": "variable"}.get(kind_of(function).text())
        return None if key is None else function[key]

    def scalar(self, function: Item) -> Any:
        if (name := self.lone_variable(function)) is not None:
            return self.variable(name)
        kind = kind_of(function)
        if kind.value == "ScalarAffineFunction":
            return self._polynomial(function["constant"], function["terms"], [])
        if kind.value == "ScalarQuadraticFunction":
            return self._polynomial(
                function["constant"], function["affine_terms"], function["quadratic_terms"]
            )
        if kind.value == "ScalarNonlinearFunction":
            return _ExpressionGraph(self, function).root(function["root"])
        raise kind.unknown(kind.value, [], "a supported scalar function")

    def vector(self, function: Item) -> list[Any]:
        kind = kind_of(function)
        if kind.text() == "VectorOfVariables":
            return [self.variable(name) for name in function["variables"]]
        if kind.value == "VectorAffineFunction":
            return self._polynomials(function["constants"], function["terms"], [])
        if kind.value == "VectorQuadraticFunction":
            return self._polynomials(
                function["constants"], function["affine_terms"], function["quadratic_terms"]
            )
        if kind.value == "VectorNonlinearFunction":
            graph = _ExpressionGraph(self, function)
            return [graph.root(row) for row in function["rows"]]
        raise kind.unknown(kind.value, [], "a supported vector function")

    def _polynomial(self, constant: Item, affine: Iterable[Item], quadratic: Iterable[Item]) -> Any:
        terms = [
            factor * self.variable(term["variable"]) for factor, term in self._nonzero(affine, "variable")
        ]
        for factor, term in self._nonzero(quadratic, "variable_1", "variable_2"):
            one, other = self.variable(term["variable_1"]), self.variable(term["variable_2"])
            terms.append(factor / 2 * one**2 if one is other else factor * one * other)
        return pyo.quicksum([*terms, constant.number()])

    def _nonzero(self, terms: Iterable[Item], *keys: str) -> Iterable[tuple[float, Item]]:
        for term in terms:
            if coefficient := term["coefficient"].number():
                yield coefficient, term
            else:
                for key in keys:
                    term[key].among(self.symbols, "a variable of this subproblem")

    def _polynomials(self, constants: Item, affine: Iterable[Item], quadratic: Iterable[Item]) -> list[Any]:
        rows: list[tuple[list[Item], list[Item]]] = [([], []) for _ in constants]
        for degree, terms in enumerate([affine, quadratic]):
            for term in terms:
                rows[term["output_index"].integer(1, len(rows)) - 1][degree].append(term["scalar_term"])
        return [self._polynomial(constant, *row) for constant, row in zip(constants, rows, strict=True)]


class _ExpressionGraph:
    """The expressions of a nonlinear function. Each comes with its size, shared nodes written out."""

    def __init__(self, functions: Functions, function: Item) -> None:
        self._functions = functions
        self._nodes = list(function.get("node_list", []))
        self._known: dict[int, tuple[Any, int]] = {}
        self._written = 0
        for position in range(len(self._nodes)):  # in order, so that a long chain needs no recursion
            self._node(position, 0)

    def root(self, item: Item) -> Any:
        return checked(self._expression(item, 0)[0], item)

    def _node(self, position: int, depth: int) -> tuple[Any, int]:
        if position not in self._known:
            self._known[position] = self._expression(self._nodes[position], depth + 1)
        return self._known[position]

    def _expression(self, item: Item, depth: int) -> tuple[Any, int]:
        if depth > MAX_DEPTH:
            raise item.error(f"this expression refers to itself, or nests past the limit of {MAX_DEPTH}.")
        self._written += 1
        if isinstance(item.value, float | str):
            return item.number() if is_number(item.value) else self._functions.variable(item), 1
        kind = kind_of(item)
        if kind.text() == "real":
            return item["value"].number(), 1
        if kind.value == "variable":
            return self._functions.variable(item["name"]), 1
        if kind.value == "node":
            return self._node(item["index"].integer(1, len(self._nodes)) - 1, depth)
        function, count = kind.among(_OPERATORS, "a supported operator")
        args = [self._expression(arg, depth + 1) for arg in item["args"]]
        if len(args) != (count or max(len(args), 1)):
            raise item.error(f"{kind.value} takes {count or 'one or more'} argument(s), not {len(args)}.")
        numeric = args[1:] if kind.value == "ifelse" else args
        _refuse_comparisons([value for value, _ in numeric], item)
        size = 1 + sum(size for _, size in args)
        if size > MAX_REUSE * self._written:
            raise item.error(f"shared nodes make this expression over {MAX_REUSE} times as large as written.")
        return _apply(function, [value for value, _ in args], item), size


def _total(terms: tuple[Any, ...]) -> Any:
    """The longest sum is extended, not copied, or a chain of sums would take quadratic time."""
    lengths = [term.nargs() if type(term) in (SumExpression, LinearExpression) else 0 for term in terms]
    longest = lengths.index(max(lengths))
    others = terms[:longest] + terms[longest + 1 :]
    return sum(others, terms[longest]) if any(lengths) else pyo.quicksum(terms)


def _apply(function: Callable[..., Any], args: list[Any], place: Item) -> Any:
    try:
        result = function(*args)
        if isinstance(result, complex) or (is_number(result) and not math.isfinite(result)):
            raise ArithmeticError("the result is not a finite real number")
    except (ArithmeticError, TypeError, ValueError, PyomoException) as error:
        raise place.error(f"this operation has no value ({error}).") from None
    return result
