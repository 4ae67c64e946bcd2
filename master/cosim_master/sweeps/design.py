"""Which runs a sweep makes: a grid, Latin hypercube samples, seeds, or all three crossed."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim import SECOND, InputError, Quantity
from cosim.clock import parse_duration
from cosim.errors import placed_at
from cosim.parameters import declared_unit
from cosim.quantities import parse_quantity
from cosim.unit import parameters_of
from cosim_master.plan.plan import Plan
from cosim_master.plan.registry import find_type
from cosim_master.scenario.document import parse_value
from cosim_master.scenario.schema import SECTIONS

MOST_RUNS = 100_000
SEED = "run.seed"
Point = dict[str, Any]
"""The settings of one run."""


@dataclass(frozen=True)
class Factor:
    """A key and its listed ``values``, or else the range that it is sampled from."""

    key: str
    values: tuple[Any, ...] = ()
    low: float = 0.0
    high: float = 0.0
    unit: str | None = None
    whole: bool = False
    logarithmic: bool = dataclasses.field(default=False, repr=False)
    """Whether a search spreads its candidates evenly over the logarithm."""

    def at(self, number: float) -> Any:
        """A number of the range as a setting."""
        if self.whole:
            return round(number)
        rounded = float(f"{number:.6g}")
        return rounded if self.unit is None else str(Quantity(rounded, self.unit))

    def at_share(self, share: float) -> float:
        """The number that lies this share of the way through the range."""
        return float(
            self.low * (self.high / self.low) ** share
            if self.logarithmic
            else self.low + share * (self.high - self.low)
        )

    def share_of(self, number: float) -> float:
        scale = math.log if self.logarithmic else float
        return (scale(number) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def present(self, plan: Plan) -> float:
        """What the scenario has for this key, in this factor's unit; NaN if that is no number."""
        value, (name, *keys) = _present(plan.resolved, self.key), self.key.removeprefix("units.").split(".")
        if isinstance(value, int | float) and name in plan.nodes:
            unit = declared_unit(parameters_of(find_type(plan.nodes[name].type)), keys)
            value = f"{value} {unit}" if unit else value
        elif isinstance(value, str):
            with contextlib.suppress(InputError):  # A duration may have several parts, as in "1 d 6 h".
                value = f"{parse_duration(value) / SECOND} s"
        return math.nan if value is None else self.number(value)

    def number(self, value: Any) -> float:
        """A setting as a number in this factor's unit; NaN if it is none."""
        try:
            return parse_quantity(value).to(self.unit)
        except InputError:
            return math.nan


def parse_factor(text: str, resolved: Mapping[str, Any], place: str = "--vary ") -> Factor:
    """``KEY=A,B,C``, ``KEY=LOW..HIGH`` or ``KEY=LOW..HIGH:COUNT``. A key that now holds an integer gets integers."""
    key, _, written = (part.strip() for part in text.partition("="))
    with placed_at(f"{place}{key}"):
        if not written:
            raise InputError("has no values", 'Write KEY=A,B,C or KEY=LOW..HIGH, such as "tank.volume=1000..5000 m3".')
        low, dots, rest = written.partition("..")
        if dots and low[:1] in set("0123456789+-.") and not rest.startswith(("/", "\\")):
            return _ranged(key, low, rest, type(_present(resolved, key)) is int)
        listed = parse_value(written) if written.startswith("[") else [parse_value(part) for part in written.split(",")]
        if not isinstance(listed, list) or not listed:
            raise InputError("is not a list", "Write A,B,C, or a TOML list.")
        return _listed(key, listed)


def design(factors: Sequence[Factor], samples: int | None, seed: int) -> list[Point]:
    """Every combination of the listed values, with every sample of the ranges."""
    listed, ranged = [f for f in factors if f.values], [f for f in factors if not f.values]
    if len({factor.key for factor in factors}) < len(factors):
        raise InputError("a key is varied twice", "Give each once.", place="--vary")
    if not factors:
        raise InputError("nothing varies", "Add --vary KEY=A,B,C or --seeds N.")
    if bool(ranged) != (samples is not None):
        mend = "Give --samples N with LOW..HIGH, or write LOW..HIGH:COUNT for a grid."
        raise InputError("ranges and samples go together", mend, place="--samples")
    if (count := math.prod(len(factor.values) for factor in listed) * (samples or 1)) > MOST_RUNS:
        raise InputError(f"this makes {count:,} runs", f"The limit is {MOST_RUNS:,}.")
    sampled: list[Point] = [{}]
    if samples is not None:
        from scipy.stats import qmc

        shares = qmc.LatinHypercube(len(ranged), rng=np.random.default_rng(seed)).random(samples)
        # Half a step beyond each end gives every integer an equal share.
        sampled = [
            {
                f.key: f.at(f.low - f.whole / 2 + share * (f.high - f.low + f.whole))
                for f, share in zip(ranged, row, strict=True)
            }
            for row in shares
        ]
    grid = [
        dict(zip((f.key for f in listed), row, strict=True)) for row in itertools.product(*(f.values for f in listed))
    ]
    return [sample | point for sample in sampled for point in grid]


def _ranged(key: str, first: str, rest: str, whole: bool) -> Factor:
    last, colon, count = rest.partition(":")
    low, high = parse_quantity(first), parse_quantity(last)
    unit = high.unit or low.unit
    factor = Factor(key, (), low.to(unit), high.to(unit), unit, whole and unit is None)
    if not -math.inf < factor.low < factor.high < math.inf:
        raise InputError("the range is empty or endless", "Give the lower end first.")
    if not colon:
        return factor
    if not (count.strip().isdecimal() and 2 <= int(count) <= MOST_RUNS):
        raise InputError(f"'{count}' is not a number of values", f"Give 2 to {MOST_RUNS:,}.")
    values = dict.fromkeys(factor.at(number) for number in np.linspace(factor.low, factor.high, int(count)))
    return Factor(key, tuple(values), unit=unit)


def _listed(key: str, values: list[Any]) -> Factor:
    """In ``1000,2000 m3`` the unit goes for every number."""
    try:
        unit = next((quantity.unit for quantity in map(parse_quantity, values) if quantity.unit), None)
    except InputError:
        unit = None
    return Factor(
        key, tuple(f"{value} {unit}" if unit and not isinstance(value, str) else value for value in values), unit=unit
    )


def _present(resolved: Mapping[str, Any], key: str) -> Any:
    here: Any = resolved if key.partition(".")[0] in SECTIONS else resolved["units"]
    for part in key.split("."):
        if isinstance(here, list):
            named = {str(item["name"]): item for item in here if isinstance(item, Mapping) and "name" in item}
            here = named | {str(number): item for number, item in enumerate(here, start=1)}
        here = here.get(part) if isinstance(here, Mapping) else None
    return here
