"""What happens to a number on its way along connections and mappings."""

from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cosim.quantities import conversion


class Hop(NamedTuple):
    """The number is converted to ``unit``, the unit at the far end, and then transformed."""

    scale: float = 1.0
    offset: float = 0.0
    converts: bool = True
    unit: str | None = None

    @classmethod
    def of(cls, element: Element) -> "Hop":
        """From a connection or a mapping's entry."""
        linear = next((child.attrib for child in element.iterfind("{*}LinearTransformation")), {})
        converts = element.get("suppressUnitConversion") not in ("true", "1")
        return cls(float(linear.get("factor", 1)), float(linear.get("offset", 0)), converts)


def combined(unit: str | None, hops: Iterable[Hop]) -> tuple[float, float]:
    """The scale and offset for a number that starts in ``unit``.

    A connector without a unit has that of the next one, so its transformation waits for the conversion.
    """
    done = waiting = (1.0, 0.0)
    for hop in hops:
        if not hop.converts:
            unit = None
        waiting = _then(waiting, (hop.scale, hop.offset))
        if hop.unit is not None:
            done, waiting, unit = _then(_then(done, conversion(unit, hop.unit)), waiting), (1.0, 0.0), hop.unit
    return _then(done, waiting)


def _then(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    return first[0] * second[0], first[1] * second[0] + second[1]
