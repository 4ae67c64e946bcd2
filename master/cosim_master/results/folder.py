"""The layout of a results folder, and how a run comes to own one."""

import contextlib
import itertools
import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim import InputError

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
NETWORK = "network.json"
EVENTS = "events.csv"
SERIES = "series"
FINAL_STATE = "final-state.bin"
CHECKPOINT = "checkpoint.bin"
PAGE = "page.json"
REPORT = "report.html"
_LOCK = ".lock"
_OURS = (SUMMARY, SCENARIO, NETWORK, EVENTS, SERIES, FINAL_STATE, CHECKPOINT, PAGE, REPORT)


def default_folder(name: str, *, reuse: bool = False) -> Path:
    """The first free one of results/NAME, results/NAME-2 and so on; with ``reuse``, the last one in use."""
    stem = re.sub(r"[^\w.-]+", "-", name)
    previous = Path("results", stem)
    for folder in itertools.chain([previous], (Path("results", f"{stem}-{n}") for n in itertools.count(2))):
        if not folder.exists():
            break
        previous = folder
    return previous if reuse else folder


def claim_folder(folder: Path, force: bool = False) -> Path:
    """Make ``folder`` ready to be written, without losing finished work or anything that is not ours."""
    make_folder(folder)
    present = [name for name in _OURS if (folder / name).exists()]
    status = read_status(folder)
    if present and status is None and PAGE not in present:
        raise InputError(f"{folder} has a {present[0]} of its own", "Choose another folder with --out.")
    if not force and (status == "complete" or PAGE in present):
        raise InputError(f"{folder} holds finished results", "Choose another folder with --out, or add --force.")
    if not force and CHECKPOINT in present:
        raise InputError(f"{folder} holds an unfinished run", "Continue it with --resume, or start over with --force.")
    # The summary goes last: it is what marks the rest as ours.
    for name in reversed(present):
        if (folder / name).is_dir():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink()
    return folder


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}", "Choose another with --out.") from None


def read_status(folder: Path) -> str | None:
    """The status in the folder's summary, or None if it has no summary of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return str(summary["status"]) if "format" in summary else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of ``folder``. The system lets go of the lock if this process is killed."""
    make_folder(folder)
    with (folder / _LOCK).open("wb") as file:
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
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Replace a file in one move. A ``durable`` one also survives a power cut."""
    with replacing(path) as scratch:
        scratch.write_bytes(data)
        if durable:
            sync(scratch)


def sync(path: Path) -> None:
    """Wait until the file is on the disk."""
    with path.open("rb+") as file:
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
