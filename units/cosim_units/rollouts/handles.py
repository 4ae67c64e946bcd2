"""The settings that a plan may choose from, and the search among them."""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from cosim import InputError
from cosim.errors import placed_at
from cosim.quantities import check_unit, parse_quantity
from cosim_units.control.rule_table import RELEASE
from cosim_units.rollouts.parameters import MOST_CHOICES, Setting

Candidate = tuple[int, ...]
"""The number of a choice for each handle."""


class Handles:
    """Each command takes the first physical unit that is written for it."""

    def __init__(self, written: Mapping[str, list[Setting | dict[str, Setting]]]) -> None:
        self.units: dict[str, str | None] = {}
        self.choices: list[list[dict[str, float]]] = []
        for name, choices in written.items():
            with placed_at(f"handles.{name}"):
                tables = [choice if isinstance(choice, dict) else {name: choice} for choice in choices]
                self._add_commands(tables)
                self.choices.append([{key: self._number(key, table[key]) for key in tables[0]} for table in tables])

    def _add_commands(self, tables: list[dict[str, Setting]]) -> None:
        if not 1 <= len(tables) <= MOST_CHOICES:
            raise InputError(f"has {len(tables)} choices", f"Give 1 to {MOST_CHOICES}.")
        if not tables[0] or any(table.keys() != tables[0].keys() for table in tables):
            raise InputError("its choices name different commands, or none", "Give each the same ones.")
        for command in tables[0]:
            if command in self.units or not re.fullmatch(r"\w+", command):
                raise InputError(f"'{command}' cannot name a command", "Use a plain word that no other handle has.")
            self.units[command] = None

    def _number(self, command: str, written: Setting) -> float:
        if written == RELEASE:
            return math.nan
        quantity = parse_quantity(written)
        if not math.isfinite(quantity.value):
            raise InputError(f"{quantity} is not a finite number", f"Give a finite one, or '{RELEASE}'.")
        if quantity.unit:
            check_unit(quantity.unit)
        self.units[command] = self.units[command] or quantity.unit
        return quantity.to(self.units[command])

    def values(self, command: str) -> list[float]:
        return [choice[command] for choices in self.choices for choice in choices if command in choice]

    def settings(self, candidate: Candidate) -> dict[str, float]:
        pairs = zip(self.choices, candidate, strict=True)
        return {command: value for choices, number in pairs for command, value in choices[number].items()}

    def nearest(self, settings: Mapping[str, float]) -> Candidate:
        def distance(command: str, value: float) -> float:
            if math.isnan(value) or math.isnan(settings[command]):
                return float(math.isnan(value) != math.isnan(settings[command]))
            return abs(value - settings[command]) / (float(np.nanmax(np.abs(self.values(command)))) or 1.0)

        totals = ([sum(distance(*item) for item in choice.items()) for choice in choices] for choices in self.choices)
        return tuple(int(np.argmin(total)) for total in totals)

    def search(self, start: Candidate, cost_of: Callable[[Candidate], float], rounds: int) -> Candidate:
        """Try the neighbours in each handle, and then the best of them together. ``cost_of`` must remember."""
        best = start
        for _ in range(rounds):
            lines = [
                [
                    (*best[:at], number, *best[at + 1 :])
                    for number in (own, own - 1, own + 1)
                    if 0 <= number < len(choices)
                ]
                for at, (own, choices) in enumerate(zip(best, self.choices, strict=True))
            ]
            winners = [min(line, key=cost_of) for line in lines]
            together = tuple(winner[at] for at, winner in enumerate(winners))
            if best == (best := min([best, *winners, together], key=cost_of)):
                break
        return best

    def in_words(self, settings: Mapping[str, float]) -> str:
        return ", ".join(
            f"{name} released" if math.isnan(value) else f"{name} {value:,.6g} {self.units[name] or ''}".rstrip()
            for name, value in settings.items()
        )
