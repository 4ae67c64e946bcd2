"""Sweeps and searches: runs points on a cluster, and notes each outcome at once so that none is run twice."""

import contextlib
import dataclasses
import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from cosim import InputError
from cosim.extras import require_extra
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.claims import STUDY_FILES, Task, claim_folder, continue_folder, locked_folder
from cosim_master.running.run import run_task
from cosim_master.scenario.document import ScenarioSource
from cosim_master.sweeps.clusters import Cluster, open_cluster
from cosim_master.sweeps.design import Point
from cosim_master.sweeps.job import Job, Request, Row
from cosim_master.sweeps.output import TABLE

RUN_LOG = "runs.jsonl"
MOST_BANDED = 1000
BEST, FITTED = "best.toml", "fitted.toml"
_KINDS = {"sweep": ("Sweep of", ()), "tune": ("Tuning of", (BEST,)), "calibration": ("Calibration of", (FITTED,))}


@dataclass(frozen=True)
class Setting:
    """Where a campaign runs and is kept."""

    folder: Path
    task: Task
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None


def campaign_task(kind: str, source: ScenarioSource, settings: object) -> Task:
    """Of a ``sweep``, a ``tune`` or a ``calibration``."""
    run, (title, files) = run_task(source, {}), _KINDS[kind]
    return Task(kind, f"{run.name}-{kind}", run.subject, settings, (*STUDY_FILES, RUN_LOG, TABLE, *files), title=title)


class Campaign:
    """Evaluates points on a cluster, and remembers every outcome. Rows share their texts, and give up their bands."""

    def __init__(self, setting: Setting, cluster: Cluster, total: int) -> None:
        self.setting, self.cluster, self.total, self.unlogged = setting, cluster, total, 0
        self.path = setting.folder / RUN_LOG
        self.known: dict[bytes, Row] = {}
        self.bands: dict[str, list[NDArray[np.float32]]] = {}
        """For each signal, the days and values of at most ``MOST_BANDED`` runs."""
        self._units: dict[str, str] = {}
        self._read_log()

    def evaluate(self, points: Sequence[Point]) -> list[Row]:
        banded = set(np.random.default_rng(0).permutation(len(points))[:MOST_BANDED].tolist())
        missing = {
            key: Request(point, at in banded)
            for at, point in enumerate(points)
            if (key := _key(point)) not in self.known
        }
        self._show_progress()
        for row in self.cluster.run(missing.values()):
            line = msgspec.json.encode(row)
            with layout.naming(self.path), self.path.open("ab") as file:
                file.write(line + b"\n")
            self._keep(line)
            self._show_progress()
        return [self.known[_key(point)] for point in points]

    def with_tables(self, points: Sequence[Point]) -> list[Row]:
        """Rows with their units' tables, which are too large to keep."""
        rows = {}
        for row in self.cluster.run({_key(point): Request(point, tables=True) for point in points}.values()):
            rows[_key(row.point)], self.unlogged = row, self.unlogged + 1
            self._show_progress()
        return [rows[_key(point)] for point in points]

    def _show_progress(self) -> None:
        done = len(self.known) + self.unlogged
        self.setting.progress(done, max(self.total, done))

    def _keep(self, line: bytes) -> None:
        row = msgspec.json.decode(line, type=Row)
        for name, band in row.bands.items():
            self.bands.setdefault(name, []).append(np.array(band, dtype=np.float32))
        self._units = row.units = self._units if row.units == self._units else row.units
        row.criteria, row.bands = {sys.intern(name): value for name, value in row.criteria.items()}, {}
        row.headline, row.warned = list(map(sys.intern, row.headline)), list(map(sys.intern, row.warned))
        self.known[_key(row.point)] = row

    def _read_log(self) -> None:
        with self.path.open("ab+") as file:
            file.seek(whole := 0)
            for line in file:
                if line.endswith(b"\n"):
                    whole += len(line)
                    with contextlib.suppress(msgspec.DecodeError):
                        self._keep(line)
            file.truncate(whole)  # Without a last line that a kill cut short.


@contextlib.contextmanager
def campaign(job: Job, plan: Plan, setting: Setting, definition: object, total: int) -> Iterator[Campaign]:
    """An unfinished folder with the same ``definition`` is continued."""
    if setting.scheduler:
        require_extra("distributed", "cluster", "--scheduler")
    folder, fingerprint = setting.folder, hashlib.sha256(f"{job.key}{definition!r}".encode()).hexdigest()
    files = (Path(name) for name in job.places if not Path(name).is_dir())
    task = dataclasses.replace(setting.task, inputs=(*plan.sources, *files))
    with locked_folder(folder, task):
        summary = layout.read_summary(folder)
        if setting.force or summary.get("status") != "interrupted" or not (folder / RUN_LOG).exists():
            claim_folder(folder, task, setting.force)
        elif summary.get("fingerprint") != fingerprint:
            raise InputError(f"{folder} holds an unfinished study that differs", "Repeat its command, or add --force.")
        else:
            continue_folder(folder, task)
        layout.write_json(
            folder / layout.SUMMARY, {"format": layout.FORMAT, "status": "interrupted", "fingerprint": fingerprint}
        )
        with open_cluster(job, min(setting.jobs or os.cpu_count() or 1, total), setting.scheduler) as cluster:
            yield Campaign(setting, cluster, total)


def _key(point: Point) -> bytes:
    return msgspec.json.encode(point, order="sorted")
