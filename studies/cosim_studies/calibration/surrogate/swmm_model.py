"""Runs a temporary copy of a SWMM file, and reads its network and its series in our units."""

import contextlib
import dataclasses
import datetime
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cosim import SECOND, Array, InputError, RunError
from cosim.errors import suggest
from cosim.extras import require_extra
from cosim_studies.calibration.surrogate.reference import count_steps
from cosim_units.external.swmm.network import FLOW_UNITS, Network
from cosim_units.external.swmm.working_copy import WorkingCopy, scratch_folder

Reading: TypeAlias = Callable[[], float]

FOOT = 0.3048
_OWN_INFLOWS = ("INFLOW", "DWF", "RDII", "FILE")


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

    def __init__(self, network: Network, simulation: Any) -> None:
        import pyswmm

        self.file, self._simulation = network.file, simulation
        self._flow = FLOW_UNITS[network.flow_units]
        self._metre = 1.0 if network.is_metric else FOOT
        self._nodes = {node.nodeid: node for node in pyswmm.Nodes(simulation)}
        self._links = {link.linkid: link for link in pyswmm.Links(simulation)}
        lengths = {entry.words[0]: entry.word(3) for entry in network.section("CONDUIT")}
        heights = {entry.word(0): entry.word(2) for entry in network.section("XSECT")}
        self.links = {
            name: Link(
                name,
                source=link.inlet_node,
                target=link.outlet_node,
                length=float(lengths.get(name, 0)) * self._metre,
                weir_height=float(heights[name.upper()]) * self._metre if link.is_weir() else 0.0,
            )
            for name, link in self._links.items()
        }
        self.nodes = list(self._nodes)
        self.outfalls = {name for name, node in self._nodes.items() if node.is_outfall()}
        self.pollutants = network.pollutants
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
def open_model(file: Path, *, own_inflows: bool = True, free_weirs: bool = False) -> Iterator[SwmmModel]:
    """Without ``own_inflows``, the copy has no rain, inflow or hot start. No rule sets ``free_weirs``."""
    require_extra("pyswmm", "swmm", "a SWMM file")
    import pyswmm

    network = Network(file)
    copy = WorkingCopy(network)
    copy.free(network.names("WEIR") if free_weirs else ())
    if not own_inflows:
        copy.options |= {"IGNORE_RAINFALL": "YES", "IGNORE_QUALITY": "YES"}
    for entry, _, named in network.files_read():
        if not named.is_file():
            raise InputError(
                f"there is no file {named}", "Check the path.", place=f"line {entry.index + 1}", file=str(file)
            )
    with scratch_folder() as folder:
        written = copy.write(Path(folder))
        if not own_inflows:
            dropped = {entry.index for section in _OWN_INFLOWS for entry in network.section(section)}
            lines = written.read_text(encoding="utf-8").split("\n")
            written.write_text("\n".join(line * (at not in dropped) for at, line in enumerate(lines)), encoding="utf-8")
        try:
            simulation = pyswmm.Simulation(str(written))
        except Exception as error:  # pyswmm raises the plain class, and keeps the cause in its report.
            report = written.with_suffix(".rpt")
            lines = report.read_text(errors="replace").splitlines() if report.exists() else []
            cause = " ".join([line.strip() for line in lines if "ERROR" in line][:5]) or str(error).strip()
            raise InputError(f"SWMM refuses it: {cause}", "Mend it in SWMM.", file=str(file)) from None
        with simulation:
            yield SwmmModel(network, simulation)
