"""The names under which a port's elements are linked, recorded and plotted."""

from typing import NamedTuple

from cosim import Port


class Element(NamedTuple):
    """One column of a port, read as a signal."""

    column: int
    unit: str | None
    per_flow: bool = False


def elements(port: Port) -> dict[str, Element]:
    """A port's elements by name. The one element of a scalar has the empty name."""
    if port.components is not None:
        loads = {name: Element(at, unit, True) for at, (name, unit) in enumerate(port.components.units.items(), 1)}
        return {"flow": Element(0, "m3/d"), **loads, "temperature": Element(port.width - 1, "degC", True)}
    names = (port.labels or [str(number + 1) for number in range(port.width)]) if port.shape else [""]
    return {name: Element(column, port.unit) for column, name in enumerate(names)}


def signal_name(*parts: str) -> str:
    """``unit.port.element``, leaving out what is empty."""
    return ".".join(part for part in parts if part)
