"""The one rule for every command that writes.

Nothing is replaced unasked. With ``--force`` a command replaces a file that the user named, or the files that cosim
wrote into a folder. It never replaces its own inputs, or other people's files in a folder. A folder that a command
picks for itself is a new one, or one that it wrote for the same task.
"""

import contextlib
import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim import InputError
from cosim_master.results import folder as layout
from cosim_master.results.folder import CHECKPOINT, PAGE, REPORT, SERIES, SUMMARY

MANIFEST = ".cosim.json"
"""Says which task a folder was written for, and which of its files are ours."""
STUDY_FILES = (SUMMARY, PAGE, REPORT)
RUN_FILES = (SUMMARY, CHECKPOINT, REPORT, layout.SCENARIO, layout.NETWORK, layout.EVENTS, layout.FINAL_STATE, SERIES)
_UNLISTED_RUN_FILES = RUN_FILES[:8]
"""Of a run's folder without a manifest, as release 0.1.0 wrote them."""
_PARTS = f"{SERIES}/*/part-{'[0-9]' * 6}.parquet"


@dataclass(frozen=True)
class Task:
    """What a command is about to write, and from what."""

    command: str
    name: str
    """Of its folder in results/."""
    subject: str = ""
    """The scenario or the data that it works on, from ``subject_of``."""
    settings: Any = None
    """What else tells it from its like. Only the ``repr`` counts."""
    files: tuple[str, ...] = STUDY_FILES
    inputs: tuple[Path, ...] = ()
    title: str | None = None
    """How the title of its page starts. That shows whose ``files`` a folder without a manifest holds."""

    @property
    def label(self) -> dict[str, str]:
        settings = hashlib.sha256(repr(self.settings).encode(errors="replace")).hexdigest()
        return {"command": self.command, "subject": self.subject, "settings": settings}


def study_task(
    name: str, data: Sequence[str | Path], settings: Any, files: Iterable[str] = (), title: str | None = None
) -> Task:
    """A study of the files ``data``, which writes ``files`` beside its page and summary."""
    return Task(name, name, subject_of(*data), settings, (*STUDY_FILES, *files), tuple(map(Path, data)), title)


def subject_of(*names: str | Path) -> str:
    """Files by their paths from the working directory, so that a project can move. Other names stay as they are."""
    found = []
    for name in map(str, names):
        if os.path.isfile(name):  # noqa: PTH113 - Path.is_file raises on a text that is too long to be a path.
            name = str(Path(name).resolve())
            with contextlib.suppress(ValueError):  # On another drive.
                name = os.path.relpath(name, Path.cwd().resolve())
        found.append(name)
    return "\n".join(found)


def choose_folder(out: Path | None, task: Task, force: bool) -> Path:
    """The user's folder or a default one, refused now if ``claim_folder`` would refuse it after the work."""
    folder = out or default_folder(task, reuse=force)
    _replaced(folder, task, force)
    return folder


def default_folder(task: Task, *, reuse: bool = False) -> Path:
    """The first free one of results/NAME, results/NAME-2 and so on.

    With ``reuse`` it is the last one of this task with these settings, or else its only one with any.
    """
    stem = re.sub(r"[^\w.-]+", "-", task.name)
    if reuse:
        numbered = (re.fullmatch(rf"{re.escape(stem)}(?:-(\d+))?", path.name) for path in Path("results").glob("*"))
        folders = [Path("results", found[0]) for found in sorted(filter(None, numbered), key=lambda m: int(m[1] or 1))]
        own = {folder: label for folder in folders if (label := _label_of(folder, task))}
        if same := [folder for folder, label in own.items() if label.get("settings") in (None, task.label["settings"])]:
            return same[-1]
        if len(own) == 1:
            return next(iter(own))
    return next(path for path in numbered_paths(Path("results", stem), "") if not os.path.lexists(path))


def numbered_paths(stem: Path, suffix: str) -> Iterator[Path]:
    return (stem.with_name(f"{stem.name}{f'-{n}' * (n > 1)}{suffix}") for n in itertools.count(1))


@contextlib.contextmanager
def locked_folder(folder: Path, task: Task) -> Iterator[None]:
    """Keep other commands out. Not even a lock is left in a folder that the task can never have."""
    _replaced(folder, task, force=True)
    with layout.locked(folder):
        yield


def claim_folder(folder: Path, task: Task, force: bool = False) -> Path:
    """Make ``folder`` ready for the task's files. If it cannot be cleared of ours, it stays as it was."""
    old = _replaced(folder, task, force)
    layout.make_folder(folder)
    names = _own_names(folder, task)
    if old and not _manifest(folder):  # From now on a kill may leave files without their summary.
        layout.write_json(folder / MANIFEST, {"format": layout.FORMAT, "files": names})
    _remove(old)
    for table in (*folder.glob(f"{SERIES}/during-*"), *folder.glob(f"{SERIES}/after-*"), folder / SERIES):
        if SERIES in names:
            with contextlib.suppress(OSError):
                table.rmdir()
    _label(folder, task)
    return folder


def continue_folder(folder: Path, task: Task) -> None:
    """Take over unfinished work of the same task, with its files."""
    _refuse_strangers(folder, task, _existing(folder, _own_names(folder, task)))
    _label(folder, task)


def _label(folder: Path, task: Task) -> None:
    _write_manifest(folder, task, [str(path.resolve()) for path in task.inputs])


def relabel_folder(folder: Path, task: Task) -> None:
    """Say that the run in ``folder`` was made for this larger task."""
    _write_manifest(folder, task, _texts(_manifest(folder).get("inputs")))


def _write_manifest(folder: Path, task: Task, inputs: list[str]) -> None:
    layout.write_json(folder / MANIFEST, {"format": layout.FORMAT, **task.label, "files": task.files, "inputs": inputs})


def claim_file(path: Path, force: bool, inputs: Iterable[Path] = ()) -> Path:
    """Refuse a file that the user named, unless it is new, or ``force`` is given and it is none of the ``inputs``."""
    if path.is_dir():
        raise InputError(f"{path} is a folder", "Name a file.")
    if _among([path], inputs):
        raise InputError(f"{path} is one of the inputs, which are never replaced", "Name another file.")
    if path.exists() and not force:
        raise InputError(f"{path} exists", "Name another file, or add --force.")
    layout.make_folder(path.parent)
    return path


def files_behind(folder: Path) -> list[Path]:
    """The files of a results folder, and those that it was made from."""
    inputs = map(Path, _texts(_manifest(folder).get("inputs")))
    return [folder / MANIFEST, *_existing(folder, _own_names(folder, Task("", ""))), *inputs]


def _replaced(folder: Path, task: Task, force: bool) -> list[Path]:
    """The files that would go. Raises if one of them may not."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is not a folder", "Choose another with --out.")
    old = _existing(folder, _own_names(folder, task))
    _refuse_strangers(folder, task, old)
    if path := _among(old, task.inputs):
        raise InputError(f"{path} is one of the inputs, which are never replaced", "Choose another folder with --out.")
    summary = layout.read_summary(folder)
    never_began = old == [folder / SUMMARY] or (summary.get("status"), summary.get("reached_s")) == ("failed", 0)
    if force or not old or (never_began and summary.get("status") != "complete" and folder / CHECKPOINT not in old):
        return old
    if folder / CHECKPOINT in old and summary.get("status") != "complete":
        raise InputError(f"{folder} holds an unfinished run", "Continue it with --resume, or start over with --force.")
    held = "finished results" if summary.get("status", "complete") == "complete" else "the results of an unfinished run"
    raise InputError(f"{folder} holds {held}", "Choose another folder with --out, or add --force.")


def _refuse_strangers(folder: Path, task: Task, own: list[Path]) -> None:
    strangers = sorted(set(_existing(folder, task.files)).difference(own))
    if SERIES in task.files and (folder / SERIES).is_file():
        strangers.append(folder / SERIES)
    if strangers:
        cause = f"{folder} has a {strangers[0].relative_to(folder)} of its own, which is never replaced"
        raise InputError(cause, "Move that file, or choose another folder with --out.")


def _manifest(folder: Path) -> dict[str, Any]:
    return layout.read_json(folder / MANIFEST)


def _texts(listed: object) -> list[str]:
    return [item for item in listed if isinstance(item, str)] if isinstance(listed, list) else []


def _own_names(folder: Path, task: Task) -> list[str]:
    if manifest := _manifest(folder):
        # A folder may come from anyone, so its list cannot point outside it.
        return [name for name in _texts(manifest.get("files")) if name == Path(name).name and name.strip(".")]
    summary, title = layout.read_summary(folder), _title(folder)
    if "series" in summary and "digest" in summary:
        return list(_UNLISTED_RUN_FILES)
    names = [SUMMARY] * bool(summary and (title is not None or "fingerprint" in summary))
    if title is None:  # An unfinished sweep has no page yet.
        return names + ["runs.jsonl"] * bool(names)
    is_same_kind = task.title is not None and title.startswith(task.title)
    return [*names, PAGE, REPORT, *(name for name in task.files if is_same_kind and name != SUMMARY)]


def _title(folder: Path) -> str | None:
    page = layout.read_json(folder / PAGE)
    return str(page["title"]) if page.keys() >= {"title", "subtitle", "blocks"} else None


def _label_of(folder: Path, task: Task) -> dict[str, Any]:
    """What the folder says of its task, if that is this one."""
    if manifest := _manifest(folder):
        return manifest if (manifest.get("command"), manifest.get("subject")) == (task.command, task.subject) else {}
    summary = layout.read_summary(folder)
    is_run = task.command == "run" and "series" in summary and summary.get("name") == task.name
    is_sweep = "runs.jsonl" in task.files and summary.keys() == {"format", "status", "fingerprint"}
    return {"command": task.command} if is_run or is_sweep else {}


def _existing(folder: Path, names: Iterable[str]) -> list[Path]:
    paths = (path for name in names for path in (sorted(folder.glob(_PARTS)) if name == SERIES else [folder / name]))
    return list(dict.fromkeys(filter(os.path.lexists, paths)))


def _among(paths: Iterable[Path], inputs: Iterable[Path]) -> Path | None:
    """The first path that is one of the inputs, or lies in one, under any of its names."""

    def identity(path: Path) -> tuple[int, int]:
        return (found := path.stat()).st_dev, found.st_ino

    named = [path for path in inputs if path.exists()]
    known = {
        identity(file) for path in named for file in (path.rglob("*") if path.is_dir() else [path]) if file.exists()
    }
    return next((path for path in paths if path.exists() and identity(path) in known), None)


def _remove(paths: list[Path]) -> None:
    """All or none. The summary goes first, so that a kill never leaves it calling the rest complete."""
    moved: dict[Path, Path] = {}
    try:
        for path in sorted(paths, key=lambda path: (path.name != SUMMARY, path.name != CHECKPOINT)):
            if path.is_dir() and not path.is_symlink():
                raise InputError(f"{path} is a folder, which is never replaced", "Move it, or choose another --out.")
            aside = path.with_name(f".{path.name}.replaced")
            try:
                layout.move(path, aside)
            except OSError as error:
                mend = "Close the program that has it open, or choose another folder with --out."
                raise InputError(f"{path} cannot be replaced: {error.strerror}", mend) from None
            moved[path] = aside
    except BaseException:
        for path, aside in reversed(moved.items()):
            layout.move(aside, path)
        raise
    for aside in moved.values():
        with contextlib.suppress(OSError):
            aside.unlink()
