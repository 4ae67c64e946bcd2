"""Checkpoints, and the test that a run is resumed with the scenario and the data it began with."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim import InputError, State
from cosim.errors import listing
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.states import read_state_file, write_state_file
from cosim_master.scenario.schema import STUDY_SECTIONS

_MODULE = "the module"
NO_EFFECT = {"format", "description", "run.deadline", "run.timeout", "run.checkpoint", "run.restarts"}


def identity(plan: Plan) -> dict[str, str]:
    """All that the results depend on. It holds what the user wrote, so a later version's new defaults do not count."""
    found = {
        key: repr(value)
        for key, value in _flattened(plan.written, "")
        if key not in NO_EFFECT
        and key.partition(".")[0] not in STUDY_SECTIONS
        and not (key.startswith("units.") and key.split(".")[2] == "worker")
    }
    for node in plan.nodes.values():
        for path in map(Path, node.files):
            if path.is_file():
                with path.open("rb") as file:
                    kind = _MODULE if str(path) in node.modules else "the file"
                    key = f"{kind} {path.name} of {node.name}"
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
                    found[key] = found.get(key, "") * (kind == _MODULE) + digest
        if node.start_state is not None:
            found[f"the start state of {node.name}"] = hashlib.sha256(node.start_state.state).hexdigest()
    return found


def fingerprint(known: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(list(known.items())).encode()).hexdigest()


def fingerprints(known: Mapping[str, str]) -> list[str]:
    """Also as release 0.1.0 made it, which did not know the modules that a unit's file imports."""
    return [fingerprint(known), fingerprint({key: text for key, text in known.items() if not key.startswith(_MODULE)})]


def write_checkpoint(folder: Path, known: Mapping[str, str], parts: State) -> None:
    write_state_file(folder / layout.CHECKPOINT, {"identity": dict(known), **parts}, durable=True)


def read_checkpoint(folder: Path, known: Mapping[str, str]) -> State | None:
    if not (folder / layout.CHECKPOINT).exists():
        return None
    content = read_state_file(folder / layout.CHECKPOINT, "Start over with --force.")
    before = content["identity"]
    if not any(key.startswith(_MODULE) for key in before):
        known = {key: text for key, text in known.items() if not key.startswith(_MODULE)}
    if changed := [key for key in {**before, **known} if before.get(key) != known.get(key)]:
        cause = f"the run in {folder} cannot be resumed, because this has changed: {listing(changed)}"
        raise InputError(cause, "Put it back as it was, or start over with --force.")
    return content


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif key in ("links", "events"):
        for number, item in enumerate(value, start=1):
            yield from _flattened(item, f"{key}[{number}]")
    else:
        yield key, value
