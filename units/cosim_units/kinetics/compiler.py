"""Compiles a model's graph to machine code, through LLVM. No text of the file reaches it, only numbers and operations.

The code is one function, which ``calls`` wraps. Parameters and coefficients are read from an array, so other values
need no new code. Nothing is reordered or fused, so the results do not depend on the processor's vector units.
"""

import functools
import struct
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from cosim import Array
from cosim_units.kinetics.graph import MOST_NODES, TINY, Graph, Level
from cosim_units.kinetics.model import Equations, Model
from cosim_units.kinetics.schema import TEMPERATURE

WARM, REACT, REACT_WITH_SLOPES = range(3)
"""The function's first argument. The others are the addresses of ``_ARRAYS``."""
_ARRAYS = ("constants", "state", "inputs", "rates", "change", "slopes")
_MOST_OPTIMIZED = 7000
"""Lines of assembly, over three times those of ASM2d. Optimizing more would take seconds."""
_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"exp": "exp", "log": "log", "sqrt": "sqrt", "power": "pow", "abs": "fabs"}


class Compiled(NamedTuple):
    """``address`` is valid in this process alone, so it belongs in no saved state.

    Each reactor needs its own copy of ``constants``, and must ``calls.warm`` it before the first use.
    """

    address: int
    constants: Array


class _Program(NamedTuple):
    address: int
    entries: tuple[tuple[int, int], ...]
    """The places in the matrix of the coefficients among the constants, which follow T and the parameters."""
    size: int


def compiled(model: Model) -> Compiled:
    program = _program(model.equations)
    given = [model.file.reference_temperature, *model.values.values(), *(model.matrix[at] for at in program.entries)]
    return Compiled(program.address, np.array(given + [0.0] * (program.size - len(given))))


@functools.lru_cache(maxsize=32)
def _program(equations: Equations) -> _Program:
    graph, file = equations.graph.copy(8 * MOST_NODES), equations.file
    rates, entries = list(equations.rates.values()), []
    given = [equations.names[TEMPERATURE], *(graph.name(name, Level.PARAMETER) for name in file.parameters)]
    change, slopes = [], []
    for column, component in enumerate(file.components):
        total = graph.zero
        for row, coefficients in enumerate(equations.coefficients.values()):
            coefficient = coefficients.get(component, graph.zero)
            if not isinstance(coefficient, int) or graph.levels[coefficient] > Level.NUMBER:
                coefficient = graph.name(f"{row} {column}", Level.PARAMETER)
                given.append(coefficient)
                entries.append((row, column))
            if coefficient == graph.number(-1.0):
                total = graph.subtract(total, rates[row])
            else:
                total = graph.add(total, graph.multiply(coefficient, rates[row]))
        change.append(total)
        slopes += graph.derivatives([total], equations.names[component])

    speeds = [graph.apply("abs", slope) for slope in slopes if slope != graph.zero] or [graph.zero]
    while len(speeds) > 1:  # In pairs, which the processor adds side by side.
        speeds = [functools.reduce(graph.add, speeds[at : at + 2]) for at in range(0, len(speeds), 2)]

    # All that the state does not affect is worked out once for each temperature.
    results = [*rates, *change, *slopes, *speeds]
    needed = graph.needed_for(results)
    used = [
        *results,
        *(at for user in needed if graph.levels[user] == Level.STATE for at in graph.nodes[user].operands),
    ]
    derived = sorted({at for at in used if Level.NUMBER < graph.levels[at] < Level.STATE}.difference(given))
    places = {at: ("constants", index) for index, at in enumerate(given)}
    warming = _Body(graph, places, "warm").store("constants", derived, len(given))
    places |= {at: ("constants", index) for index, at in enumerate(derived, len(given))}
    for array, names in (("state", file.components), ("inputs", file.inputs)):
        places |= {equations.names[name]: (array, index) for index, name in enumerate(names)}
    plain, full = (_Body(graph, places, label).store("rates", rates).store("change", change) for label in "ab")
    address = _machine_code(_module(warming, plain, full.store("slopes", slopes).give(speeds[0])))[0]
    return _Program(address, tuple(entries), len(given) + len(derived))


class _Body:
    """One branch of the function, as LLVM's assembly. ``places`` has the nodes that are read from an array."""

    def __init__(self, graph: Graph, places: Mapping[int, tuple[str, int]], label: str) -> None:
        self.graph, self.places, self.label = graph, dict(places), label
        self.lines: list[str] = []
        self.result = "0"
        self.values: dict[int, str] = {}

    def store(self, array: str, nodes: Iterable[int], first: int = 0) -> "_Body":
        for index, node in enumerate(nodes, first):
            self._compute(node)
            self.lines.append(f"store double {self.values[node]}, double* {self._element(array, index)}")
        return self

    def give(self, node: int) -> "_Body":
        """Return the bits of a node's value."""
        self._compute(node)
        self.result = self._emit(f"bitcast double {self.values[node]} to i64")
        return self

    def _compute(self, result: int) -> None:
        waiting = [result]
        while waiting:
            at = waiting[-1]
            operands = () if at in self.places else self.graph.nodes[at].operands
            if missing := [operand for operand in operands if operand not in self.values]:
                waiting += missing
            elif waiting.pop() not in self.values:
                self.values[at] = self._value(at, [self.values[operand] for operand in operands])

    def _value(self, at: int, operands: list[str]) -> str:
        operation, zero = self.graph.nodes[at].operation, _number(0.0)
        if at in self.places:
            value = self._emit(f"load double, double* {self._element(*self.places[at])}")
            return self._if_less(value, zero, zero, value) if self.places[at][0] == "state" else value
        if operation == "number":
            return _number(float(self.graph.nodes[at].leaf))
        if operation in _INSTRUCTIONS:
            return self._emit(f"{_INSTRUCTIONS[operation]} double {', '.join(operands)}")
        if operation in _INTRINSICS:
            return self._call(_INTRINSICS[operation], *operands)
        if operation == "reciprocal":
            reciprocal = self._emit(f"fdiv double 1.0, {operands[0]}")
            return self._if_less(self._call("fabs", *operands), _number(TINY), zero, reciprocal)
        return self._if_less(*operands)

    def _if_less(self, a: str, b: str, then: str, otherwise: str) -> str:
        return self._emit(f"select i1 {self._emit(f'fcmp olt double {a}, {b}')}, double {then}, double {otherwise}")

    def _call(self, function: str, *operands: str) -> str:
        return self._emit(f"call double @llvm.{function}.f64({', '.join(f'double {one}' for one in operands)})")

    def _element(self, array: str, index: int) -> str:
        return self._emit(f"getelementptr double, double* %{array}, i64 {index}")

    def _emit(self, instruction: str) -> str:
        name = f"%{self.label}{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name


def _number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def _module(*bodies: _Body) -> str:
    """The bodies are in the order of the first argument's values."""
    lines = [f"declare double @llvm.{name}.f64(double)" for name in ("exp", "log", "sqrt", "fabs")]
    lines.append("declare double @llvm.pow.f64(double, double)")
    lines.append(f"define i64 @model(i64 %job, {', '.join(f'i64 %{name}.at' for name in _ARRAYS)}) nounwind {{")
    lines += [f"%{name} = inttoptr i64 %{name}.at to double*" for name in _ARRAYS]
    cases = " ".join(f"i64 {job}, label %job{job}" for job in range(1, len(bodies)))
    lines.append(f"switch i64 %job, label %job0 [{cases}]")
    for job, body in enumerate(bodies):
        lines += [f"job{job}:", *body.lines, f"ret i64 {body.result}"]
    return "\n".join([*lines, "}"])


@functools.cache
def _machine_code(assembly: str) -> tuple[int, Any]:
    """The address, and the engine that owns it. It is never freed, since a unit may still hold the address."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    try:
        processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform.
        processor = "", ""
    machine = target.create_target_machine(*processor, opt=2 * (assembly.count("\n") < _MOST_OPTIMIZED), jit=True)
    module = llvm.parse_assembly(assembly, llvm.create_context())
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine.get_function_address("model"), engine
