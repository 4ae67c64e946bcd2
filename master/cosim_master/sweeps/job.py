"""One run of a sweep, as it happens on a worker. The worker needs uws-cosim, but no disk in common."""

import atexit
import dataclasses
import hashlib
import math
import shutil
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cosim import InputError, RunError
from cosim.series.memory import keep_what_is_read
from cosim.state import encode_state
from cosim_master.api import Folder
from cosim_master.engine.calls import StoreFile
from cosim_master.engine.listener import Listener
from cosim_master.running.options import Options
from cosim_master.running.run import Run
from cosim_master.scenario.replanning import Replanner
from cosim_master.sweeps.design import Point
from cosim_master.transport.files import store, with_paths

BAND_POINTS = 600
_MOST_WARNINGS = 20
_unpacked: dict[str, tuple[Path, Replanner]] = {}
_unpacking = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What all runs share."""

    scenario: dict[str, Any]
    """As it was written, so that a varied key acts as with ``--set``, but with absolute paths."""
    files: list[StoreFile]
    places: dict[str, str]
    """Where each path on the machine that started the sweep is among ``files``."""
    bands: tuple[str, ...]
    key: str = ""

    def keyed(self) -> "Job":
        digest = hashlib.sha256(msgspec.msgpack.encode([self.scenario, self.files, self.bands])).hexdigest()
        return dataclasses.replace(self, key=digest)


class Row(msgspec.Struct):
    """The outcome of one run. A failed one has an ``error`` and no criteria."""

    point: Point
    error: str = ""
    criteria: dict[str, float | None] = {}
    units: dict[str, str] = {}
    headline: list[str] = []
    digest: str = ""
    warnings: int = 0
    bands: dict[str, tuple[list[float], list[float | None]]] = {}
    """Each signal's days and values, as means over at most ``BAND_POINTS`` stretches."""
    warned: list[str] = []
    """The first of the warnings."""
    tables: bytes = b""
    """Each unit's tables, encoded as a state is."""


class Request(msgspec.Struct):
    """One run, and what is wanted beside its criteria."""

    point: Point
    bands: bool = False
    tables: bool = False


def run_point(job: Job, request: Request) -> Row:
    point, folder = request.point, Folder(None)
    try:
        root, planner = _unpack(job)
        settings, options = _moved(point, job, root), Options(workers=0, report=False, tables=False)
        run = Run(planner.scenario, settings, options, Listener(), plan=planner.plan_with(settings))
        for _ in run.turns(folder.path):
            pass
        results = folder.results()
        summary, bands = results.summary, dict[str, Any]()
        for table in results.arrays(*job.bands).values() if request.bands and job.bands else ():
            times = table.pop("time")
            starts = np.arange(0, len(times), math.ceil(len(times) / BAND_POINTS))
            days, sizes = (times[starts] - times[0]) / np.timedelta64(1, "D"), np.diff(starts, append=len(times))
            bands |= {
                name: (days.tolist(), (np.add.reduceat(values, starts) / sizes).tolist())
                for name, values in table.items()
            }
    except (InputError, RunError) as error:
        return Row(point, str(error))
    return Row(
        point,
        criteria={f"{name}.{key}": value for name, of in results.criteria.items() for key, value in of.items()},
        units={f"{name}.{key}": unit for name, of in summary["criteria_units"].items() for key, unit in of.items()},
        headline=[".".join(entry) for entry in results.headline(8)],
        digest=results.digest,
        warnings=len(results.warnings),
        bands=bands,
        warned=results.warnings[:_MOST_WARNINGS],
        tables=encode_state(run.attempt.tables) if request.tables and run.attempt else b"",
    )


def _moved(value: Any, job: Job, root: Path) -> Any:
    return with_paths(value, lambda text: str(root / job.places[text]) if text in job.places else text)


def _unpack(job: Job) -> tuple[Path, Replanner]:
    with _unpacking:
        if job.key not in _unpacked:
            root = Path(tempfile.mkdtemp(prefix="cosim-sweep-"))
            atexit.register(shutil.rmtree, root, ignore_errors=True)
            for call in job.files:
                store(call, root)
            keep_what_is_read()
            _unpacked[job.key] = root, Replanner(_moved(job.scenario, job, root))
        return _unpacked[job.key]
