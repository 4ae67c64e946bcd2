"""The nodes and links of a SWMM file, in metres."""

import dataclasses
import math

from cosim_units.external.swmm.network import FLOW_UNITS, Entry, Network
from cosim_units.external.swmm.network import number as number_in

FOOT = 0.3048
_NODES = {"JUNC": "junction", "DIVIDER": "divider", "STORAGE": "storage", "OUTFALL": "outfall"}
_LINKS = ("conduit", "pump", "orifice", "weir", "outlet")


@dataclasses.dataclass(frozen=True)
class Node:
    """``ponds`` is true where water over the rim waits there and comes back."""

    name: str
    kind: str
    invert: float
    ponds: bool
    entry: Entry


@dataclasses.dataclass(frozen=True)
class Link:
    """``length`` is 0 for all but conduits. ``height`` is that of the cross-section, whose line is ``section``."""

    name: str
    kind: str
    source: str
    target: str
    length: float
    height: float
    entry: Entry
    section: Entry | None


class Layout:
    """Of a file that SWMM has accepted. Names are spelt as where they are defined, since SWMM ignores their case."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.metre, self.flow = 1.0 if network.is_metric else FOOT, FLOW_UNITS[network.flow_units]
        ponding = network.ponding_nodes()
        self.nodes: dict[str, Node] = {}
        for section, kind in _NODES.items():
            for entry in network.section(section):
                name = entry.words[0]
                self.nodes[name] = Node(name, kind, number(entry, 1) * self.metre, name in ponding, entry)
        self.node_named = {name.upper(): name for name in self.nodes}
        sections = {entry.word(0): entry for entry in network.section("XSECT")}
        self.links: dict[str, Link] = {}
        for kind in _LINKS:
            for entry in network.section(kind.upper()):
                line = sections.get(entry.word(0))
                source, target = (self.node_named[entry.word(place)] for place in (1, 2))
                length = number(entry, 3) * self.metre if kind == "conduit" else 0.0
                height = number(line, 2) * self.metre if line else 0.0
                self.links[entry.words[0]] = Link(entry.words[0], kind, source, target, length, height, entry, line)
        self.link_named = {name.upper(): name for name in self.links}
        self.outfalls = network.outfalls

    def returns(self) -> dict[str, str]:
        """For each outfall that is routed onto a subcatchment, the node that its water then reaches."""
        drains = {entry.word(0): entry.word(2) for entry in self.network.section("SUBCATCHMENT")}
        routed = {name.upper(): onto.upper() for name, onto in self.network.routed.items()}
        found = {}
        for outfall, surface in routed.items():
            for _ in drains:
                place = drains.get(surface, "")
                if place in self.node_named and place not in routed:
                    found[self.node_named[outfall]] = self.node_named[place]
                    break
                surface = routed.get(place, place)
        return found

    def curve(self, name: str) -> tuple[str, list[tuple[float, float]]]:
        """A curve's type in capitals, and its points in the file's units."""
        words = [
            word for entry in self.network.section("CURVE") if entry.word(0) == name.upper() for word in entry.words[1:]
        ]
        values = [value for word in words if not math.isnan(value := as_number(word))]
        return (words[0].upper() if words else ""), list(zip(values[::2], values[1::2], strict=False))


def as_number(word: str) -> float:
    """NaN if it is none."""
    try:
        return float(word)
    except ValueError:
        return math.nan


def number(entry: Entry, place: int) -> float:
    """0 if the line has none there."""
    return number_in(entry.word(place))


def seconds(text: str) -> float:
    """Of SWMM's ``hh:mm:ss``, ``hh:mm`` or decimal hours."""
    return sum(as_number(part) * size for part, size in zip(text.split(":"), (3600, 60, 1), strict=False))


def routing_step(network: Network) -> float:
    """In seconds."""
    text = network.option("ROUTING_STEP") or "20"
    return seconds(text) if ":" in text else as_number(text)
