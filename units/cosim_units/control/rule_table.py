"""The parameters of a rule, and how its conditions are read. They are parsed, never run as code."""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Iterator
from typing import Annotated

from cosim import InputError, Param, Parameters, Problem, Quantity
from cosim.errors import suggest
from cosim.quantities import check_unit, parse_quantity

RELEASE = "release"
"""As a command: no value, which leaves an optional input to its unit's own loop."""
_NAME = r"[^\W\d]\w*"
_COMPARISON = re.compile(rf"({_NAME})\s*(<=|>=|<|>|≤|≥)\s*([^<>=≤≥]+)")


class Curve(Parameters, frozen=True, kw_only=True):
    """An output that follows an input: straight between the points, and level beyond the first and the last."""

    input: Annotated[str, Param("Name of the input.")]
    points: Annotated[list[tuple[Quantity | str, Quantity | str]], Param("Pairs of input and output, inputs rising.")]


class Case(Parameters, frozen=True, kw_only=True):
    """One line of a rule."""

    when: Annotated[str, Param('Comparisons joined by "and", such as "level < 4 m and inflow > storm".')]
    then: Annotated[Quantity | str | Curve, Param("The output: a quantity, a setting's name, a curve, or `release`.")]


class RuleParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``rule``."""

    cases: Annotated[list[Case], Param("The first case that holds sets the output.")] = []
    otherwise: Annotated[Quantity | str | Curve, Param("The output when no case holds.")]
    settings: Annotated[
        dict[str, Quantity], Param("Named thresholds and outputs, which `--set` and events can change.", tunable=True)
    ] = {}
    hysteresis: Annotated[
        dict[str, Quantity],
        Param("By input: how far it must go back past a threshold before a true comparison turns false.", tunable=True),
    ] = {}

    def problems(self) -> Iterator[Problem]:
        return iter(RuleTable(self).problems)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """One comparison of the case numbered ``case``, in its input's unit."""

    case: int
    input: str
    operator: str
    threshold: float


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What a case puts out. A constant has no input and one point."""

    input: str | None
    points: list[tuple[float, float]]


class RuleTable:
    """A rule in plain numbers. Each port takes the first physical unit written for it, unless ``units`` fixes it."""

    def __init__(self, parameters: RuleParameters, units: dict[str, str | None] | None = None) -> None:
        self.settings = parameters.settings
        self.units: dict[str, str | None] = dict(units or {"out": None})
        self.problems: list[Problem] = []
        self.comparisons: list[Comparison] = []
        self.outcomes: list[Outcome] = []
        self.hysteresis: dict[str, float] = {}
        self._used: set[str] = set()
        for number, case in enumerate(parameters.cases):
            with self._placed(f"cases[{number + 1}].when"):
                self._read_condition(number, case.when)
            with self._placed(f"cases[{number + 1}].then"):
                self._read_outcome(case.then)
        with self._placed("otherwise"):
            self._read_outcome(parameters.otherwise)
        if self.problems:
            return
        for name, width in parameters.hysteresis.items():
            with self._placed(f"hysteresis.{name}"):
                self._read_hysteresis(name, width)
        for name in self.settings:
            if name not in self._used:
                self.problems.append(Problem(f"settings.{name}", "is used nowhere", suggest(name, sorted(self._used))))

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.units if name != "out"]

    @contextlib.contextmanager
    def _placed(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += [problem.under(place) for problem in error.problems]

    def _read_condition(self, case: int, text: str) -> None:
        words = " ".join(text.split())
        if re.search(r" or ", words, re.IGNORECASE):
            raise InputError("a condition cannot hold 'or'", "Write one case for each alternative.")
        for part in re.split(r" and ", words, flags=re.IGNORECASE):
            if not (match := _COMPARISON.fullmatch(part)):
                mend = 'Write an input\'s name, one of < <= > >=, and a quantity or a setting, such as "level < 4 m".'
                raise InputError(f"{part!r:.60} is not a comparison", mend)
            name, operator = self._input(match[1]), {"≤": "<=", "≥": ">="}.get(match[2], match[2])
            self.comparisons.append(Comparison(case, name, operator, self._number(match[3], name)))

    def _read_outcome(self, written: Quantity | str | Curve) -> None:
        if written == RELEASE and RELEASE not in self.settings:
            self.outcomes.append(Outcome(None, [(0.0, math.nan)]))
            return
        if not isinstance(written, Curve):
            self.outcomes.append(Outcome(None, [(0.0, self._number(written, "out"))]))
            return
        name = self._input(written.input)
        points = [(self._number(x, name), self._number(y, "out")) for x, y in written.points]
        if len(points) < 2 or any(left[0] >= right[0] for left, right in itertools.pairwise(points)):
            raise InputError("is not a curve", "Give two points or more, with rising inputs.", place="points")
        self.outcomes.append(Outcome(name, points))

    def _read_hysteresis(self, name: str, width: Quantity) -> None:
        compared = dict.fromkeys(comparison.input for comparison in self.comparisons)
        if name not in compared:
            raise InputError("no condition compares this input", suggest(name, compared))
        if not 0 <= width.value < math.inf:
            raise InputError(f"{width} is out of range", "Give a finite width of at least 0.")
        self.hysteresis[name] = self._in_unit_of(name, width, difference=True)

    def _input(self, name: str) -> str:
        if name == "out" or name in self.settings or not re.fullmatch(_NAME, name):
            raise InputError(
                f"'{name}' cannot name an input", "Use a plain word that is not 'out' or a setting's name."
            )
        self.units.setdefault(name, None)
        return name

    def _number(self, written: Quantity | str, port: str) -> float:
        if isinstance(written, str) and re.fullmatch(_NAME, written):
            if written not in self.settings:
                raise InputError(f"'{written}' is not one of the settings", suggest(written, self.settings))
            self._used.add(written)
            written = self.settings[written]
        quantity = parse_quantity(written)
        if not math.isfinite(quantity.value):
            raise InputError(f"{quantity} is not a finite number", "Give a finite one.")
        return self._in_unit_of(port, quantity)

    def _in_unit_of(self, port: str, quantity: Quantity, difference: bool = False) -> float:
        if quantity.unit:
            check_unit(quantity.unit)
        self.units[port] = self.units[port] or quantity.unit
        return quantity.to(self.units[port], difference=difference)
