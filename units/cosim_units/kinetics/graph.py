"""All of a model's arithmetic as one graph, in which equal subexpressions are one node."""

import enum
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim import InputError

MOST_NODES = 5000
TINY = 1e-290
"""A smaller divisor counts as zero, since its reciprocal could overflow."""


class Level(enum.IntEnum):
    """The most changeable thing that a node depends on."""

    NUMBER = 0
    PARAMETER = 1
    TEMPERATURE = 2
    STATE = 3


class Node(NamedTuple):
    """An operation on earlier nodes. A leaf is a ``number`` or a ``name``, which ``leaf`` holds."""

    operation: str
    operands: tuple[int, ...] = ()
    leaf: float | str = 0.0


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "reciprocal": lambda x: np.where(abs(x) < TINY, 0.0, np.divide(1.0, x)),
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "if_less": lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
}


class Graph:
    """A node is known by its index. Operands come before their users, so nothing here needs recursion."""

    def __init__(self, most: int = MOST_NODES) -> None:
        self.nodes: list[Node] = []
        self.levels: list[Level] = []
        self._known: dict[Node, int] = {}
        self._most = most
        self.zero, self.one = self.number(0.0), self.number(1.0)

    @property
    def is_full(self) -> bool:
        return len(self.nodes) >= self._most

    def copy(self, most: int) -> "Graph":
        other = Graph(most)
        other.nodes, other.levels, other._known = list(self.nodes), list(self.levels), dict(self._known)
        return other

    def number(self, value: float) -> int:
        return self._add(Node("number", leaf=float(value)), Level.NUMBER)

    def name(self, name: str, level: Level) -> int:
        return self._add(Node("name", leaf=name), level)

    def apply(self, operation: str, *operands: int) -> int:
        level = max(self.levels[operand] for operand in operands)
        if level == Level.NUMBER:
            with np.errstate(all="ignore"):
                return self.number(_OPERATIONS[operation](*(np.float64(self.nodes[at].leaf) for at in operands)))
        return self._add(Node(operation, operands), level)

    def add(self, a: int, b: int) -> int:
        return a if b == self.zero else b if a == self.zero else self.apply("add", *sorted((a, b)))

    def subtract(self, a: int, b: int) -> int:
        return a if b == self.zero else self.apply("subtract", a, b)

    def multiply(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return self.zero
        return a if b == self.one else b if a == self.one else self.apply("multiply", *sorted((a, b)))

    def divide(self, a: int, b: int) -> int:
        """x / 0 is 0 where the divisor follows the state: published rates are 0 / 0 in an empty tank."""
        if self.levels[b] == Level.STATE:
            return self.multiply(a, self.apply("reciprocal", b))
        if self.levels[a] == Level.STATE:
            return self.multiply(a, self.apply("divide", self.one, b))
        return self.apply("divide", a, b)

    def power(self, base: int, exponent: int) -> int:
        if self.nodes[exponent] in (Node("number", leaf=float(whole)) for whole in (1, 2, 3, 4)):
            result = base
            for _ in range(int(self.nodes[exponent].leaf) - 1):
                result = self.multiply(result, base)
            return result
        return self.apply("power", base, exponent)

    def _add(self, node: Node, level: Level) -> int:
        if node not in self._known:
            if self.is_full:
                raise InputError(f"the model has more than {self._most:,} operations", "Simplify it.")
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
            self.levels.append(level)
        return self._known[node]

    def needed_for(self, results: Iterable[int]) -> list[int]:
        """These nodes and all that they use, in order."""
        needed = set(results)
        for at in range(max(needed, default=0), -1, -1):
            if at in needed:
                needed.update(self.nodes[at].operands)
        return sorted(needed)

    def names_in(self, results: Iterable[int]) -> list[str]:
        return [str(self.nodes[at].leaf) for at in self.needed_for(results) if self.nodes[at].operation == "name"]

    def evaluate(self, results: Iterable[int], named: Mapping[str, Any]) -> dict[int, Any]:
        """The values of these nodes, by NumPy. The names may be numbers or arrays."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for at in self.needed_for(results):
                operation, operands, leaf = self.nodes[at]
                if operands:
                    values[at] = _OPERATIONS[operation](*(values[operand] for operand in operands))
                else:
                    values[at] = np.float64(named[str(leaf)] if operation == "name" else leaf)
        return values

    def replace(self, result: int, old: int, new: int) -> int:
        """The node that is ``result`` with ``new`` in place of ``old``."""
        changed = {old: new}
        for at in self.needed_for([result]):
            operation, operands, _ = self.nodes[at]
            if any(operand in changed for operand in operands):
                changed[at] = self.apply(operation, *(changed.get(operand, operand) for operand in operands))
        return changed.get(result, result)

    def derivatives(self, results: list[int], by: int) -> list[int]:
        """The derivative of each result by the node ``by``."""
        slopes = {by: self.one}
        for at in self.needed_for(results):
            if any(operand in slopes for operand in self.nodes[at].operands):
                slopes[at] = self._chain(at, [slopes.get(operand, self.zero) for operand in self.nodes[at].operands])
        return [slopes.get(result, self.zero) for result in results]

    def _chain(self, at: int, inner: list[int]) -> int:
        operation, operands, _ = self.nodes[at]
        a, b, da, db = operands[0], operands[-1], inner[0], inner[-1]
        match operation:
            case "add":
                return self.add(da, db)
            case "subtract":
                return self.subtract(da, db)
            case "multiply":
                return self.add(self.multiply(da, b), self.multiply(a, db))
            case "reciprocal":
                return self.multiply(self.multiply(self.subtract(self.zero, da), at), at)
            case "power":
                by_base = self.divide(self.multiply(b, da), a)
                logarithm = self.apply("if_less", self.zero, a, self.apply("log", a), self.zero)
                return self.multiply(at, self.add(by_base, self.multiply(db, logarithm)))
            case "exp":
                return self.multiply(at, da)
            case "log":
                return self.divide(da, a)
            case "sqrt":
                return self.divide(da, self.add(at, at))
        return self.apply("if_less", *operands[:2], *inner[2:])
