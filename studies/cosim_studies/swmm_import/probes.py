"""Runs the probes of an import side by side."""

import concurrent.futures
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from cosim import RunError
from cosim_studies.swmm_import import probe_worker
from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.probe import Record
from cosim_studies.swmm_import.probe_worker import Job, Totals
from cosim_studies.swmm_import.storms import Storm


class Probed(NamedTuple):
    """What SWMM made of one storm."""

    storm: Storm
    record: Record
    totals: Totals


def run_probes(
    layout: Layout,
    storms: Sequence[Storm],
    steered: Sequence[str],
    folder: Path,
    jobs: int,
    progress: Callable[[float], None],
) -> list[Probed]:
    """``progress`` is told the share that is done."""
    lengths = [storm.rows + storm.drain_rows for storm in storms]
    done = [0] * len(storms)
    running: list[subprocess.Popen[str]] = []
    starting, stopped = threading.Lock(), threading.Event()

    def run(at: int) -> Probed:
        storm, home = storms[at], folder / f"probe-{at}"
        home.mkdir()
        (home / "job.json").write_bytes(
            msgspec.json.encode(Job(str(layout.network.file.resolve()), storm, list(steered)))
        )
        command = [sys.executable, "-P", "-m", probe_worker.__name__, str(home)]
        with starting:
            if stopped.is_set():
                raise concurrent.futures.CancelledError
            process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
            )
            running.append(process)
        said = ""
        with process:
            for line in process.stdout or ():
                if line.strip().isdigit():
                    done[at] = int(line)
                    progress(sum(done) / sum(lengths))
                else:
                    said = line.strip() or said
        done[at] = lengths[at]
        totals = Totals(failure=f"SWMM ended with status {process.returncode}. {said}")
        if not process.returncode:
            totals = msgspec.json.decode((home / "totals.json").read_bytes(), type=Totals)
        if totals.failure:
            raise RunError(f"The probe with the storm '{storm.name}' failed: {totals.failure}")
        return Probed(storm, Record(Path(totals.output), layout), totals)

    with concurrent.futures.ThreadPoolExecutor(jobs) as pool:
        futures = {at: pool.submit(run, at) for at in sorted(range(len(storms)), key=lambda at: -lengths[at])}
        try:
            for future in concurrent.futures.as_completed(futures.values()):
                future.result()
        finally:
            with starting:
                stopped.set()
                for process in running:
                    process.kill()
    return [futures[at].result() for at in range(len(storms))]
