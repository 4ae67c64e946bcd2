"""Turns what a user wrote into typed parameters, finding every problem at once, and back into plain data."""

import datetime
import math
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from cosim.clock import format_duration, parse_duration
from cosim.errors import InputError, Problem, suggest
from cosim.parameters import Param, Parameters, alternatives, fields_of, is_duration, unwrap
from cosim.quantities import Quantity, parse_quantity

Table = TypeVar("Table", bound=Parameters)
_NO_PARAM = Param()


def load_parameters(table: type[Table], written: Mapping[str, Any]) -> Table:
    """Check and convert ``written``. Raises ``InputError`` with all its problems."""
    loaded: Table = load_value(table, written)
    return loaded


def load_value(annotation: Any, written: Any, param: Param = _NO_PARAM) -> Any:
    """Check and convert one value of the declared type."""
    kind, param, timed = unwrap(annotation, param)
    if isinstance(written, np.ndarray | np.generic):
        written = written.tolist()
    if timed:
        return _duration(written, param)
    if len(options := alternatives(kind)) > 1:
        return _union(options, written, param)
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if kind is Any:
        return written
    if origin is Literal:
        return _choice(arguments, written)
    if origin in (list, tuple):
        return _sequence(origin, arguments, written, param)
    if origin is dict:
        items = _expect(written, Mapping, "a table").items()
        return _each({str(key): (arguments[1], value, param) for key, value in items})
    if issubclass(origin, Parameters):
        return written if isinstance(written, origin) else _table(origin, _expect(written, Mapping, "a table"))
    return _SCALARS[origin](written, param)


def dump_value(annotation: Any, value: Any, on_path: Callable[[Path], str] = str) -> Any:
    """Plain data that ``load_value`` reads back as ``value``, with numbers in their declared units."""
    kinds = [unwrap(option, _NO_PARAM) for option in alternatives(unwrap(annotation, _NO_PARAM)[0])]
    if type(value) is int and is_duration(annotation):
        return format_duration(value)
    if isinstance(value, Parameters):
        pairs = ((key, field, getattr(value, field.name)) for key, field in fields_of(type(value)).items())
        return {
            key: dump_value(field.annotation, item, on_path)
            for key, field, item in pairs
            if item is not None or field.required or field.default is not None
        }
    if isinstance(value, list | tuple | dict):
        containers = (dict,) if isinstance(value, dict) else (list, tuple)
        inner = next((typing.get_args(kind) for kind, _, _ in kinds if typing.get_origin(kind) in containers), ())
        if isinstance(value, dict):
            return {str(key): dump_value(inner[1] if inner else Any, item, on_path) for key, item in value.items()}
        types = _item_types(inner or (Any,), len(value))
        return [dump_value(kind, item, on_path) for kind, item in zip(types, value, strict=True)]
    if isinstance(value, Quantity):
        return value.value if value.unit is None else f"{value.value!r} {value.unit}"
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    if isinstance(value, Path):
        return on_path(value)
    return str(value) if isinstance(value, str) else value


def _table(table: type[Parameters], written: Mapping[str, Any]) -> Parameters:
    fields = fields_of(table)
    problems = [Problem(key, "unknown key", suggest(key, fields)) for key in written if key not in fields]
    for key, field in fields.items():
        if field.required and key not in written:
            unit = f" ({field.param.unit})" if field.param.unit else ""
            problems.append(Problem(key, "is missing", f"Add it{unit}. {field.param.doc}".strip()))
    try:
        values = _each(
            {key: (field.annotation, written[key], _NO_PARAM) for key, field in fields.items() if key in written}
        )
    except InputError as error:
        problems += error.problems
    if not problems:
        loaded = table(**{fields[key].name: value for key, value in values.items()})
        problems = list(loaded.problems())
    if problems:
        raise InputError.of(problems)
    return loaded


def _each(items: Mapping[str, tuple[Any, Any, Param]]) -> dict[str, Any]:
    values, problems = {}, []
    for place, item in items.items():
        try:
            values[place] = load_value(*item)
        except InputError as error:
            problems += [problem.under(place) for problem in error.problems]
    if problems:
        raise InputError.of(problems)
    return values


def _item_types(arguments: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    return arguments[:1] * count if len(arguments) == 1 or arguments[-1] is Ellipsis else arguments


def _sequence(origin: Any, arguments: tuple[Any, ...], written: Any, param: Param) -> Any:
    items = _expect(written, list | tuple, "a list in square brackets")
    types = _item_types(arguments, len(items))
    if len(types) != len(items):
        raise InputError(f"has {len(items)} values", f"Give {len(types)}.")
    pairs = enumerate(zip(types, items, strict=True), start=1)
    return origin(_each({f"[{number}]": (kind, item, param) for number, (kind, item) in pairs}).values())


def _union(options: tuple[Any, ...], written: Any, param: Param) -> Any:
    if written is None and type(None) in options:
        return None
    options = tuple(option for option in options if option is not type(None))
    # The error of the alternative that has the written form is the one that helps.
    alike = [option for option in options if _form(option) == _form(type(written))] or list(options)
    errors = []
    for option in alike:
        try:
            return load_value(option, written, param)
        except InputError as error:
            errors.append(error)
    first = errors[0]
    if len(errors) > 1 and all(len(error.problems) == 1 and not error.problems[0].place for error in errors):
        others = " ".join(f"Or: {error.problems[0].mend}" for error in errors[1:])
        raise InputError(first.problems[0].cause, f"{first.problems[0].mend} {others}")
    raise first


def _form(annotation: Any) -> str:
    kind = unwrap(annotation, _NO_PARAM)[0]
    kind = typing.get_origin(kind) or kind
    if isinstance(kind, type) and issubclass(kind, Parameters | Mapping):
        return "table"
    return "list" if kind in (list, tuple) else "value"


def _expect(written: Any, kind: Any, what: str) -> Any:
    if not isinstance(written, kind) or (isinstance(written, bool) and kind is not bool):
        raise InputError(f"{written!r:.60} is not {what}", f"Give {what}.")
    return written


def _choice(choices: tuple[Any, ...], written: Any) -> Any:
    for choice in choices:
        if str(choice).casefold() == str(written).casefold():
            return choice
    raise InputError(f"{written!r:.60} is not a valid choice", suggest(str(written), map(str, choices)))


def _in_range(value: float, param: Param, show: Callable[[Any], str]) -> None:
    if param.above is not None and not value > param.above:
        raise InputError(f"{show(value)} is out of range", f"Give more than {show(param.above)}.")
    if param.minimum is not None and value < param.minimum:
        raise InputError(f"{show(value)} is out of range", f"Give at least {show(param.minimum)}.")
    if param.maximum is not None and value > param.maximum:
        raise InputError(f"{show(value)} is out of range", f"Give at most {show(param.maximum)}.")


def _duration(written: Any, param: Param) -> int:
    if isinstance(written, datetime.timedelta):
        written = f"{written // datetime.timedelta(microseconds=1)} us"
    value = 0 if written in (0, "0") else parse_duration(str(written))
    _in_range(value, param, format_duration)
    return value


def _float(written: Any, param: Param) -> float:
    value = parse_quantity(written).to(param.unit or "1")
    # Infinity stands for "no limit", which only a parameter that says maximum=inf can mean.
    if math.isinf(value) and value not in (param.minimum, param.maximum):
        raise InputError(f"{value} is not a finite number", "Give a finite one.")
    _in_range(value, param, lambda number: str(Quantity(number, None if param.unit == "1" else param.unit)))
    return value


def _integer(written: Any, param: Param) -> int:
    if isinstance(written, float) and written.is_integer():
        written = int(written)
    value: int = _expect(written, int, "a whole number")
    _in_range(value, param, str)
    return value


def _text(written: Any, _: Param) -> str:
    # A column called 2012 arrives from the command line as a number.
    return str(_expect(written, str | int, "text"))


def _path(written: Any, _: Param) -> Path:
    text = _expect(written, str | Path, "a path")
    folder: Path = getattr(text, "folder", Path.cwd())
    try:
        path = (folder / Path(text).expanduser()).resolve()
        if not path.exists() and "\\" in str(text):  # Written on Windows, run elsewhere.
            path = (folder / str(text).replace("\\", "/")).resolve()
        if path.exists():
            return path
        nearby = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(text)!r:.80} cannot be opened: {error}", "Check the path.") from error
    hint = suggest(path.name, nearby)
    mend = hint if hint.startswith("Did") else "A path is relative to the scenario file, or with --set to this folder."
    raise InputError(f"there is no file {path}", mend)


def _moment(written: Any, _: Param) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(str(written))
    except ValueError:
        raise InputError(f"{written!r:.60} is not a date", "Write it like 2024-07-01T00:00:00.") from None


_SCALARS: dict[type, Callable[[Any, Param], Any]] = {
    float: _float,
    int: _integer,
    bool: lambda written, _: _expect(written, bool, "true or false"),
    str: _text,
    Path: _path,
    Quantity: lambda written, _: parse_quantity(written),
    datetime.datetime: _moment,
}
