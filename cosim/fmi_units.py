"""Physical units as FMI and SSP define them: a free name, and perhaps SI exponents with a factor and an offset."""

import math
import re
from collections.abc import Mapping
from typing import Any

from cosim.errors import InputError
from cosim.quantities import check_unit, compatible, conversion, scaled_unit

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")


def defined_unit(name: str, base: Mapping[str, Any], *, relative: bool = False) -> tuple[str | None, str]:
    """The unit in our notation, or None, and a remark if there is a doubt. ``base`` holds BaseUnit's attributes."""
    ours = re.sub(r"(?<=[\w)])\.(?=[A-Za-z(])", "*", name)  # Modelica writes N.m for a product.
    known = _is_known(ours)
    si = "*".join(f"{symbol}{power}" for symbol in BASE_UNITS if (power := int(base.get(symbol, 0)))) or "1"
    factor, offset = float(base.get("factor", 1)), 0.0 if relative else float(base.get("offset", 0))
    if known and relative and compatible(ours, "K") and (degree := conversion(ours, "K"))[1]:
        return scaled_unit("K", degree[0]), ""
    if (si, factor) == ("1", 1.0):  # Nothing to go by but the name.
        return (ours, "") if known else (None, f"the unit '{name}' is not known, so its numbers are not converted")
    if not (_is_known(si) and factor and math.isfinite(factor + offset)):
        return None, f"the unit '{name}' has no usable definition, so its numbers are not converted"
    if not (known and compatible(ours, si)):
        return scaled_unit(si, factor, offset), ""
    usual = conversion(ours, si)
    if all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(usual, (factor, offset), strict=True)):
        return ours, ""
    if (factor, offset) == (1.0, 0.0):  # OpenModelica does this to degC.
        return ours, f"the unit '{name}' is defined without its factor or offset, and is taken by its name"
    defined = scaled_unit(si, factor, offset)
    return defined, f"the unit '{name}' is taken as it is defined, {defined}, which is not its usual meaning"


def _is_known(unit: str) -> bool:
    try:
        check_unit(unit)
    except InputError:
        return False
    return True
