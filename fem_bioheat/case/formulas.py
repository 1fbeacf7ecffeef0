"""Formulas: parsed against a list of allowed syntax, and evaluated by walking the tree. Nothing reaches `eval`."""

import ast
import math
import operator
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fem_bioheat.errors import suggest
from fem_bioheat.limits import FORMULA_DEPTH, FORMULA_LENGTH

VARIABLES = ("x", "y", "z", "r", "t", "T", "damage")

# The operations of NumPy or of UFL, under the names of NUMPY below. A condition is the number 0 or 1.
# One that has "of_time" is given each part that jumps in time alone, as a Formula, to evaluate as it sees fit.
type Backend = Mapping[str, Callable[..., Any]]

_CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs")
_ARITY = {**dict.fromkeys(_UNARY, 1), "ln": 1, "erf": 1, "floor": 1, "where": 3}
_ARITY |= dict.fromkeys(("atan2", "min", "max", "mod"), 2)
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}

NUMPY: Backend = {
    **{name: getattr(np, name) for name in (*_UNARY, "atan2", "where", "floor")},
    **{name: lambda a, b, name=name: 1.0 * getattr(operator, name)(a, b) for name in _COMPARISONS.values()},
    "number": np.float64,
    "ln": np.log,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "min": np.minimum,
    "max": np.maximum,
}


@dataclass(frozen=True)
class Formula:
    """An expression of x, y, z and r in metres, t in seconds, T in °C, and damage."""

    formula: str

    def __post_init__(self) -> None:
        with np.errstate(all="ignore"):  # walking the tree once is what checks it
            _Evaluator(NUMPY, dict.fromkeys(VARIABLES, np.float64(1)))(self.tree)

    @cached_property
    def tree(self) -> ast.expr:
        """The syntax tree."""
        if len(self.formula) > FORMULA_LENGTH.value:
            raise ValueError(
                f"is longer than {FORMULA_LENGTH.value} characters. Use a table, or {FORMULA_LENGTH.remedy}"
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(self.formula.replace("^", "**").split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError('is not a formula. Write one as in "0.333 * (1 + 0.015 * (T - 37))"') from None
        level: list[ast.AST] = [tree]
        depth = 0
        while level := [child for node in level for child in ast.iter_child_nodes(node)]:
            if (depth := depth + 1) >= FORMULA_DEPTH.value:
                raise ValueError(
                    f"is nested more than {FORMULA_DEPTH.value} deep. Use a table, or {FORMULA_DEPTH.remedy}"
                )
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 10 * depth))  # for the walks over it, here and in UFL
        return tree

    @cached_property
    def variables(self) -> frozenset[str]:
        return variables_in(self.tree)

    def evaluate(self, variables: Mapping[str, Any], backend: Backend = NUMPY) -> Any:
        """The value at `variables`: numbers or arrays with NumPy's backend, or an expression with UFL's."""
        with np.errstate(all="ignore"):
            return _Evaluator(backend, variables)(self.tree)


def variables_in(tree: ast.expr) -> frozenset[str]:
    """The variables that a part of a formula's tree uses."""
    return frozenset(node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in VARIABLES)


def stepwise_parts(tree: ast.expr) -> Iterator[ast.expr]:
    """Expressions that are constant but for jumps, and that jump wherever this part of a formula does."""
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=left, ops=ops, comparators=rest):
                yield from (ast.Compare(a, [op], [b]) for a, op, b in zip([left, *rest], ops, rest, strict=False))
            case ast.Call(func=ast.Name(id="floor")):
                yield node
            case ast.BinOp(left=a, op=ast.Mod(), right=b) | ast.Call(func=ast.Name(id="mod"), args=[a, b]):
                yield ast.Call(ast.Name("floor"), [ast.BinOp(a, ast.Div(), b)], [])


@dataclass
class _Evaluator:
    """Evaluates a syntax tree with a backend's operations. Raises ValueError for syntax that is not allowed."""

    backend: Backend
    variables: Mapping[str, Any]

    def __call__(self, node: ast.expr) -> Any:
        if "of_time" in self.backend and variables_in(node) == {"t"} and any(stepwise_parts(node)):
            return self.backend["of_time"](Formula(ast.unparse(node)))
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and abs(value) < 1e300:
                return self.backend["number"](value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self(operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self(operand)
            case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int() as power)) if power < 10:
                return self(base) ** power  # a literal, which compiles to products
            case ast.BinOp(left=base, op=ast.Pow(), right=exponent):
                return self(base) ** self(exponent)
            case ast.BinOp(left=left, op=ast.Mod(), right=right):
                return self._call("mod", [left, right])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self(left), self(right))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
                sides = [self(side) for side in (left, *rest)]
                tests = (self.backend[_COMPARISONS[type(op)]](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(operator.mul, tests)
            case ast.BoolOp(op=op, values=values):
                truths = (self.backend["where"](self(value), 1.0, 0.0) for value in values)
                return reduce(self.backend["min" if isinstance(op, ast.And) else "max"], truths)
            case ast.IfExp(test=test, body=then, orelse=otherwise):
                return self.backend["where"](self(test), self(then), self(otherwise))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments)
        raise ValueError(
            f'holds "{ast.unparse(node)[:40]}", which a formula cannot use. '
            'Use numbers, + - * / ** %, < <= > >=, "a if condition else b" and functions such as exp'
        )

    def _name(self, name: str) -> Any:
        if name in _CONSTANTS:
            return self.backend["number"](_CONSTANTS[name])
        if name not in self.variables:
            raise ValueError(f'uses "{name}", which is not a variable. {suggest(name, [*VARIABLES, *_CONSTANTS])}')
        return self.variables[name]

    def _call(self, name: str, arguments: list[ast.expr]) -> Any:
        if name not in _ARITY:
            raise ValueError(f'calls "{name}", which is not a known function. {suggest(name, _ARITY)}')
        if name in ("min", "max") and len(arguments) > 2:
            return reduce(self.backend[name], map(self, arguments))
        if len(arguments) != _ARITY[name]:
            raise ValueError(f"gives {name} {len(arguments)} arguments. It takes {_ARITY[name]}")
        if name == "mod":  # by way of floor, so that the two jump at exactly the same places
            value, period = map(self, arguments)
            return value - period * self.backend["floor"](value / period)
        return self.backend[name](*map(self, arguments))
