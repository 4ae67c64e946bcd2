"""Data files travel with their units to a worker that shares no disk with the master."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any

import msgspec

from cosim import InputError
from cosim_master.engine.calls import StoreFile
from cosim_master.plan.nodes import Node
from cosim_master.plan.registry import source_file

_TRAVELLED = "\0travelled/"
_CHUNK = 8 * 2**20


def file_calls(nodes: Iterable[Node]) -> Iterator[StoreFile]:
    """The calls that copy these nodes' files, in chunks."""
    named = [Path(name) for node in nodes for name in node.files]
    for path in dict.fromkeys(file for one in named for file in (sorted(one.rglob("*")) if one.is_dir() else [one])):
        if path.is_file():
            with path.open("rb") as file:
                yield StoreFile(mirrored(path), file.read(_CHUNK))
                while chunk := file.read(_CHUNK):
                    yield StoreFile(mirrored(path), chunk)


def departing(node: Node) -> Node:
    """The node with its paths pointing into the worker's copy."""
    return _with_paths(node, lambda text: _TRAVELLED + mirrored(Path(text)) if text in node.files else text)


def arriving(node: Node, root: Path) -> Node:
    """The node with its paths pointing below ``root``."""
    return _with_paths(
        node, lambda text: str(_below(root, text.removeprefix(_TRAVELLED))) if text.startswith(_TRAVELLED) else text
    )


def store(call: StoreFile, root: Path) -> None:
    path = _below(root, call.path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(call.data)


def mirrored(path: PurePath) -> str:
    """Where a file goes below a worker's folder. The whole path is kept, so it finds the files that it names."""
    return "/".join(path.parts[1:])


def _below(root: Path, relative: str) -> Path:
    path = (root / relative).resolve()
    if not path.is_relative_to(root.resolve()):
        raise InputError(f"{relative!r} lies outside the worker's folder")
    return path


def with_paths(value: Any, change: Callable[[str], str]) -> Any:
    """Plain data with ``change`` applied to each text, and to the file in each ``file.py:Class``."""
    if isinstance(value, dict):
        return {key: with_paths(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_paths(item, change) for item in value]
    if not isinstance(value, str):
        return value
    source = source_file(value) or value
    return change(source) + value[len(source) :]


def _with_paths(node: Node, change: Callable[[str], str]) -> Node:
    return msgspec.structs.replace(
        node, type=with_paths(node.type, change), parameters=with_paths(node.parameters, change)
    )
