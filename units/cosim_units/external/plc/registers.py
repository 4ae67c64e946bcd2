"""Where a value lies in a Modbus device, and how it is written there."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, NamedTuple

from cosim import Param, Problem
from cosim_units.external.plc.device import Point
from cosim_units.external.plc.line import Sent

Table = Literal["holding", "input", "coil", "discrete"]
WordOrder = Literal["big", "little"]
BITS = ("coil", "discrete")
_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
_LARGEST_FLOAT32 = 3.4028234663852886e38
MOST_IN_REQUEST = 120
_COARSE = 100
"""A scale with fewer steps than this draws a warning when it rounds."""


class Register(Point, frozen=True, kw_only=True):
    """A value in a Modbus device."""

    register: Annotated[int, Param("Its address on the wire, from 0: a manual's 40001 is 0.", minimum=0, maximum=65535)]
    table: Annotated[Table, Param("Coils and discrete inputs hold one bit.")] = "holding"
    type: Annotated[
        Literal["int16", "uint16", "int32", "uint32", "float32", "float64"], Param("What the registers hold.")
    ] = "uint16"
    range: Annotated[
        tuple[float, float] | None, Param("The values that the ends of `raw` stand for. Others are clamped.")
    ] = None
    raw: Annotated[
        tuple[float, float] | None, Param("The device's numbers for `range`. Default: an integer's whole range.")
    ] = None

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        low, high = self.limits
        if self.register + self.size > 65536:
            yield Problem("register", f"a {self.type} there ends past the last register", "Lower it.")
        if self.raw and not self.range:
            yield Problem("range", "is missing", "Give the values that the ends of raw stand for.")
        if self.range and not self.raw and self.is_float:
            yield Problem("raw", "is missing", "A scaled float needs both range and raw.")
        for key, ends in (("range", self.range), ("raw", self.raw)):
            if ends and ends[0] == ends[1]:
                yield Problem(key, "has two equal ends", "Give two different ones.")
        if self.raw and not low <= min(self.raw) <= max(self.raw) <= high:
            yield Problem("raw", f"does not fit {self.type}", f"Stay within {low:g} and {high:g}, or change the type.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.table in BITS:
            yield "type", "a coil or a discrete input is one bit"

    @property
    def is_float(self) -> bool:
        return self.table not in BITS and self.type.startswith("float")

    @property
    def size(self) -> int:
        return 1 if self.table in BITS else struct.calcsize(f">{_CODES[self.type]}") // 2

    @property
    def limits(self) -> tuple[float, float]:
        if self.table in BITS:
            return 0, 1
        if self.is_float:
            return (-_LARGEST_FLOAT32, _LARGEST_FLOAT32) if self.size == 2 else (-math.inf, math.inf)
        count = 2 ** (16 * self.size)
        return (0, count - 1) if self.type.startswith("u") else (-count // 2, count // 2 - 1)

    def encode(self, value: float, order: WordOrder) -> list[int]:
        ends = self.raw or self.limits
        if self.range:
            value = ends[0] + (value - self.range[0]) * (ends[1] - ends[0]) / (self.range[1] - self.range[0])
        value = min(max(value, min(ends)), max(ends))
        if self.table in BITS:
            return [round(value)]
        data = struct.pack(f">{_CODES[self.type]}", value if self.is_float else round(value))
        return list(struct.unpack(f">{self.size}H", data))[:: 1 if order == "big" else -1]

    def as_sent(self, value: float) -> Sent:
        if not self.range and not self.is_float:
            return Sent.whole(value, *self.limits)
        (low, high), sent = sorted(self.range or self.limits), self.decode(self.encode(value, "big"), "big")
        if math.isclose(sent, value, rel_tol=1e-6, abs_tol=1e-9):
            return Sent(sent, "")
        first, last = self.raw or self.limits
        is_coarse = not self.is_float and abs(last - first) < _COARSE
        return Sent(sent, "clipped" if not low <= value <= high else "rounded" if is_coarse else "")

    def decode(self, words: Sequence[int], order: WordOrder) -> float:
        data = struct.pack(f">{self.size}H", *words[:: 1 if order == "big" else -1])
        value = float(words[0] if self.table in BITS else struct.unpack(f">{_CODES[self.type]}", data)[0])
        if not self.range:
            return value
        ends = self.raw or self.limits
        return self.range[0] + (value - ends[0]) * (self.range[1] - self.range[0]) / (ends[1] - ends[0])


class Span(NamedTuple):
    """Neighbouring registers that one request covers."""

    table: Table
    first: int
    points: list[Register]

    @property
    def size(self) -> int:
        return sum(point.size for point in self.points)


def spans(points: Sequence[Register], most: int = MOST_IN_REQUEST) -> list[Span]:
    """Gaps are never bridged, since a device may refuse what lies in them."""
    found: list[Span] = []
    for point in sorted(points, key=lambda point: (point.table, point.register)):
        last = found[-1] if found else None
        if (
            last is not None
            and (last.table, last.first + last.size) == (point.table, point.register)
            and last.size + point.size <= most
        ):
            last.points.append(point)
        else:
            found.append(Span(point.table, point.register, [point]))
    return found
