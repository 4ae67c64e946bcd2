"""The engine of sweeps and tuning: runs points on Dask, and notes each outcome at once so that none is run twice."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError, RunError
from cosim.errors import suggest
from cosim.extras import require_extra
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.reader import Results
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps.design import Factor, Point
from cosim_master.sweeps.job import Job, Row, run_point

RUN_LOG = "runs.jsonl"
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120


@dataclass(frozen=True)
class Setting:
    """Where a campaign runs and is kept."""

    folder: Path
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None


def make_job(
    source: ScenarioSource, settings: Mapping[str, Any], plan: Plan, factors: Sequence[Factor], bands: Sequence[str]
) -> Job:
    """Pack the scenario with its files. A key for which no value works is refused here, not in every row."""
    names = [name for node in plan.nodes.values() for name in node.files]
    names += [table["start_from"] for table in plan.resolved["units"].values() if "start_from" in table]
    for factor in factors:
        tried = factor.values[:20] or [
            factor.at(number) for number in ((factor.low + factor.high) / 2, factor.low, factor.high)
        ]
        _try_values(source, settings, factor.key, tried)
        names += [value for value in factor.values if isinstance(value, str) and _is_file(value)]
    paths = [Path(name) / layout.FINAL_STATE if Path(name).is_dir() else Path(name) for name in names]
    files = {str(path): path.read_bytes() for path in paths}
    recorded = [name for recording in plan.recordings for name in recording.names]
    for name in bands:
        if name not in recorded:
            raise InputError(f"'{name}' is not recorded", suggest(name, recorded), place="--band")
    return Job(plan.resolved, files, tuple(bands)).keyed()


def with_absolute_files(factor: Factor) -> Factor:
    values = tuple(
        str(Path(value).resolve()) if isinstance(value, str) and _is_file(value) else value for value in factor.values
    )
    return Factor(**{**vars(factor), "values": values})


def _is_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113 - Path.is_file raises on a text that is too long to be a path.


def _try_values(source: ScenarioSource, settings: Mapping[str, Any], key: str, values: Sequence[Any]) -> None:
    errors = []
    for value in values:
        try:
            make_plan(source, {**settings, key: value})
            return
        except InputError as error:
            errors.append(error)
    raise InputError.of(msgspec.structs.replace(p, file=p.file.replace("--set", "--vary")) for p in errors[0].problems)


class Campaign:
    """Evaluates points on a cluster, and remembers every outcome."""

    def __init__(self, job: Job, setting: Setting, client: Any, total: int) -> None:
        self.setting, self.client, self.total = setting, client, total
        self.path = setting.folder / RUN_LOG
        self.known = {_key(row.point): row for row in self._logged_rows()}
        # As a task and not as scattered data, Dask can make it again when a worker is lost.
        self.job = client.submit(Job.keyed, job, pure=False)

    def evaluate(self, points: Sequence[Point]) -> list[Row]:
        from distributed import KilledWorker, as_completed

        missing = {key: point for point in points if (key := _key(point)) not in self.known}
        futures = {self.client.submit(run_point, self.job, point, pure=False): key for key, point in missing.items()}
        self.setting.progress(len(self.known), self.total)
        for future in as_completed(list(futures)):
            key = futures.pop(future)
            try:
                row = future.result()
            except KilledWorker:
                row = Row(missing[key], "this run took down every worker that tried it")
            except Exception as error:
                if future.status != "error":
                    raise RunError(f"the cluster was lost ({error}). The same command goes on from here.") from None
                row = Row(missing[key], f"{type(error).__name__}: {error}")
            line = msgspec.json.encode(row)
            with self.path.open("ab") as file:
                file.write(line + b"\n")
            self.known[key] = msgspec.json.decode(line, type=Row)
            self.setting.progress(len(self.known), self.total)
        return [self.known[_key(point)] for point in points]

    def _logged_rows(self) -> Iterator[Row]:
        whole = self.path.read_bytes().rpartition(b"\n")[0] if self.path.exists() else b""
        layout.write_bytes(self.path, whole + b"\n" * bool(whole))  # Without a last line that a kill cut short.
        for line in whole.splitlines():
            with contextlib.suppress(msgspec.DecodeError):
                yield msgspec.json.decode(line, type=Row)


@contextlib.contextmanager
def campaign(job: Job, setting: Setting, definition: object, total: int) -> Iterator[Campaign]:
    """An unfinished folder with the same ``definition`` is continued."""
    require_extra("distributed", "cluster", "a sweep or a search")
    folder, fingerprint = setting.folder, hashlib.sha256(f"{job.key}{definition!r}".encode()).hexdigest()
    with layout.locked(folder):
        if setting.force or layout.read_status(folder) != "interrupted" or not (folder / RUN_LOG).exists():
            layout.claim_folder(folder, setting.force)
            (folder / RUN_LOG).unlink(missing_ok=True)
        elif Results(folder).summary.get("fingerprint") != fingerprint:
            raise InputError(f"{folder} holds an unfinished study that differs", "Repeat its command, or add --force.")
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
