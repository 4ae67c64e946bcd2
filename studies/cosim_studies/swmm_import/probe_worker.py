"""Probes one storm, in a process of its own, since a process can hold one SWMM. It prints each row that it reaches."""

import sys
from pathlib import Path

import msgspec
import numpy as np

from cosim import InputError, RunError
from cosim_studies.swmm_import.layout import Layout, number
from cosim_studies.swmm_import.probe import probing
from cosim_studies.swmm_import.series import period
from cosim_studies.swmm_import.storms import ROWS_AN_HOUR, STEP, Storm
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.working_copy import WorkingCopy

RECORD_STEP = 60
DRAINED = 0.05
"""A probe ends when this share of the storm's water is left in the network, and what comes in has ebbed as far."""
_SETTINGS = (0.0, 0.1, 0.25, 0.5, 1.0, 1.0)


class Job(msgspec.Struct):
    file: str
    storm: Storm
    steered: list[str]


class Totals(msgspec.Struct):
    """SWMM's own sums, in m3."""

    output: str = ""
    outfalls: dict[str, float] = {}
    flooded: dict[str, float] = {}
    causes: dict[str, float] = {}
    continuity_error: float = 0.0
    processor_seconds: float = 0.0
    failure: str = ""


def probe(job: Job, folder: Path) -> Totals:
    network, storm = Network(Path(job.file)), job.storm
    layout, copy = Layout(network), WorkingCopy(network)
    copy.options["IGNORE_QUALITY"] = "YES"
    for gauge, rain in storm.rain.items():
        copy.set_rain(gauge, period(network)[0], STEP, rain)
    for entry in network.section("INFLOW"):
        if storm.factor != 1 and entry.word(1) == "FLOW" and entry.word(2):
            factor = storm.factor * (number(entry, 5) if entry.word(5) else 1.0)
            copy.replace(entry, [*entry.words[:3], "FLOW", "1", repr(factor), *entry.words[6:]])
    copy.free(job.steered if storm.varied else ())
    random, rows = np.random.default_rng(storm.varied), storm.rows + storm.drain_rows
    # To find where each store spills, one probe shuts all through the rain, and one only the ways out of tanks.
    into_tanks = [float(layout.nodes[layout.links[link].source].kind != "storage") for link in job.steered]
    holds = {1: [0.0] * len(job.steered)} | ({2: into_tanks} if 0 < sum(into_tanks) < len(into_tanks) else {})
    with probing(copy, folder, RECORD_STEP, rows * STEP) as running:
        engine = running.engine
        setters = [engine.setter("setting", link) for link in job.steered if storm.varied]
        at_start = engine.stored()
        came, history = 0.0, []
        for row in range(rows):
            if row % (ROWS_AN_HOUR // 2) == 0:
                held = holds.get(storm.varied) if row < (storm.rows or rows // 2) else None
                for at, put in enumerate(setters):
                    put(held[at] if held else float(random.choice(_SETTINGS)))
            running.advance(STEP // RECORD_STEP)
            print(row + 1, flush=True)
            if row % ROWS_AN_HOUR == ROWS_AN_HOUR - 1:
                before, came = came, sum(volume for volume in engine.totals().values() if volume > 0)
                history.append((engine.stored(), came - before))
                excess = np.array(history) - history[0]
                if (
                    storm.rain
                    and row > storm.rows + ROWS_AN_HOUR
                    and (excess[-1] <= DRAINED * excess.max(axis=0)).all()
                ):
                    break
        causes, floodable = engine.totals(), [name for name, node in layout.nodes.items() if not node.ponds]
        came = at_start + sum(volume for volume in causes.values() if volume > 0)
        return Totals(
            str(running.output),
            {name: engine.discharged(engine.index("NODE", name), [])[0] for name in layout.outfalls},
            dict(zip(floodable, engine.flooded(engine.index("NODE", name) for name in floodable), strict=True)),
            causes,
            (at_start + sum(causes.values()) - engine.stored()) / (came or 1.0),
            running.processor_seconds,
        )


def main(folder: Path) -> None:
    try:
        totals = probe(msgspec.json.decode((folder / "job.json").read_bytes(), type=Job), folder)
    except (InputError, RunError) as error:
        totals = Totals(failure=str(error))
    (folder / "totals.json").write_bytes(msgspec.json.encode(totals))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
