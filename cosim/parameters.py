"""How a unit declares its parameters, and how a scenario's tables are declared too."""

import dataclasses
import functools
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec

from cosim.errors import Problem


@dataclasses.dataclass(frozen=True)
class Param:
    """What a parameter means, its physical unit and its range.

    The unit and range apply to every number inside a list or table. An event may set a ``tunable`` parameter.
    ``key`` is the name in the scenario, where that is no Python name (``from``, ``class``). A number outside
    ``plausible`` is taken, with a warning: it is meant to catch a slip in the unit, so zero always passes.
    """

    doc: str = ""
    unit: str | None = None
    _: dataclasses.KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    tunable: bool = False
    key: str | None = None
    plausible: tuple[float, float] | None = None


class DurationMark:
    """Marks an integer as nanoseconds that the user writes as ``"5 min"``."""


Duration: TypeAlias = Annotated[int, DurationMark]


class Parameters(msgspec.Struct, frozen=True, kw_only=True):
    """Base of every table of parameters. Subclasses repeat ``frozen=True, kw_only=True``.

    A field may be a float, int, bool, str, ``Literal``, ``Duration``, ``Quantity`` (any physical unit), ``Path``
    (an existing file), datetime, another table, or a list, tuple, dict or union of these::

        class TankParameters(Parameters, frozen=True, kw_only=True):
            volume: Annotated[float, Param("Volume below the weir.", "m3", above=0)]
            lag: Annotated[Duration, Param("Time constant.", above=0)] = 6 * MINUTE
    """

    def problems(self) -> Iterator[Problem]:
        """What is wrong between fields. Called once every field is valid by itself."""
        return iter(())

    def unused(self) -> Iterator[tuple[str, str]]:
        """The keys that have no effect beside the others, each with the reason. Whoever wrote one is warned."""
        return iter(())


class Written(str):
    """Text from a scenario file, which remembers the folder that a path in it is relative to."""

    folder: Path


@dataclasses.dataclass(frozen=True)
class Field:
    """One declared parameter."""

    name: str
    key: str
    annotation: Any
    param: Param
    required: bool
    default: Any


@functools.cache
def fields_of(table: type[Parameters]) -> dict[str, Field]:
    """A table's parameters, by their key in the scenario."""
    fields = {}
    for info in msgspec.structs.fields(table):
        _, param, _ = unwrap(info.type, Param())
        default = info.default if info.default_factory is msgspec.NODEFAULT else info.default_factory()
        key = param.key or info.name
        fields[key] = Field(info.name, key, info.type, param, info.required, None if info.required else default)
    return fields


def unwrap(annotation: Any, inherited: Param) -> tuple[Any, Param, bool]:
    """The bare type of an annotation, the ``Param`` in force, and whether it is a ``Duration``."""
    if typing.get_origin(annotation) is not Annotated:
        return annotation, inherited, False
    bare, *marks = typing.get_args(annotation)
    params = [mark for mark in marks if isinstance(mark, Param)]
    return bare, params[-1] if params else inherited, DurationMark in marks


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or the type itself."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def is_duration(annotation: Any) -> bool:
    """Whether an integer of this type is a ``Duration``."""
    bare, _, marked = unwrap(annotation, Param())
    return marked or any(unwrap(option, Param())[2] for option in alternatives(bare))


def declared_unit(annotation: Any, keys: list[str], param: Param | None = None) -> str | None:
    """The physical unit of the number at ``keys`` inside a table of parameters."""
    bare, param, _ = unwrap(annotation, param or Param())
    if not keys:
        return param.unit
    for option in (unwrap(option, param)[0] for option in alternatives(bare)):
        if isinstance(option, type) and issubclass(option, Parameters) and keys[0] in fields_of(option):
            return declared_unit(fields_of(option)[keys[0]].annotation, keys[1:])
        if items := [item for item in typing.get_args(option) if item is not Ellipsis]:
            is_pair = typing.get_origin(option) is tuple and keys[0].isdecimal() and 0 < int(keys[0]) <= len(items)
            return declared_unit(items[int(keys[0]) - 1 if is_pair else -1], keys[1:], param)
    return None
