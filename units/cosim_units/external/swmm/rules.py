"""The rules in a file's [CONTROLS]."""

from collections.abc import Iterator
from dataclasses import dataclass

from cosim_units.external.swmm.network import Entry, Network, number

STARTUP, SHUTOFF = 5, 6
"""Places of the start and stop depths in a pump's line."""


@dataclass(frozen=True)
class Rule:
    """One rule. Each entry keeps its first word (IF, AND, OR, THEN or ELSE), and an action's link is its word 2.

    OR binds more tightly than AND. Of two actions on one link the higher priority wins, and else the earlier rule.
    """

    name: str
    line: int
    """Counts from 1."""
    conditions: tuple[Entry, ...]
    then: tuple[Entry, ...]
    otherwise: tuple[Entry, ...]
    priority: float
    entries: tuple[Entry, ...]
    """All of its lines."""


def rules(network: Network) -> list[Rule]:
    """In the file's order. Named variables and expressions belong to no rule."""
    groups: list[list[Entry]] = []
    for entry in network.section("CONTROL"):
        if entry.word(0) == "RULE":
            groups.append([])
        if groups and entry.word(0) not in ("VARIABLE", "EXPRESSION"):
            groups[-1].append(entry)
    return [_rule(entries) for entries in groups]


def overriders(network: Network, link: str) -> Iterator[str]:
    """What in the file also sets ``link``."""
    for rule in rules(network):
        if any(action.word(2) == link.upper() for action in rule.then + rule.otherwise):
            yield f"the rule {rule.name} (line {rule.line})"
    for pump in network.section("PUMP"):
        if pump.words[0] == link and any(word.strip("0.+-") for word in pump.words[STARTUP : SHUTOFF + 1]):
            yield f"its start and stop depths (line {pump.index + 1})"


def _rule(entries: list[Entry]) -> Rule:
    parts: dict[str, list[Entry]] = {"IF": [], "THEN": [], "ELSE": [], "PRIORITY": []}
    head, part = entries[0], parts["IF"]
    for entry in entries[1:]:
        part = parts.get(entry.word(0), part)
        part.append(entry)
    priority = number(parts["PRIORITY"][0].word(1)) if parts["PRIORITY"] else 0.0
    conditions, then, otherwise = (tuple(parts[keyword]) for keyword in ("IF", "THEN", "ELSE"))
    return Rule(" ".join(head.words[1:2]), head.index + 1, conditions, then, otherwise, priority, tuple(entries))
