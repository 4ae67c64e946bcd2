"""Starts and ends the master's own worker processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from time import monotonic
from typing import TypeAlias

from cosim_master.plan.user_modules import host_path
from cosim_master.transport import child

Process: TypeAlias = "subprocess.Popen[bytes]"


def start_worker(name: str, address: str, identity: bytes, footprint: int | str | None) -> Process:
    # In a group of its own, a worker does not get the terminal's Ctrl-C: the master still needs it for a checkpoint.
    # -P keeps a user's random.py from shadowing the library's. The name is there for whoever lists processes.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", child.__name__, name],
        stdin=subprocess.PIPE,
        pass_fds=[footprint] if isinstance(footprint, int) else [],
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdin is not None
    orders = {
        "name": name,
        "address": address,
        "identity": identity.decode(),
        "path": host_path(),
        "footprint": footprint,
    }
    process.stdin.write(json.dumps(orders).encode() + b"\n")
    process.stdin.flush()
    return process


def warn_of_stop(processes: Iterable[Process]) -> None:
    """Tell them that the master is stopping too, so that they outlive their own signal until it has their states."""
    for process in processes:
        with contextlib.suppress(OSError, ValueError):
            assert process.stdin is not None
            os.write(process.stdin.fileno(), b".")


def is_paused(process: Process) -> bool:
    if not hasattr(os, "waitid"):
        return False
    with contextlib.suppress(ChildProcessError):
        return os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False


def end_workers(processes: Iterable[Process]) -> None:
    """Let them go, and kill those that stay."""
    processes = list(processes)
    for process in processes:
        with contextlib.suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
    limit = monotonic() + child.GRACE_SECONDS
    for process in processes:
        try:
            process.wait(max(limit - monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def how_it_ended(status: int) -> str:
    names = {known.value: known.name for known in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}" if status < 0 else f"ended with status {status}"
