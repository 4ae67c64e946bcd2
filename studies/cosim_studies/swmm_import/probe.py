"""Runs a copy of a SWMM file and records its nodes and links, as means over SWMM's own routing steps."""

import contextlib
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim import Array, RunError
from cosim.extras import require_extra
from cosim_studies.swmm_import.layout import Layout, routing_step
from cosim_units.external.swmm.working_copy import WorkingCopy, engine_name

if TYPE_CHECKING:
    from cosim_units.external.swmm.engine import Engine

_NODE_VALUES = ("depth", "head", "volume", "lateral", "inflow", "flooding")
_LINK_VALUES = ("flow", "depth", "velocity", "volume", "setting")
_SYSTEM_VALUES = 15


class Record:
    """SWMM's binary output, in m, m3 and m3/d. It is read from the disk as needed."""

    def __init__(self, file: Path, layout: Layout) -> None:
        self._data = np.memmap(file, np.uint8, "r")
        catchments, nodes, links, pollutants = (int(count) for count in self._data[12:28].view("<i4"))
        at, _, start, self.rows = (int(value) for value in self._data[-24:-8].view("<i4"))
        names = []
        for _ in range(catchments + nodes + links + pollutants):
            size = int(self._data[at : at + 4].view("<i4")[0])
            names.append(self._data[at + 4 : at + 4 + size].tobytes().decode())
            at += 4 + size
        self.nodes = {name: at for at, name in enumerate(names[catchments:][:nodes])}
        self.links = {name: at for at, name in enumerate(names[catchments + nodes :][:links])}
        self._pollutants = tuple(names[catchments + nodes + links :])
        row = np.dtype(
            [
                ("date", "<f8"),
                ("catchments", "<f4", (catchments, 8 + pollutants)),
                ("nodes", "<f4", (nodes, len(_NODE_VALUES) + pollutants)),
                ("links", "<f4", (links, len(_LINK_VALUES) + pollutants)),
                ("system", "<f4", (_SYSTEM_VALUES,)),
            ]
        )
        self._rows = self._data[start : start + self.rows * row.itemsize].view(row)
        self._scales = {"depth": layout.metre, "head": layout.metre, "volume": layout.metre**3}
        self._scales |= dict.fromkeys(("lateral", "inflow", "flooding", "flow"), layout.flow)

    def node(self, value: str, names: Collection[str]) -> Array:
        """A row for each step and a column for each node."""
        return self._read("nodes", _NODE_VALUES.index(value), [self.nodes[engine_name(name)] for name in names], value)

    def link(self, value: str, names: Collection[str]) -> Array:
        return self._read("links", _LINK_VALUES.index(value), [self.links[engine_name(name)] for name in names], value)

    def concentration(self, pollutant: str, names: Collection[str]) -> Array:
        """At nodes, in the file's own unit."""
        column = len(_NODE_VALUES) + self._pollutants.index(engine_name(pollutant))
        return self._read("nodes", column, [self.nodes[engine_name(name)] for name in names], "")

    def _read(self, owners: str, column: int, which: list[int], value: str) -> Array:
        values: Array = np.array(self._rows[owners][:, which, column], float) * self._scales.get(value, 1.0)
        if not np.isfinite(values).all():
            raise RunError("SWMM's solution is not finite. Give the file a shorter ROUTING_STEP.")
        return values


class Probe:
    """A running simulation, which records a row for each ``step`` seconds."""

    def __init__(self, engine: "Engine", step: int, own_seconds: float, output: Path) -> None:
        self.engine, self.step, self.output = engine, step, output
        self.own_seconds = own_seconds
        """The length of the file's own period."""
        self.processor_seconds = 0.0

    def advance(self, rows: int) -> None:
        began = time.process_time()
        self.engine.stride(rows * self.step)
        self.processor_seconds += time.process_time() - began


@contextlib.contextmanager
def probing(
    copy: WorkingCopy,
    folder: Path,
    step: int,
    longest: int,
    *,
    nodes: Collection[str] | None = None,
    links: Collection[str] | None = None,
) -> Iterator[Probe]:
    """Runs for up to ``longest`` seconds. Afterwards ``output`` is a ``Record`` of these nodes and links, or of all."""
    require_extra("pyswmm", "swmm", "a SWMM file")
    from cosim_units.external.swmm.engine import Engine

    network = copy.network
    copy.options["REPORT_STEP"] = f"{step // 3600}:{step // 60 % 60:02}:{step % 60:02}"
    if routing_step(network) > step:
        copy.options["ROUTING_STEP"] = str(step)
    for entry in network.section("REPORT"):
        copy.lines[entry.index] = ""
    copy.lines += ["[REPORT]", "AVERAGES YES"]
    for key, names in (("NODES", nodes), ("LINKS", links)):
        copy.lines += [f"{key} ALL"] if names is None else [f"{key} {engine_name(name)}" for name in names]
    engine = Engine(network, written := copy.write(folder))
    try:
        start, end = engine.start(longest, record=True)
        yield Probe(engine, step, (end - start).total_seconds(), written.with_suffix(".out"))
    finally:
        engine.close()
