"""Where a campaign's runs happen: in processes of this machine, or on a Dask cluster."""

import contextlib
import itertools
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import msgspec

from cosim import InputError, RunError
from cosim_master.sweeps import pool_worker
from cosim_master.sweeps.job import Job, Request, Row, run_point

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_QUEUED_RUNS = 64
"""For each thread of a Dask cluster."""
_TRIES = 3
_DEADLY = "this run took down every worker that tried it"


class Cluster(Protocol):
    def run(self, requests: Iterable[Request]) -> Iterator[Row]:
        """The rows, as they are finished."""


class LocalPool:
    """A thread tends each process, and starts another if a run takes it down."""

    def __init__(self, job: Job, size: int, scratch: str) -> None:
        self._job, self._size, self._scratch = job, size, scratch
        self._waiting: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[Row | Exception] = queue.SimpleQueue()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock, self._is_closed = threading.Lock(), False
        self._threads = [threading.Thread(target=self._tend, daemon=True) for _ in range(size)]
        for thread in self._threads:
            thread.start()

    def run(self, requests: Iterable[Request]) -> Iterator[Row]:
        waiting, running = iter(requests), 0
        while True:
            for request in itertools.islice(waiting, 2 * self._size - running):
                self._waiting.put(request)
                running += 1
            if not running:
                return
            with contextlib.suppress(queue.Empty):  # On Windows an endless wait would not hear Ctrl-C.
                if isinstance(row := self._done.get(timeout=0.5), Exception):
                    raise RunError(f"cannot start a process for the runs: {row}")
                running -= 1
                yield row

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for process in self._processes:
                process.kill()
        for _ in self._threads:
            self._waiting.put(None)
        for thread in self._threads:
            thread.join(5)
        for process in self._processes:
            _release(process)

    def _tend(self) -> None:
        process = None
        while (request := self._waiting.get()) is not None:
            row: Row | Exception = Row(request.point, _DEADLY)
            for _ in range(_TRIES):
                try:
                    is_new, process = process is None, process or self._start()
                except OSError as error:
                    row = error
                    break
                assert process.stdin is not None
                assert process.stdout is not None
                try:
                    for message in (self._job, request) if is_new else (request,):
                        pool_worker.send(process.stdin, message)
                    row = msgspec.msgpack.decode(pool_worker.receive(process.stdout), type=Row)
                    row.point = request.point
                    break
                except (EOFError, OSError):
                    _release(process)
                    process = None
            self._done.put(row)

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise OSError("the pool is closed")
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", pool_worker.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "TMPDIR": self._scratch},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._processes = [*(old for old in self._processes if old.returncode is None), process]
            return process


def _release(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:  # Closes its pipes, and waits for it.
        pass


class DaskCluster:
    def __init__(self, job: Job, client: Any) -> None:
        self._client = client
        # As a task and not as scattered data, Dask can make it again when a worker is lost.
        self._job = client.submit(Job.keyed, job, pure=False)

    def run(self, requests: Iterable[Request]) -> Iterator[Row]:
        from distributed import as_completed

        waiting, running, finished = iter(requests), {}, as_completed()

        def submit(count: int) -> None:
            for request in itertools.islice(waiting, count):
                running[future := self._client.submit(run_point, self._job, request, pure=False)] = request
                finished.add(future)

        submit(_QUEUED_RUNS * sum(self._client.nthreads().values()) or _QUEUED_RUNS)
        for future in finished:
            yield _outcome(future, running.pop(future))
            submit(1)


def _outcome(future: Any, request: Request) -> Row:
    from distributed import KilledWorker

    try:
        row: Row = future.result()
    except KilledWorker:
        return Row(request.point, _DEADLY)
    except Exception as error:
        if future.status != "error":
            raise RunError(f"the cluster was lost ({error}). The same command goes on from here.") from None
        return Row(request.point, f"{type(error).__name__}: {error}")
    return row


@contextlib.contextmanager
def open_cluster(job: Job, processes: int, scheduler: str | None) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="cosim-runs-", ignore_cleanup_errors=True))
            yield stack.enter_context(contextlib.closing(LocalPool(job, processes, scratch)))
            return
        from distributed import Client

        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            mend = "Check that the scheduler runs there and has a worker."
            raise InputError(f"no cluster answers at {scheduler}: {error}", mend, place="--scheduler") from None
        yield DaskCluster(job, client)
