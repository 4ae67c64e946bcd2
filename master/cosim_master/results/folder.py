"""The layout of a results folder, and how its files are written whole."""

import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim import InputError
from cosim_master.plan import plan

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
NETWORK = "network.json"
EVENTS = "events.csv"
SERIES = "series"
FINAL_STATE = plan.FINAL_STATE
CHECKPOINT = "checkpoint.bin"
PAGE = "page.json"
REPORT = "report.html"
_LOCK = ".lock"
_BUSY_SECONDS = 5.0 if sys.platform == "win32" else 0.0
"""How long to wait for a file that a virus scanner or a viewer holds open. Only Windows minds."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}", "Choose another with --out.") from None


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has no summary of ours."""
    summary = read_json(folder / SUMMARY)
    return summary if summary.get("status") in ("complete", "failed", "interrupted") else {}


def read_status(folder: Path) -> str | None:
    return read_summary(folder).get("status")


def read_json(path: Path) -> dict[str, Any]:
    """Empty unless the file is a table with a format number, as ours are."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) and type(content.get("format")) is int else {}


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of ``folder``. The system lets go of the lock if this process is killed."""
    make_folder(folder)
    with (folder / _LOCK).open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing {folder}", "Wait for it, or choose another --out.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes ``path`` once it is written whole. A kill or a full disk leaves the old file."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        with naming(path):
            yield scratch
            move(scratch, path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put ``path`` into an error from writing it. A full disk's has none."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(path)) from error


def move(source: Path, target: Path) -> None:
    limit = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if time.monotonic() >= limit:
                raise
            time.sleep(0.05)


def write_bytes(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Replace a file in one move. A ``durable`` one also survives a power cut."""
    with replacing(path) as scratch:
        scratch.write_bytes(data)
        if durable:
            sync(scratch)


def sync(path: Path) -> None:
    """Wait until the file is on the disk."""
    with naming(path), path.open("rb+") as file:
        os.fsync(file.fileno())


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    write_bytes(path, (json.dumps(_finite(content), indent=1, ensure_ascii=False) + "\n").encode())


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
