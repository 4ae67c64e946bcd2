"""The test protocol of BSM2 (Gernaey et al. 2014): from the steady state through 609 days, of which 364 count."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim import DAY, FLOW, InputError, Water
from cosim.clock import format_duration
from cosim_master.api import run
from cosim_master.scenario.document import apply_settings, read_document
from cosim_studies.protocols.bsm1 import Outcome, existing_file, official_name
from cosim_studies.protocols.bsm2_published import FILE_FLOWS, FILE_QUALITIES, published
from cosim_units.influent.benchmark_file import Record, read_influent
from cosim_units.water.components import ASM1

LENGTH, WARM_UP = 609 * DAY, 245 * DAY
SUMMER_WASTAGE = {
    "name": "summer wastage",
    "at": "182 d",
    "every": "364 d",
    "lasts": "182 d",
    "set": {"plant.waste_flow": "450 m3/d"},
}
_CONTROLS: dict[str | None, dict[str, Any]] = {
    None: {},
    "open": {"plant.control": "open"},
    "default": {"plant.control": "default"},
    "ideal": {"plant.control": "default", "plant.loops.oxygen.sensor": {}, "plant.actuators.kla": 0},
}
_REPLACED = ("run.duration", "run.end", "run.warmup", "influent.weather", "influent.file")
_DESIGN: tuple[str, ...] = (
    "volumes",
    "primary",
    "settler",
    "bypass_above",
    "recycle_from",
    "recycle_to",
    "recycles",
    "return_to",
)
_DESIGN += ("thickener", "digester", "dewatering", "liquor_storage.volume")
_FIXED = (
    *(f"plant.{key}" for key in (*_DESIGN, "model", "kinetics", "temperature", "carbon_cod", "limits", "cost_index")),
    *(f"influent.{key}" for key in ("flow_scale", "temperature", "lead_in", "rehearsal", "hold")),
)
"""The keys that are no part of a control strategy."""


def run_protocol(
    out: Path | None,
    influent: str | Path,
    *,
    control: str | None = None,
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    **options: Any,
) -> Outcome:
    """``scenario`` extends the example bsm2 with a user's own controller. ``options`` are those of a run."""
    file = existing_file("--influent", influent)
    record = _influent(file)
    official, settings = _official_name(record), settings or {}
    _, written = read_document(scenario or "bsm2")
    _, example = read_document("bsm2")
    if scenario and not all(_at(written, "units", name, "type") for name in ("influent", "plant")):
        cause = "lacks the units `influent` and `plant`"
        raise InputError(cause, 'Begin it with extends = "bsm2".', file=str(scenario))
    replaced = [key for key in _REPLACED if _setting(written, key) not in (None, _setting(example, key))]
    changes: dict[str, Any] = {"influent.weather": None, "influent.file": file}
    changes |= {"run.duration": format_duration(LENGTH), "run.warmup": format_duration(WARM_UP)} | _CONTROLS[control]
    if not scenario:
        changes["run.step"] = "5 min"  # The loop is inside the plant, and no other controller needs the minute.
    if not (scenario or settings):  # Without the 28 loads of influent and effluent, which are most of the folder.
        measured = (f"plant.{name}" for name in example["units"]["plant"]["measure"])
        changes["record.signals"] = ["influent.out.flow", "plant.out.flow", *measured]
    start = "plant.steady_influent"
    changes[start] = _with_own({} if official else _mean(record), _setting(written, start), _setting(example, start))
    changes |= settings
    apply_settings(written, changes)  # The run reports what is wrong with them.
    closed, remarks = _setting(written, "plant.control") != "open", []
    if _sets_wastage(written):
        remarks += ["The waste flow is yours, so BSM2's summer wastage of 450 m3/d was left out."] * closed
    elif closed:
        changes[f"events.{len(_entries(written, 'events')) + 1}"] = SUMMER_WASTAGE
    elif scenario:
        remarks.append(
            'With control = "open" the waste flow stays at 300 m3/d. To replace only the oxygen loop and keep the '
            "summer wastage of the default control, write loops.oxygen = false instead."
        )
    results = run(scenario or "bsm2", out, set=changes, seed=seed, **options)
    if replaced:
        remarks.append(f"The protocol has its own {', '.join(replaced)}, so the scenario's did not count.")
    if _setting(written, "plant.preset") != "bsm2-full":
        remarks.append('The plant is not BSM2\'s. For that, write extends = "bsm2" and keep its preset.')
    changed = [key for key in _FIXED if _setting(written, key) is not None]
    if changed := changed + [key for key in _REPLACED if key in settings]:
        remarks.append(f"BSM2 fixes {', '.join(changed)}. With your own, these are not the benchmark's results.")
    if not official:
        remarks.append("This is not BSM2's file, so the results cannot be compared with published ones.")
        remarks += [f"Of its {format_duration(record.length)}, the first 609 days count."] * (record.length > LENGTH)
    comparable = official and not (closed or scenario or settings)
    return Outcome(results, published(official) if comparable else {}, " ".join(remarks))


def _influent(file: Path) -> Record:
    record = read_influent(file)
    if record.length < LENGTH:
        cause = f"covers {format_duration(record.length)}, but the protocol takes 609 days"
        mend = "Give BSM2's file, or play this one with: cosim run bsm2 --set influent.file=FILE"
        raise InputError(cause, mend, file=str(file))
    if not record.rows[record.times < LENGTH, FLOW].any():
        raise InputError("has no flow in its first 609 days", "Check the order of its columns.", file=str(file))
    return record


def _official_name(record: Record) -> str:
    """A copy with other concentrations or temperatures has the official flows too."""
    name = official_name(record, FILE_FLOWS)
    return name if name and abs(record.rows.mean(axis=0)[1:].sum() - FILE_QUALITIES[name]) < 1e-3 else ""


def _with_own(table: Mapping[str, Any], written: Any, inherited: Any) -> Any:
    """``table``, with what the user has changed in the ``inherited`` one."""
    if not (isinstance(written, Mapping) and isinstance(inherited, Mapping)):
        return table if written is None else written
    own = {key: value for key, value in written.items() if value != inherited.get(key)}
    return {**table, **{key: _with_own(table.get(key, {}), value, inherited.get(key)) for key, value in own.items()}}


def _mean(record: Record) -> dict[str, Any]:
    """Weighted by flow."""
    rows = record.rows[record.times < LENGTH]
    loads = rows[:, FLOW] @ rows / len(rows)
    loads[FLOW] = rows[:, FLOW].mean()
    water: Water = ASM1.water(loads)
    return {"flow": water.flow, "temperature": water.temperature, "concentrations": water.concentrations}


def _at(table: Any, *keys: str) -> Any:
    """The scenario has not been checked yet, so anything may stand anywhere."""
    for key in keys:
        table = table.get(key) if isinstance(table, Mapping) else None
    return table


def _setting(scenario: Mapping[str, Any], key: str) -> Any:
    """By its name in ``--set``."""
    return _at(scenario, *([] if key.startswith("run.") else ["units"]), *key.split("."))


def _entries(table: Any, *keys: str) -> list[Any]:
    found = _at(table, *keys)
    return list(found.values()) if isinstance(found, Mapping) else found if isinstance(found, list) else []


def _sets_wastage(scenario: Mapping[str, Any]) -> bool:
    """By its key, a loop, a link or an event."""
    moves = (_at(loop, "moves") for loop in _entries(scenario, "units", "plant", "loops"))
    sets = (_at(event, "set") for event in _entries(scenario, "events"))
    return bool(
        _setting(scenario, "plant.waste_flow") is not None
        or any(moved == "waste_flow" or _at(moved, "waste_flow") for moved in moves)
        or any(_at(link, "to") == "plant.waste_flow" for link in _entries(scenario, "links"))
        or any(
            _at(values, *keys) is not None
            for values in sets
            for keys in (["plant.waste_flow"], ["plant", "waste_flow"])
        )
    )
