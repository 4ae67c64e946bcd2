"""Turns an expression into nodes of a graph. The text is parsed, and never run."""

import ast
import functools
import math
import warnings
from collections.abc import Mapping

from cosim import InputError
from cosim.errors import suggest
from cosim_units.kinetics.graph import Graph

LONGEST, DEEPEST = 1000, 50
FUNCTIONS = {"monod": 2, "inhibition": 2, "min": 2, "max": 2, "exp": 1, "log": 1, "sqrt": 1}
"""With the number of their arguments. monod(S, K) is S / (K + S), and inhibition(S, K) is K / (K + S)."""
_SYNTAX = f"Use numbers with a decimal point, names, + - * / ^, round brackets, and {', '.join(FUNCTIONS)}."
_SPLIT = "Give parts of it a name under [terms]."
_AS_PRINTED = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "#": "?"})


def add_expression(graph: Graph, written: float | str, names: Mapping[str, int], used: set[str]) -> int:
    """The node for ``written``, in which ``names`` may appear. Those that do are added to ``used``."""
    text = str(written)
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST} characters", _SPLIT)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.translate(_AS_PRINTED).split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        if text.count("(") == text.count(")") > DEEPEST:
            raise InputError(f"is nested more than {DEEPEST} deep", _SPLIT) from None
        raise InputError(f"cannot read {text!r:.60}", _SYNTAX) from None

    def node_of(part: ast.expr, depth: int) -> int:
        if depth > DEEPEST:
            raise InputError(f"is nested more than {DEEPEST} deep", _SPLIT)
        inner = functools.partial(node_of, depth=depth + 1)
        match part:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return graph.number(value if value < 1e308 else math.inf)
            case ast.Name(id=name):
                if name not in names:
                    raise InputError(f"'{name}' is an unknown name", suggest(name, names))
                used.add(name)
                return names[name]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return graph.subtract(graph.zero, inner(operand)) if isinstance(sign, ast.USub) else inner(operand)
            case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](graph, inner(left), inner(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _call(graph, name, [inner(argument) for argument in arguments])
        raise InputError(f"{text!r:.60} is not plain arithmetic", _SYNTAX)

    return node_of(tree, 0)


_OPERATORS = {
    ast.Add: Graph.add,
    ast.Sub: Graph.subtract,
    ast.Mult: Graph.multiply,
    ast.Div: Graph.divide,
    ast.Pow: Graph.power,
}


def _call(graph: Graph, name: str, arguments: list[int]) -> int:
    if name not in FUNCTIONS:
        raise InputError(f"'{name}' is not a function", f"{suggest(name, FUNCTIONS)} A product needs its *.")
    if len(arguments) != FUNCTIONS[name]:
        raise InputError(f"{name} has {len(arguments)} arguments", f"Give {FUNCTIONS[name]}.")
    a, b = arguments[0], arguments[-1]
    if name in ("monod", "inhibition"):
        return graph.divide(a if name == "monod" else b, graph.add(a, b))
    if name in ("min", "max"):
        return graph.apply("if_less", a, b, *((a, b) if name == "min" else (b, a)))
    return graph.apply(name, a)
