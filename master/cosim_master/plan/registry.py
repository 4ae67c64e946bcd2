"""Finds a unit type by the name a scenario gives it."""

import functools
import hashlib
import importlib
import importlib.util
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import cast

from cosim import InputError, Unit
from cosim.errors import suggest


@functools.cache
def registered_types() -> dict[str, EntryPoint]:
    """The installed types, from the entry-point group ``cosim.units``."""
    return {entry.name: entry for entry in sorted(entry_points(group="cosim.units"), key=lambda entry: entry.name)}


def source_file(name: str) -> str | None:
    """The file in a type written as ``file.py:Class``."""
    where = name.rpartition(":")[0]
    return where if where.endswith(".py") else None


def find_type(name: str) -> type[Unit]:
    """The class for a registered name, ``/path/file.py:Class`` or ``package.module:Class``."""
    where, colon, attribute = name.rpartition(":")
    if not colon and name not in registered_types():
        own = ' For a unit of your own, write "file.py:Class".' if name.endswith(".py") else ""
        raise InputError(f"'{name}' is not a unit type", suggest(name, registered_types()) + own)
    try:
        if colon:
            module = _import_file(Path(where)) if source_file(name) else importlib.import_module(where)
            found = getattr(module, attribute, None)
        else:
            found = registered_types()[name].load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"'{name}' cannot be loaded: {describe_error(error)}", "Mend or install it.") from error
    if not _is_unit(found):
        known = [key for key, value in vars(module).items() if _is_unit(value)] if colon else []
        raise InputError(f"{where or name} has no unit class '{attribute}'", suggest(attribute, known))
    unit_type = cast(type[Unit], found)
    if missing := sorted(unit_type.__abstractmethods__):
        raise InputError(f"{unit_type.__name__} lacks the method {', '.join(missing)}", "Add it.")
    return unit_type


def describe_error(error: BaseException) -> str:
    """An exception in one line, with the last place outside this project's master that it passed."""
    place, trace = "", error.__traceback__
    while trace is not None:
        module = trace.tb_frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in {"cosim", "cosim_master", "numba", "numpy", *sys.stdlib_module_names}:
            place = f" ({Path(trace.tb_frame.f_code.co_filename).name}, line {trace.tb_lineno})"
        trace = trace.tb_next
    return f"{type(error).__name__}: {error}{place}"


def _is_unit(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, Unit)


def _import_file(path: Path) -> ModuleType:
    path = path.resolve()
    source = path.read_bytes()
    # Two files of one name must not meet, and an edited file must be read again.
    name = f"_cosim_{path.stem.replace('.', '_')}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        if str(path.parent) not in sys.path:  # For the modules beside it.
            sys.path.append(str(path.parent))
        try:
            # Compiled here, since Python's own cache misses an edit of equal length within one second.
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
