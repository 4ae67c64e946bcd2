"""The engine of sweeps and tuning: runs points on Dask, and notes each outcome at once so that none is run twice."""

import contextlib
import dataclasses
import hashlib
import itertools
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cosim import InputError, RunError
from cosim.extras import require_extra
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.claims import STUDY_FILES, Task, claim_folder, continue_folder, locked_folder
from cosim_master.running.run import run_task
from cosim_master.scenario.document import ScenarioSource
from cosim_master.sweeps.design import Point
from cosim_master.sweeps.job import Job, Row, run_point
from cosim_master.sweeps.output import TABLE

RUN_LOG = "runs.jsonl"
MOST_BANDED = 1000
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_QUEUED_RUNS = 64
"""For each thread of the cluster."""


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
    """Of a ``sweep`` or a ``tune``."""
    run, title = run_task(source, {}), {"sweep": "Sweep of", "tune": "Tuning of"}[kind]
    return Task(kind, f"{run.name}-{kind}", run.subject, settings, (*STUDY_FILES, RUN_LOG, TABLE), title=title)


class Campaign:
    """Evaluates points on a cluster, and remembers every outcome. Rows share their texts, and give up their bands."""

    def __init__(self, job: Job, setting: Setting, client: Any, total: int) -> None:
        self.setting, self.client, self.total = setting, client, total
        self.path = setting.folder / RUN_LOG
        self.known: dict[bytes, Row] = {}
        self.bands: dict[str, list[NDArray[np.float32]]] = {}
        """For each signal, the days and values of at most ``MOST_BANDED`` runs."""
        self._units: dict[str, str] = {}
        self._read_log()
        # As a task and not as scattered data, Dask can make it again when a worker is lost.
        self.job = client.submit(Job.keyed, job, pure=False)

    def evaluate(self, points: Sequence[Point]) -> list[Row]:
        from distributed import as_completed

        banded = set(np.random.default_rng(0).permutation(len(points))[:MOST_BANDED].tolist())
        missing = {
            key: (point, at in banded) for at, point in enumerate(points) if (key := _key(point)) not in self.known
        }
        waiting, running, finished = iter(missing.values()), {}, as_completed()

        def submit(count: int) -> None:
            for point, with_bands in itertools.islice(waiting, count):
                running[future := self.client.submit(run_point, self.job, point, with_bands, pure=False)] = point
                finished.add(future)

        submit(_QUEUED_RUNS * sum(self.client.nthreads().values()) or _QUEUED_RUNS)
        self.setting.progress(len(self.known), self.total)
        for future in finished:
            line = msgspec.json.encode(_outcome(future, running.pop(future)))
            with layout.naming(self.path), self.path.open("ab") as file:
                file.write(line + b"\n")
            self._keep(line)
            submit(1)
            self.setting.progress(len(self.known), self.total)
        return [self.known[_key(point)] for point in points]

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


def _outcome(future: Any, point: Point) -> Row:
    from distributed import KilledWorker

    try:
        row: Row = future.result()
    except KilledWorker:
        return Row(point, "this run took down every worker that tried it")
    except Exception as error:
        if future.status != "error":
            raise RunError(f"the cluster was lost ({error}). The same command goes on from here.") from None
        return Row(point, f"{type(error).__name__}: {error}")
    return row


@contextlib.contextmanager
def campaign(job: Job, plan: Plan, setting: Setting, definition: object, total: int) -> Iterator[Campaign]:
    """An unfinished folder with the same ``definition`` is continued."""
    require_extra("distributed", "cluster", "a sweep or a search")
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
        with _client(setting, total) as client:
            yield Campaign(job, setting, client, total)


@contextlib.contextmanager
def _client(setting: Setting, total: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        address: Any = setting.scheduler
        if address is None:
            count = min(setting.jobs or os.cpu_count() or 1, total)
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            mend = "Check that the scheduler runs there and has a worker."
            raise InputError(f"no cluster answers at {setting.scheduler}: {error}", mend, place="--scheduler") from None
        yield client


def _key(point: Point) -> bytes:
    return msgspec.json.encode(point, order="sorted")
