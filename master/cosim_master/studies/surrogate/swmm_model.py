"""Runs a temporary copy of a SWMM file, and reads its network and its series in our units."""

import contextlib
import dataclasses
import datetime
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cosim import SECOND, Array, InputError, RunError
from cosim.errors import suggest
from cosim_master.studies.surrogate.reference import count_steps

Reading: TypeAlias = Callable[[], float]

FOOT = 0.3048
_GALLON = 3.785411784e-3
_FLOW_UNITS = {"CMS": 86400.0, "LPS": 86.4, "MLD": 1e3, "CFS": 86400 * FOOT**3, "GPM": 1440 * _GALLON}
_FLOW_UNITS["MGD"] = 1e6 * _GALLON
_OWN_INFLOWS = ("INFLOWS", "DWF", "RDII", "FILES")
_WORD = re.compile(r'"[^"]*"|\S+')
_LARGEST = 200 * 2**20


@dataclasses.dataclass(frozen=True)
class Link:
    """``length`` is 0 for all but conduits, and ``weir_height`` for all but weirs. Both are in m."""

    name: str
    source: str
    target: str
    length: float
    weir_height: float


class SwmmModel:
    """An open simulation. Flows are in m3/d, volumes in m3 and depths in m, whatever the file's units."""

    def __init__(self, file: Path, simulation: Any, sections: dict[str, list[list[str]]]) -> None:
        import pyswmm

        self.file, self._simulation = file, simulation
        self._flow = _FLOW_UNITS[simulation.flow_units]
        self._metre = FOOT if simulation.system_units == "US" else 1.0
        self._nodes = {node.nodeid: node for node in pyswmm.Nodes(simulation)}
        self._links = {link.linkid: link for link in pyswmm.Links(simulation)}
        lengths = {words[0]: words[3] for words in sections.get("CONDUITS", [])}
        heights = {words[0]: words[2] for words in sections.get("XSECTIONS", []) if len(words) > 2}
        self.links = {
            name: Link(
                name,
                *link.connections[:2],
                length=float(lengths.get(name, 0)) * self._metre,
                weir_height=float(heights[name]) * self._metre if link.is_weir() else 0.0,
            )
            for name, link in self._links.items()
        }
        self.nodes = list(self._nodes)
        self.outfalls = {name for name, node in self._nodes.items() if node.is_outfall()}
        self.pollutants = {words[0]: words[1].upper() for words in sections.get("POLLUTANTS", [])}
        self.seconds = 0.0

    def lateral_inflow(self, node: str) -> Reading:
        return self._reading(self._nodes[node], "lateral_inflow", self._flow)

    def flow(self, link: str) -> Reading:
        return self._reading(self._links[link], "flow", self._flow)

    def depth(self, link: str) -> Reading:
        return self._reading(self._links[link], "depth", self._metre)

    def volume(self, link: str) -> Reading:
        return self._reading(self._links[link], "volume", self._metre**3)

    def stored(self, node: str) -> Reading:
        found = self._nodes[node]
        return self._reading(found, "volume", self._metre**3) if found.is_storage() else lambda: 0.0

    def concentration(self, node: str, pollutant: str) -> Reading:
        if pollutant not in self.pollutants:
            cause = f"{self.file.name} has no pollutant '{pollutant}'"
            raise InputError(cause, suggest(pollutant, self.pollutants), place="tracer")
        found, scale = self._nodes[node], 1e-3 if self.pollutants[pollutant] == "UG/L" else 1.0
        return lambda: float(scale * found.pollut_quality[pollutant])

    @staticmethod
    def _reading(item: Any, attribute: str, scale: float) -> Reading:
        return lambda: float(scale * getattr(item, attribute))

    def feed(self, node: str, flow: float) -> None:
        self._nodes[node].generated_inflow(max(flow, 0.0) / self._flow)

    def raise_weir(self, link: Link, metres: float) -> None:
        self._links[link.name].target_setting = 1.0 - min(max(metres / link.weir_height, 0.0), 1.0)

    def means(
        self,
        readings: Sequence[Reading],
        step: int,
        rows: int | None = None,
        before_step: Callable[[int], None] | None = None,
    ) -> Array:
        """Run for ``rows`` steps, or to the file's end. Returns (reading, row): the mean of each step's two ends."""
        if step % SECOND:
            raise InputError("SWMM needs a whole number of seconds", 'Give a step such as "5 min".', place="step")
        simulation = self._simulation
        rows = rows or count_steps(int((simulation.end_time - simulation.start_time).total_seconds()) * SECOND, step)
        # pyswmm does not yield the step that reaches the end.
        simulation.end_time = simulation.start_time + datetime.timedelta(seconds=(rows + 2) * (step // SECOND))
        samples = np.empty((rows + 1, len(readings)))
        try:
            simulation.start()
            simulation.step_advance(step // SECOND)
            for row in range(rows):
                if before_step:
                    before_step(row)
                started = time.process_time()
                next(simulation)
                self.seconds += time.process_time() - started
                samples[row + 1] = [reading() for reading in readings]
        except Exception as error:  # pyswmm raises the plain class.
            raise RunError(f"SWMM failed on {self.file}: {str(error).strip()}") from error
        if not np.isfinite(samples[1:]).all():
            raise RunError(f"SWMM's solution of {self.file} is not finite. Give it a shorter ROUTING_STEP.")
        samples[0] = samples[1]
        return np.ascontiguousarray((samples[1:] + samples[:-1]).T / 2)

    def last_link(self, name: str | None) -> Link:
        """The link ``name``, or the only one that enters an outfall."""
        if name is not None:
            if name not in self.links:
                raise InputError(f"{self.file.name} has no link '{name}'", suggest(name, self.links), place="to")
            return self.links[name]
        ends = [link.name for link in self.links.values() if link.target in self.outfalls]
        if len(ends) != 1:
            cause = f"{self.file.name} has {len(ends)} links into outfalls"
            raise InputError(cause, f"Name the last link. {suggest('', ends or self.links)}", place="to")
        return self.links[ends[0]]

    def routes_to(self, last: Link) -> dict[str, tuple[float, Link]]:
        """Each node that drains through ``last``, with its shortest distance to the end and the link to take."""
        feeding: dict[str, list[Link]] = {}
        for link in self.links.values():
            feeding.setdefault(link.target, []).append(link)
        routes, waiting = {last.source: (last.length, last)}, [last.source]
        while waiting:
            node = waiting.pop(0)
            for link in feeding.get(node, []):
                distance = routes[node][0] + link.length
                if link.source != last.target and (link.source not in routes or distance < routes[link.source][0]):
                    routes[link.source] = (distance, link)
                    waiting.append(link.source)
        return routes

    def path(self, first: str | None, last: str | None) -> list[Link]:
        """The links from the node ``first``, or else from the farthest node, to the link ``last``."""
        end = self.last_link(last)
        routes = self.routes_to(end)
        if first is not None and first not in routes:
            raise InputError(f"no node '{first}' drains through {end.name}", suggest(first, routes), place="from")
        path = [routes[first or max(routes, key=lambda node: routes[node][0])][1]]
        while path[-1] != end:
            path.append(routes[path[-1].target][1])
        if not any(link.length for link in path):
            raise InputError(f"no conduit leads to {end.name}", "Name another link.", place="to")
        return path


@contextlib.contextmanager
def open_model(file: Path, *, own_inflows: bool = True, uncontrolled: bool = False) -> Iterator[SwmmModel]:
    """Without ``own_inflows``, the copy has no rain, inflow or hot start. An ``uncontrolled`` one has no rules."""
    try:
        import pyswmm
    except ImportError:
        raise InputError("a SWMM file needs the extra 'swmm'", 'Run: pip install "uws-cosim[swmm]"') from None
    dropped = (() if own_inflows else _OWN_INFLOWS) + (("CONTROLS",) if uncontrolled else ())
    text, sections = _copy(file, dropped)
    text += "\n[OPTIONS]\nTHREADS 1\n" + ("" if own_inflows else "IGNORE_RAINFALL YES\nIGNORE_QUALITY YES\n")
    with tempfile.TemporaryDirectory(prefix="cosim-swmm-") as folder:
        copy = Path(folder, "model.inp")
        copy.write_text(text, encoding="utf-8")
        try:
            simulation = pyswmm.Simulation(str(copy))
        except Exception as error:  # pyswmm raises the plain class, and keeps the cause in its report.
            report = copy.with_suffix(".rpt")
            lines = report.read_text(errors="replace").splitlines() if report.exists() else []
            cause = " ".join([line.strip() for line in lines if "ERROR" in line][:5]) or str(error).strip()
            raise InputError(f"SWMM refuses it: {cause}", "Mend it in SWMM.", file=str(file)) from None
        with simulation:
            yield SwmmModel(file, simulation, sections)


def _copy(file: Path, dropped: Sequence[str]) -> tuple[str, dict[str, list[list[str]]]]:
    """The text for a copy in another folder, line for line, and the words of each section's lines."""
    try:
        if file.stat().st_size > _LARGEST:
            raise InputError(f"is larger than {_LARGEST >> 20} MB", "Move its series to files.", file=str(file))
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", "Check the path.", file=str(file)) from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    lines, section = [], ""
    sections: dict[str, list[list[str]]] = {}
    for line in re.split(r"\r\n|\r|\n", text):
        words = _WORD.findall(line.partition(";")[0])
        upper = [word.upper() for word in words]
        if words and words[0].startswith("["):
            section = upper[0].strip("[]")
        elif section in dropped or (section == "FILES" and upper[:1] == ["SAVE"]):
            line = ""
        elif words:
            sections.setdefault(section, []).append([word.strip('"') for word in words])
            at = {"FILES": 2, "TIMESERIES": 2, "RAINGAGES": 5, "TEMPERATURE": 1}.get(section, len(words))
            if at < len(words) and (section == "FILES" or upper[at - 1] == "FILE"):
                named = file.absolute().parent / words[at].strip('"').replace("\\", "/")
                line = " ".join([*words[:at], f'"{named}"', *words[at + 1 :]])
        lines.append(line)
    if not sections.keys() & {"JUNCTIONS", "STORAGE", "CONDUITS"}:
        raise InputError("has no SWMM network", "Give a SWMM 5 input file with conduits.", file=str(file))
    return "\n".join(lines), sections
