"""Physical units, for use while loading: kernels see plain floats."""

import functools
import math
import re
from typing import Any, TypeAlias

import msgspec

from cosim.errors import InputError

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?inf\b)\s*(.*?)\s*", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻·⋅\xa0", "0123456789-** ")
_SUBSTANCE = re.compile(r"(?<=g)(?<!deg)[ _]?(?:COD|BOD5?|TSS|VSS|SS|O2|N|P|C|Ca)\b")
Dimension: TypeAlias = tuple[tuple[str, float], ...]
"""SI base units and their powers."""
_COUNT_IN_100_ML = re.compile(r"^(?:1|CFU|MPN|KBE|UFC)? ?/ ?100 ?mL$", re.IGNORECASE)
_EXPONENT = re.compile(r"(?<=[A-Za-z])(-?\d)(?![\w.])")
# Pint evaluates what it is given, so powers of powers and long sums are kept from it.
_PLAIN_UNIT = re.compile(r"(?:[^\W\d]|[%°/ ()]|\*(?!\*)|(?:\*\*|\^)-?\d(?:\.\d+)?(?![\d ]*(?:\*\*|\^))|\d+\.?\d*)+")
_SCALED = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?) × (\S+)(?: \+ (-?\d+(?:\.\d+)?(?:e[-+]\d+)?))?")
_ALIASES = {"": "1", "-": "1", "°C": "degC", "℃": "degC", "°F": "degF", "cms": "m3/s", "cfs": "ft3/s", "lps": "L/s"}
_ALIASES |= {"mld": "ML/d", "mgd": "Mgal/d", "gpm": "gal/min"}


class Quantity(msgspec.Struct, frozen=True):
    """A number with the unit the user wrote. ``unit`` is None for a bare number."""

    value: float
    unit: str | None = None

    def to(self, unit: str | None, *, difference: bool = False) -> float:
        """The value in ``unit``. A bare number is taken to be in that unit already.

        A ``difference`` ignores offsets: 2 degC of bias are 2 K.
        """
        scale, offset = conversion(self.unit, unit)
        return self.value * scale + (0.0 if difference else offset)

    def __str__(self) -> str:
        return f"{self.value:.12g} {self.unit or ''}".rstrip()


def parse_quantity(written: object) -> Quantity:
    """Read ``"15000 m3"`` or a bare number."""
    if isinstance(written, Quantity):
        return written
    if isinstance(written, int | float) and not isinstance(written, bool) and not math.isnan(written):
        return Quantity(float(written))
    match = _NUMBER.fullmatch(written) if isinstance(written, str) else None
    if match is None or re.match(r"[,.'_]?\d(?!\s*/)", match[2]):
        mend = 'Write a number with a decimal point and no grouping, then its unit, such as "1500.5 m3".'
        raise InputError(f"{written!r} is not a quantity", mend)
    return Quantity(float(match[1]), match[2] or None)


@functools.cache
def conversion(source: str | None, target: str | None) -> tuple[float, float]:
    """Scale and offset that turn a value in ``source`` into ``target``. None matches any unit.

    Raises ``InputError`` if a unit is unknown or the two measure different things.
    """
    if source is None or target is None or source == target:
        return 1.0, 0.0
    (base, factor, offset), (to_base, to_factor, to_offset) = unscaled(source), unscaled(target)
    if (base, to_base) != (source, target):
        scale, shift = conversion(base, to_base)
        return float(f"{scale * factor / to_factor:.15g}"), (scale * offset + shift - to_offset) / to_factor
    from_unit, to_unit = _pint_unit(source), _pint_unit(target)
    if from_unit.dimensionality != to_unit.dimensionality:
        wanted = "a plain number" if to_unit.dimensionless else f"a unit like {target}"
        raise InputError(f"'{source}' cannot be converted to '{target}'", f"Use {wanted}.")
    zero, one = (float(_registry().convert(value, from_unit, to_unit)) for value in (0.0, 1.0))
    # Pint multiplies through base units; rounding makes mg/l to g/m3 exactly 1.
    return float(f"{one - zero:.{12 if zero else 15}g}"), float(f"{zero:.15g}")


def compatible(source: str | None, target: str | None) -> bool:
    """Whether both units are known and one converts to the other."""
    try:
        conversion(source, target)
    except InputError:
        return False
    return True


@functools.cache
def base_form(unit: str | None) -> tuple[float, float, Dimension]:
    """The scale and offset that take a value to SI units, and those. An unknown unit counts as none."""
    base, factor, shift = unscaled(unit or "1")
    zero, one = (_registry().Quantity(value, _pint_unit(base)).to_base_units() for value in (0.0, 1.0))
    scale = float(one.magnitude - zero.magnitude)
    powers = ((_registry().get_symbol(name), float(power)) for name, power in one.unit_items() if name != "radian")
    return scale * factor, float(zero.magnitude) + scale * shift, tuple(sorted(powers))


def check_unit(unit: str) -> None:
    """Raise ``InputError`` unless ``unit`` is a known physical unit."""
    _pint_unit(unscaled(unit)[0])


def scaled_unit(base: str, factor: float, offset: float = 0.0) -> str:
    """A unit without a name, in which x means ``factor * x + offset`` of ``base``."""
    return base if (factor, offset) == (1, 0) else f"{factor:.15g} × {base}" + f" + {offset:.15g}" * bool(offset)


def unscaled(unit: str) -> tuple[str, float, float]:
    """The base, factor and offset of a ``scaled_unit``. Any other is its own base."""
    match = _SCALED.fullmatch(unit)
    return (match[2], float(match[1]), float(match[3] or 0)) if match and float(match[1]) else (unit, 1.0, 0.0)


@functools.cache
def _pint_unit(unit: str) -> Any:
    text = unit.strip().translate(_SUPERSCRIPTS)
    text = _ALIASES.get(text) or _ALIASES.get(text.lower(), text)
    text = _EXPONENT.sub(r"**\1", _SUBSTANCE.sub("", _COUNT_IN_100_ML.sub("1/dL", text)))
    text = "1" + text if text.startswith("/") else text
    unknown = InputError(f"'{unit}' is not a known unit", "Write units like m3/d, L/s, mg/l, mm/h, kg/(ha d) or degC.")
    if len(text) > 48 or text.count("**") + text.count("^") > 4 or not _PLAIN_UNIT.fullmatch(text):
        raise unknown
    try:
        return _registry().parse_units(text)
    except Exception as error:  # Pint's parser raises anything from TokenError to AssertionError.
        raise unknown from error


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("year = 365 * day = y = yr = a")
    registry.define("EUR = [currency]")
    return registry
