"""Arithmetic on signals with physical units. The text is parsed into NumPy calls from a fixed list, and never run."""

import ast
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cosim import InputError
from cosim.errors import suggest
from cosim.quantities import Dimension, base_form, parse_quantity

LONGEST, DEEPEST = 2000, 100
Values: TypeAlias = Mapping[str, Any]
NONE: Dimension = ()
_ALIKE: dict[type, Any] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mod: np.mod}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_NUMBERS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tanh": np.tanh, "floor": np.floor}
FUNCTIONS = ("min", "max", "abs", "sqrt", *_OF_NUMBERS)
_SYNTAX = f"Use + - * / % ^, comparisons, and, or, not, A if CONDITION else B, and {', '.join(FUNCTIONS)}."


class Term(NamedTuple):
    """A part of an expression, in SI units. A plain 0 has no dimension of its own, and fits any."""

    value: Callable[[Values], Any]
    dimension: Dimension | None


def parse(text: str) -> ast.expr:
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST} characters", "Split it over several formulas.")
    try:
        return ast.parse(" ".join(text.replace("^", "**").replace("#", "?").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        mend = f"{_SYNTAX} Put a number with a unit in quotes: flow - '20 L/s'."
        raise InputError(f"cannot read {text!r:.60}", mend) from None


def names_in(tree: ast.expr) -> list[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return sorted({node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called})


def signal(name: str, unit: str | None) -> Term:
    scale, offset, dimension = base_form(unit)
    return Term(lambda values: values[name] * scale + offset, dimension)


def constant(written: object) -> Term:
    quantity = parse_quantity(written)
    scale, offset, dimension = base_form(quantity.unit)
    number = np.float64(quantity.value * scale + offset)
    return Term(lambda _: number, None if quantity.unit is None and not number else dimension)


def term_of(node: ast.expr, named: Mapping[str, Term], depth: int = 0) -> Term:
    if depth > DEEPEST:
        raise InputError(f"has more than {DEEPEST} operations in a row", "Split it over several formulas.")
    part = functools.partial(term_of, named=named, depth=depth + 1)
    match node:
        case ast.Constant(value=int() | float() | str() as written):
            return constant(written)
        case ast.Name(id=name):
            return named[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _alike(node, np.negative if isinstance(sign, ast.USub) else np.positive, part(operand))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return _applied(lambda value: 1.0 * (value == 0), NONE, part(operand))
        case ast.BinOp(op=ast.Mult() | ast.Div() as operator, left=left, right=right):
            first, second, times = part(left), part(right), isinstance(operator, ast.Mult)
            dimension = _product(first.dimension, second.dimension, 1 if times else -1)
            return _applied(np.multiply if times else np.divide, dimension, first, second)
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            return _power(node, part(left), part(right), fixed=not names_in(right))
        case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _ALIKE:
            return _alike(node, _ALIKE[type(operator)], part(left), part(right))
        case ast.BoolOp(op=operator, values=operands):
            join = np.logical_and if isinstance(operator, ast.And) else np.logical_or
            return _applied(lambda *values: 1.0 * functools.reduce(join, values), NONE, *map(part, operands))
        case ast.Compare(left=left, ops=signs, comparators=others) if all(type(s) in _COMPARISONS for s in signs):
            compare = functools.partial(_compare, [_COMPARISONS[type(sign)] for sign in signs])
            return Term(_alike(node, compare, *map(part, [left, *others])).value, NONE)
        case ast.IfExp(test=test, body=body, orelse=other):
            choices = part(body), part(other)
            return _applied(np.where, _common(node, *choices), part(test), *choices)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(node, name, [part(argument) for argument in arguments])
    mend = "Link a signal to a plain name, and use that." if isinstance(node, ast.Attribute) else _SYNTAX
    raise InputError(f"{ast.unparse(node)!r:.60} is not arithmetic", mend)


def _call(node: ast.expr, name: str, terms: list[Term]) -> Term:
    if name not in FUNCTIONS:
        raise InputError(f"'{name}' is not a function", suggest(name, FUNCTIONS))
    if name in ("min", "max") and len(terms) > 1:
        pick = np.minimum if name == "min" else np.maximum
        return _alike(node, lambda *values: functools.reduce(pick, values), *terms)
    if name in ("min", "max") or len(terms) != 1:
        raise InputError(f"{name} has {len(terms)} arguments", "Give min and max two or more, and the others one.")
    if name == "sqrt":
        return _applied(np.sqrt, _product(NONE, terms[0].dimension, 0.5), *terms)
    return _alike(node, np.abs, *terms) if name == "abs" else _applied(_OF_NUMBERS[name], _plain(node, *terms), *terms)


def _power(node: ast.expr, base: Term, exponent: Term, fixed: bool) -> Term:
    _plain(node, exponent)
    dimension = _product(NONE, base.dimension, float(exponent.value({}))) if fixed else _plain(node, base)
    return _applied(np.power, dimension, base, exponent)


def _compare(comparisons: list[Any], *values: Any) -> Any:
    # Without their last bits, which a change of unit disturbs, '1 m3/h' and '24 m3/d' are equal.
    rounded = [np.ldexp(np.round(fraction * 2.0**40), power - 40) for fraction, power in map(np.frexp, values)]
    pairs = zip(comparisons, rounded, rounded[1:], strict=False)
    return 1.0 * functools.reduce(np.logical_and, (compare(left, right) for compare, left, right in pairs))


def _applied(function: Callable[..., Any], dimension: Dimension | None, *terms: Term) -> Term:
    return Term(lambda values: function(*(term.value(values) for term in terms)), dimension)


def _alike(node: ast.expr, function: Callable[..., Any], *terms: Term) -> Term:
    return _applied(function, _common(node, *terms), *terms)


def _common(node: ast.expr, *terms: Term) -> Dimension | None:
    dimensions = list(dict.fromkeys(term.dimension for term in terms if term.dimension is not None))
    if len(dimensions) > 1:
        cause = f"{ast.unparse(node)!r:.60} mixes {' with '.join(map(in_words, dimensions))}"
        raise InputError(cause, "Give each number its unit, in quotes: flow - '20 L/s'.")
    return dimensions[0] if dimensions else None


def _plain(node: ast.expr, term: Term) -> Dimension:
    if term.dimension:
        cause = f"{ast.unparse(node)!r:.60} needs a plain number, not {in_words(term.dimension)}"
        raise InputError(cause, "Divide by a quantity of that unit, such as level / '1 m'.")
    return NONE


def _product(first: Dimension | None, second: Dimension | None, power: float) -> Dimension | None:
    if first is None or second is None:
        return None
    powers = dict(first)
    for base, exponent in second:
        powers[base] = round(powers.get(base, 0.0) + power * exponent, 9)
    return tuple(sorted((base, exponent) for base, exponent in powers.items() if exponent))


def in_words(dimension: Dimension) -> str:
    return " ".join(base if power == 1 else f"{base}^{power:g}" for base, power in dimension) or "a plain number"
