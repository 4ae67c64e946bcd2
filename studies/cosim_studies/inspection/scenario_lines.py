"""The lines that make a scenario read a file as ``cosim inspect`` did."""

import tomli_w

from cosim import MINUTE
from cosim.clock import format_duration
from cosim.loading import dump_value
from cosim.series import RainOptions, Series
from cosim.series.data_file import DataFile

_NAMES = {"rain": "rain", "water-series": "inflow", "series": "signal"}


def scenario_lines(series: Series, file: DataFile, options: RainOptions, unit_type: str) -> str:
    """A run over the whole record, and the unit that plays it. They are a scenario by themselves."""
    first, last = (int(edge) for edge in series.curve.edges[[0, -1]])
    defaults = dump_value(RainOptions, RainOptions())
    given = dump_value(RainOptions, options, lambda path: path.as_posix())
    keys = {
        key: value[0] if isinstance(value, list) and len(value) == 1 else value
        for key, value in given.items()
        if value != defaults.get(key)
    }
    if len(file.candidates) > 1:
        keys.setdefault("value", series.label)
    if series.clock.elapsed_unit and first:
        keys["begin"] = "first"
    lines = ["[run]", *([] if series.clock.elapsed_unit else [f"start = {series.clock.show(first)}"])]
    lines += [
        f'duration = "{format_duration(max((last - first) // MINUTE, 1) * MINUTE)}"',
        "",
        f"[units.{_NAMES[unit_type]}]",
    ]
    lines.append(tomli_w.dumps({"type": unit_type, **keys}).strip())
    if len(series.curve.gaps()) and options.gaps == "refuse":
        rule, others = ("zero", '"hold" or "linear"') if unit_type == "rain" else ("linear", '"hold" or "zero"')
        lines.append(f'gaps = "{rule}"  # The record has gaps. Or {others}.')
    return "\n".join(lines)
