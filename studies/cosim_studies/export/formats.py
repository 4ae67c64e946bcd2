"""One writer for each format. Each returns what the user should know about the file."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from cosim import FLOW, HEAT, Array, InputError, component_set
from cosim.quantities import conversion
from cosim_master.results.event_log import COLUMNS
from cosim_master.results.folder import replacing
from cosim_master.results.reader import Results
from cosim_master.results.sheets import EXCEL_COLUMNS, EXCEL_ROWS, Sheet, write_csv, write_xlsx
from cosim_studies.export.reshaping import Reshaping
from cosim_studies.export.signals import Signals
from cosim_units.water.components import ASM1
from cosim_units.water.conversions import INERT_COD, MEASURES, SEWAGE_AS_ASM1, transform, weight_matrix

BSM1_COLUMNS = ("S_S", "X_BH", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND")


def export(results: Results, path: Path, form: str | None, patterns: Sequence[str], shape: Reshaping) -> list[str]:
    """Write the signals that ``patterns`` match to ``path``, in the format ``form`` or that of its suffix."""
    form = form or path.suffix.lower().removeprefix(".")
    if form not in (known := [*_SHAPED, *_WRITERS]):
        raise InputError(f"the name {path.name} does not tell the format", f"Add --format {'|'.join(known)}.")
    if form in _SHAPED:
        return _SHAPED[form](results, path, patterns, shape) + shape.notes
    if shape != Reshaping():
        raise InputError(f"a {form} file has its own units and steps", "Leave out --unit, --every and --statistic.")
    return _WRITERS[form](results, path, patterns)


def _csv(results: Results, path: Path, patterns: Sequence[str], shape: Reshaping) -> list[str]:
    signals = shape.signals(results, results.matching(*patterns))
    write_csv(path, signals.header, signals.rows())
    return []


def _xlsx(results: Results, path: Path, patterns: Sequence[str], shape: Reshaping) -> list[str]:
    signals = shape.signals(results, results.matching(*patterns))
    if len(signals.times) >= EXCEL_ROWS or len(signals.columns) >= EXCEL_COLUMNS:
        cause = f"{len(signals.times):,} rows of {len(signals.columns):,} signals do not fit on a sheet"
        raise InputError(cause, 'Export to CSV, or add --every "1 h".')
    units = results.summary.get("criteria_units", {})
    criteria = [
        (name, key, value, units.get(name, {}).get(key))
        for name, of in results.criteria.items()
        for key, value in of.items()
    ]
    sheets: dict[str, Sheet] = {"series": (signals.header, signals.rows())}
    sheets["criteria"] = ("unit", "criterion", "value", "physical unit"), criteria
    sheets["events"] = COLUMNS, results.event_rows()[: EXCEL_ROWS - 1]
    write_xlsx(path, sheets)
    return []


def _swmm(results: Results, path: Path, patterns: Sequence[str], shape: Reshaping) -> list[str]:
    names = results.matching(*patterns)
    if len(names) != 1:
        example = next((name for name in names if name.endswith(".flow")), names[0] if names else "rain.intensity")
        raise InputError(
            f"a SWMM time series holds one signal, not {len(names)}", f"Choose one, such as --signal {example}."
        )
    signals, [name] = shape.signals(results, names), names
    own = signals.units[name]
    # SWMM has no m3/d among its flow units.
    unit = "m3/s" if own == "m3/d" and not shape.units else own
    scale, offset = conversion(own or None, unit or None)
    lines = (
        f"{moment:%m/%d/%Y %H:%M:%S} {value * scale + offset:.9g}"
        for moment, value in signals.rows()
        if not np.isnan(value)
    )
    _write_lines(path, [f";{name!a} [{unit}]"], lines)
    return [f"The values are in {unit}."]


def _as_asm1(results: Results, patterns: Sequence[str]) -> tuple[Array, dict[str, Array], list[str]]:
    """The days, and the flow, temperature and ASM1 concentrations of one water port."""
    ports = [name.removesuffix(".flow") for name in results.matching(*patterns) if name.endswith(".flow")]
    if len(ports) != 1:
        mend = (
            f"Choose one, such as --signal {ports[0]}." if ports else "Name a water output, such as --signal sewer.out."
        )
        raise InputError(f"an influent file holds one water port, not {len(ports)}", mend)
    [port] = ports
    for source in map(component_set, ("asm1", "sewage")):
        names = [f"{port}.{name}" for name in ("flow", *source.names, "temperature")]
        if results.units.keys() >= set(names):
            break
    else:
        raise InputError(
            f"{port} was not recorded whole, as asm1 or sewage", f'Add "{port}" to record.signals, and run again.'
        )
    signals, notes = Signals.of(results, names), []
    rows = np.column_stack(list(signals.columns.values()))
    if source is not ASM1:
        notes.append("Sewage is split into ASM1's fractions as the unit converter does it.")
        # At a flow of one, loads are concentrations.
        flow, unit_flow, rows = rows[:, FLOW].copy(), rows, np.empty((len(rows), ASM1.width))
        unit_flow[:, FLOW] = flow > 0
        transform(unit_flow, *weight_matrix(source, SEWAGE_AS_ASM1, ASM1.names), INERT_COD, rows)
        rows[:, FLOW] = flow
    columns = {"Q": rows[:, FLOW], "T": rows[:, HEAT]} | {name: rows[:, ASM1.column(name)] for name in ASM1.names}
    return signals.days, columns, notes


def _bsm1(results: Results, path: Path, patterns: Sequence[str]) -> list[str]:
    days, columns, notes = _as_asm1(results, patterns)
    _write_lines(path, [], _tabulated(days, [columns[name] for name in (*BSM1_COLUMNS, "Q")]))
    lost = [name for name in ("X_BA", "X_P", "S_O", "S_NO") if columns[name].any()]
    notes.append(f"The columns are t (d), {', '.join(BSM1_COLUMNS)} (g/m3) and Q (m3/d).")
    return notes + [f"This layout has no column for {', '.join(lost)}. --format bsm2 keeps them."] * bool(lost)


def _bsm2(results: Results, path: Path, patterns: Sequence[str]) -> list[str]:
    days, columns, notes = _as_asm1(results, patterns)
    solids = np.sum([share * columns[name] for name, share in MEASURES["asm1"]["TSS"].items()], axis=0)
    table = [*(columns[name] for name in ASM1.names), solids, columns["Q"], columns["T"], *np.zeros((5, len(days)))]
    _write_lines(path, [], _tabulated(days, table))
    return [*notes, f"The columns are t (d), {', '.join(ASM1.names)}, TSS, Q (m3/d), T and five dummy states."]


def _west(results: Results, path: Path, patterns: Sequence[str]) -> list[str]:
    days, columns, notes = _as_asm1(results, patterns)
    names = sorted(ASM1.names)
    header = ["\t".join(["#.t", "H2O", *names]), "\t".join(["#d", "m3/d", *["g/m3"] * len(names)])]
    _write_lines(path, header, _tabulated(days, [columns[name] for name in ("Q", *names)]))
    return [*notes, "S_ALK is in mol/m3, under the label g/m3 that every component has in this format."]


def _tabulated(days: Array, columns: Sequence[Array]) -> Iterable[str]:
    return (
        "\t".join([f"{day:.12g}", *(f"{x:.9g}" for x in row)])
        for day, row in zip(days, np.column_stack(columns), strict=True)
    )


def _write_lines(path: Path, header: Sequence[str], lines: Iterable[str]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", errors="replace") as file:
        file.writelines(f"{line}\n" for part in (header, lines) for line in part)


_SHAPED = {"csv": _csv, "xlsx": _xlsx, "swmm": _swmm}
_WRITERS: dict[str, Callable[[Results, Path, Sequence[str]], list[str]]] = {
    "bsm": _bsm1,
    "bsm2": _bsm2,
    "west": _west,
}
