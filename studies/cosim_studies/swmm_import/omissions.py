"""What of a SWMM file's hydrology the fast model leaves out or approximates, in sentences for its user."""

from collections.abc import Mapping

from cosim.errors import listing
from cosim_units.external.swmm.network import Network

_FILES = {
    "RAINFALL": "Rain is read from the gauges' own files, and not from the rainfall interface file",
    "RUNOFF": "Runoff is computed from the rain, and not read from the runoff interface file",
    "RDII": "RDII is computed from the rain, and not read from the RDII interface file",
    "HOTSTART": "Surfaces and soils start dry, and not as in the hot start file",
    "INFLOWS": "The flows of the routing interface file are left out",
}


class Omissions:
    """Sentences, each with the names that it concerns."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, *names: str) -> None:
        self._names.setdefault(sentence, {}).update(dict.fromkeys(names))

    def store(self, store_of: Mapping[str, str], node: str) -> str | None:
        """The store of a node with an inflow. The keys of ``store_of`` are in capitals."""
        if node.upper() not in store_of:
            self.add("Inflows at nodes that belong to no store are left out", node)
        return store_of.get(node.upper())

    def notes(self) -> list[str]:
        return [
            f"{sentence} ({f'{len(names):,}: ' if len(names) > 1 else ''}{listing(names)})."
            if names
            else f"{sentence}."
            for sentence, names in self._names.items()
        ]


def add_unmodelled(network: Network, omitted: Omissions) -> None:
    """The processes and files that the fast model has no counterpart for."""
    if network.option("IGNORE_GROUNDWATER") != "YES":
        for name in network.names("GROUNDWATER"):
            omitted.add("Groundwater is left out, so the base flow of these subcatchments is missing", name)
    for name in network.names("LID_USAGE"):
        omitted.add("LID controls are left out, so these subcatchments run off as if they had none", name)
    for entry in network.section("SUBCATCHMENT"):
        if entry.word(8) and network.option("IGNORE_SNOWMELT") != "YES":
            omitted.add("Snow is left out, so all that falls on these subcatchments is rain", entry.words[0])
    for name in network.routed:
        omitted.add("Water that these outfalls route onto a subcatchment does not come back", name)
    for entry in network.section("FILE"):
        if entry.word(0) == "USE" and entry.word(1) in _FILES:
            omitted.add(_FILES[entry.word(1)], *entry.words[2:3])
    for entry in network.section("ADJUST"):
        if entry.word(0).startswith("RAIN") and not _all_equal(entry.words[1:], 1):
            omitted.add("The monthly adjustment of rainfall is applied to the file's own rain, and to no other")
        elif entry.word(0).startswith("CONDUCT") and not _all_equal(entry.words[1:], 1):
            omitted.add("The monthly adjustment of the soil's conductivity is left out")
        elif entry.word(0) in ("N-PERV", "DSTORE", "INFIL"):
            omitted.add("Monthly patterns of roughness, depression storage and soil are left out", *entry.words[1:2])
    if network.option("IGNORE_RAINFALL") == "YES":
        omitted.add("The file ignores rainfall, so its own rain is taken as dry")


def _all_equal(words: list[str], value: float) -> bool:
    try:
        return all(float(word) == value for word in words)
    except ValueError:
        return False
