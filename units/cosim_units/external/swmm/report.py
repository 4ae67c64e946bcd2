"""SWMM's errors, told in the terms of the user's file."""

import re

from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.working_copy import data_file, engine_name

_MOST_ERRORS, _LONGEST_LINE = 10, 200
_DEFINED_IN = {
    "node|outfall|divider|storage unit": ("JUNC", "DIVIDER", "STORAGE", "OUTFALL"),
    "link|conduit|pump|regulator": ("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET"),
    "subcatchment": ("SUBCATCHMENT",),
    "gage": ("RAINGAGE",),
    "series": ("TIMESERIES",),
    "curve": ("CURVE",),
    "hydrograph": ("HYDROGRAPH",),
    "aquifer": ("AQUIFER",),
}
"""The words before a name in an error, and the sections that define such an object."""


def errors_in(report: str, network: Network) -> list[str]:
    """Each error in the text of a report, with the number and the text of its line where that can be told."""
    found = re.findall(r"^ *(ERROR .*)(?:(?<=:)\n(.*))?", report, re.MULTILINE)[:_MOST_ERRORS]
    return [" ".join(_placed(error.strip(), quoted, network).split()) for error, quoted in found]


def _placed(error: str, quoted: str, network: Network) -> str:
    def text(index: int) -> str:
        return (network.lines[index] if index < len(network.lines) else quoted).strip()[:_LONGEST_LINE]

    if stated := re.search(r" at line (\d+) of (\[|input file)", error):
        return f"{error} {text(int(stated[1]) - 1)}"
    for entry, place, _ in network.files_read():
        error, count = re.subn(rf"\S*{data_file(entry)}\b", entry.words[place].replace("\\", r"\\"), error)
        if count:
            return f"{error} {quoted} (line {entry.index + 1}: {text(entry.index)})"
    for kinds, sections in _DEFINED_IN.items():
        named = {name.upper() for name in re.findall(rf"(?=(?:{kinds}) ([^ ]+))", error, re.IGNORECASE)}
        named |= {name[:-1] for name in named if name.endswith((".", ","))}
        for entry in (entry for start in sections for entry in network.section(start)):
            if engine_name(entry.word(0)) in named:
                return f"{error} {quoted} (line {entry.index + 1}: {text(entry.index)})"
    return f"{error} {quoted}"
