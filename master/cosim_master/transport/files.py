"""Data files travel with their units to a worker that shares no disk with the master."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError
from cosim_master.engine.calls import StoreFile
from cosim_master.plan.nodes import Node
from cosim_master.plan.registry import source_file

_TRAVELLED = "\0travelled/"
_CHUNK = 8 * 2**20


class Mirror:
    """Where files go below a worker's folder. They keep their places among each other, so one finds those it names.

    The folders above them all are left out, since Windows limits the length of a path.
    """

    def __init__(self, names: Iterable[str | Path]) -> None:
        folders: dict[str, set[Path]] = {}
        for path in map(Path, names):
            folders.setdefault(path.anchor, set()).add(path.parent)
        self._roots = {drive: (at, os.path.commonpath(within)) for at, (drive, within) in enumerate(folders.items())}

    def __call__(self, name: str | Path) -> str:
        number, root = self._roots[Path(name).anchor]
        return f"{number}/{Path(name).relative_to(root).as_posix()}"

    def file_calls(self, names: Iterable[str | Path]) -> Iterator[StoreFile]:
        """The calls that copy these files and folders, in chunks."""
        named = map(Path, names)
        for path in dict.fromkeys(
            file for one in named for file in (sorted(one.rglob("*")) if one.is_dir() else [one])
        ):
            if path.is_file():
                with path.open("rb") as file:
                    yield StoreFile(self(path), file.read(_CHUNK), bool(path.stat().st_mode & stat.S_IXUSR))
                    while chunk := file.read(_CHUNK):
                        yield StoreFile(self(path), chunk, append=True)

    def departing(self, node: Node) -> Node:
        """The node with its paths pointing into the worker's copy."""
        return _with_paths(node, lambda text: _TRAVELLED + self(text) if text in node.files else text)


def arriving(node: Node, root: Path) -> Node:
    """The node with its paths pointing below ``root``."""
    return _with_paths(
        node, lambda text: str(_below(root, text.removeprefix(_TRAVELLED))) if text.startswith(_TRAVELLED) else text
    )


def store(call: StoreFile, root: Path) -> None:
    path = _below(root, call.path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab" if call.append else "wb") as file:
        file.write(call.data)
    if call.executable:
        path.chmod(path.stat().st_mode | stat.S_IXUSR)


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
    if submodel := node.submodel:
        copies = {name: _with_paths(copy, change) for name, copy in submodel.nodes.items()}
        submodel = msgspec.structs.replace(submodel, nodes=copies)
    return msgspec.structs.replace(
        node, type=with_paths(node.type, change), parameters=with_paths(node.parameters, change), submodel=submodel
    )
