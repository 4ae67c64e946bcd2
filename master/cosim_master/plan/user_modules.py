"""Loads a user's Python files, so that each folder keeps its own modules and an edited file is read again.

A folder becomes a package with a name of its own, and an ``import`` in its files looks there. Installed packages
and the standard library come first, as they would with the folder at the end of ``sys.path``.
"""

import ast
import builtins
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_PREFIX = "_cosim_"
_folders: dict[str, "_Folder"] = {}
_lent: list[str] = []
"""The folder that stands on ``sys.path`` for imports by other means than the statement, such as pickle's."""


def import_file(path: Path) -> ModuleType:
    path = path.resolve()
    package = _PREFIX + hashlib.sha256(bytes(path.parent)).hexdigest()[:12]
    if package not in _folders or _folders[package].has_changed():
        _folders[package] = _Folder(package, path.parent)
    _lend(str(path.parent))
    name = f"{package}.{path.stem.replace('.', '_')}"
    _folders[package].named[name] = path
    return importlib.import_module(name)


def host_path() -> list[str]:
    """``sys.path`` as the program that uses us made it."""
    return [entry for entry in sys.path if entry not in _lent]


def imported_files(path: Path) -> list[Path]:
    """The files beside ``path`` that it imports, directly or not, wherever in its text. A package counts whole."""
    found, waiting = {path: None}, [path]
    while waiting:
        with contextlib.suppress(OSError):
            for name in _imported_names(waiting.pop().read_bytes()):
                new = [file for file in _files_of(path.parent, name) if file not in found]
                found |= dict.fromkeys(new)
                waiting += new
    return list(found)[1:]


class _Folder:
    """One folder's package. Making it anew forgets the modules of the old one."""

    def __init__(self, package: str, path: Path) -> None:
        self.package, self.path = package, path
        self.sources: dict[str, bytes] = {}
        self.named: dict[str, Path] = {}
        self.builtins = {**vars(builtins), "__import__": self._import}
        for name in [name for name in sys.modules if name.partition(".")[0] == package]:
            del sys.modules[name]
        spec = ModuleSpec(package, None, is_package=True)
        spec.submodule_search_locations = [str(path)]
        sys.modules[package] = importlib.util.module_from_spec(spec)
        PathFinder.invalidate_caches()
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)

    def has_changed(self) -> bool:
        try:
            return any(Path(file).read_bytes() != source for file, source in self.sources.items())
        except OSError:
            return True

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        top = name.partition(".")[0]
        # Compiled code asks with an empty list, and then looks for the plain name in sys.modules.
        if level or fromlist == [] or not self._has(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]

    def _has(self, name: str) -> bool:
        if f"{self.package}.{name}" in sys.modules and not _is_installed(name):
            return True
        # What the host program imported from here itself is shared with it.
        shared = getattr(sys.modules.get(name), "__file__", None)
        files = _files_of(self.path, name)
        return bool(files) and not (shared and str(self.path) not in _lent and Path(shared).resolve() in files)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (folder := _folders.get(name.partition(".")[0])) is None:
            return None
        file = folder.named.get(name)
        spec = importlib.util.spec_from_file_location(name, file) if file else PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _folders[self.name.partition(".")[0]].builtins
        super().exec_module(module)

    def get_code(self, fullname: str) -> CodeType:
        # Compiled here, since Python's own cache misses an edit of equal length within one second.
        source = _folders[self.name.partition(".")[0]].sources[self.path] = self.get_data(self.path)
        return compile(source, self.path, "exec", dont_inherit=True)


def _lend(folder: str) -> None:
    if _lent and _lent != [folder]:
        with contextlib.suppress(ValueError):
            sys.path.remove(_lent[0])
        for name, module in list(sys.modules.items()):
            file, top = getattr(getattr(module, "__spec__", None), "origin", None), name.partition(".")[0]
            if isinstance(file, str) and file.startswith(str(Path(_lent[0], top))) and top not in _folders:
                del sys.modules[name]
        _lent.clear()
    if folder not in sys.path:
        sys.path.append(folder)
        _lent[:] = [folder]


def _files_of(folder: Path, name: str) -> list[Path]:
    if _is_installed(name):
        return []
    file = folder / f"{name}.py"
    return (
        [file]
        if file.is_file() and not (folder / name / "__init__.py").is_file()
        else sorted((folder / name).rglob("*.py"))
    )


@functools.cache
def _is_installed(name: str) -> bool:
    if name in sys.stdlib_module_names or name in ("cosim", "cosim_master", "cosim_units", "cosim_studies"):
        return True
    libraries = [entry for entry in sys.path if Path(entry).name in ("site-packages", "dist-packages")]
    return PathFinder.find_spec(name, libraries) is not None


@functools.lru_cache(64)
def _imported_names(source: bytes) -> tuple[str, ...]:
    try:
        return tuple(dict.fromkeys(name.partition(".")[0] for name in _names(ast.parse(source)) if name))
    except (SyntaxError, ValueError, RecursionError):
        return ()


def _names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from [node.module] if node.module else (alias.name for alias in node.names)
        elif isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith("import_module"):
            yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))
