"""Which columns of a file describe water, and which of them nothing takes."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cosim import Array, InputError
from cosim.quantities import compatible
from cosim.series.data_file import DataFile
from cosim.series.parsing.table import Column

FLOW_NAMES = ("flow", "Q", "H2O", "discharge", "Durchfluss", "debiet", "debit")
TEMPERATURE_NAMES = ("temperature", "temp", "Temperatur")
# Only names that say "as nitrogen" or "as phosphorus": plain ammonium may be weighed as the whole ion.
_SPECIES = {
    ("NH4", "S_NH"): ("NH4-N", "N-NH4", "NH3-N", "ammonium-N", "ammonia-N", "ammonium nitrogen", "ammonia nitrogen"),
    ("NO3", "S_NO"): ("NO3-N", "N-NO3", "nitrate-N", "nitrate nitrogen"),
    ("NO2",): ("NO2-N", "N-NO2", "nitrite-N", "nitrite nitrogen"),
    ("PO4",): ("PO4-P", "P-PO4", "ortho-P", "phosphate-P"),
}
_POLLUTANT = re.compile(
    r"(?i)(?<![a-z])(?:[cb]od\w*|csb|bsb\d?|czv|bzv|dco|dbo\d?|[tv]?ss|afs|tkn|t[np]|[np]_?(?:tot|ges)\w*|nh[34]\w*"
    r"|no[23x]\w*|po4\w*|ammoni\w+|nitr[ai]t\w*|phosph\w+|toc|[sx]_(?:s|i|nh|no|nd|bh|ba|p|o|alk))(?![a-z])"
)
NOISE = 0.02
"""Of the largest reading. Assumed: a meter's zero drifts by less."""


def names_of(component: str) -> tuple[str, ...]:
    """What a component's column may be called."""
    return (component, *next((names for species, names in _SPECIES.items() if component in species), ()))


def column_called(file: DataFile, names: tuple[str, ...]) -> Column | None:
    """The one column that has one of these names. A component's own name goes before its other spellings."""

    def called(name: str) -> list[Column]:
        return [c for c in file.table.matches(name) if c.name and not c.ignored and c not in file.time.all]

    found = list(dict.fromkeys(column for name in names for column in called(name)))
    if names not in (FLOW_NAMES, TEMPERATURE_NAMES):
        found = called(names[0]) or found
    if not found:  # Results of this program are exported as unit.port.COMPONENT.
        found = [c for c in file.table.columns if c.name.split(" ")[0].rpartition(".")[2] == names[0] and not c.ignored]
    if len(found) > 1:
        raise InputError(f"several columns fit: {', '.join(column.label for column in found)}", "Name one.")
    return found[0] if found else None


def untaken(file: DataFile, taken: list[Column], at_zero: list[str], has_temperature: bool) -> Iterator[str]:
    """Warnings for what was measured and does not reach the water."""

    def is_in(column: Column, *units: str) -> bool:
        return bool(column.measure and any(compatible(column.measure.unit, unit) for unit in units))

    # A laboratory's column may be empty at the top of the file.
    rest = [c for c in file.table.columns if c not in taken and not c.ignored and (c in file.candidates or c.measure)]
    pollutants = [c.label for c in rest if is_in(c, "g/m3", "mol/m3") or (_POLLUTANT.search(c.name) and not c.measure)]
    pollutants += [c.label for c in rest if _POLLUTANT.search(c.name) and is_in(c, "kg/d")]
    if pollutants:
        zero = f", and {', '.join(at_zero)} {'is' if len(at_zero) == 1 else 'are'} left at 0" if at_zero else ""
        yield (
            f"no component takes the measured {', '.join(pollutants)}{zero}. To give a component its column, set "
            f'concentrations.COMPONENT = "{pollutants[0]}". To leave a column out, set ignore = "{pollutants[0]}".'
        )
    if not has_temperature and (warm := [column.label for column in rest if is_in(column, "degC")]):
        yield f'the water is at 15 degC. If column {warm[0]} is its temperature, set temperature = "{warm[0]}".'


def is_noise(values: Array) -> NDArray[np.bool_]:
    """Which values lie within a meter's noise of zero, beside another such. A lone -1 among large flows is a code."""
    sizes, negative = np.abs(values) / max(np.nanmax(values), 1e-30), np.unique(values[values < 0])
    # Noise varies, and a code is one whole number.
    small = (sizes <= NOISE) & ~((values < 0) & (len(negative) == 1) & (values % 1 == 0))
    noise: NDArray[np.bool_] = small & (
        np.append(small[1:], False) | np.append(False, small[:-1]) | (sizes <= NOISE / 10)
    )
    return noise
