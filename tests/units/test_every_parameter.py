"""Each parameter of each unit type, changed in turn: the results change, or the user is told why not."""

import copy
import re
import shutil
import typing
from importlib.metadata import entry_points

import pytest

from cosim import DAY, InputError, Parameters, Quantity, RunError
from cosim.loading import dump_value, load_parameters
from cosim.parameters import Param, alternatives, fields_of, is_duration, unwrap
from cosim.unit import parameters_of
from cosim_master import run
from cosim_master.plan.registry import find_type
from cosim_master.scenario.reference import parameter_rows
from parameter_cases import CASES, FILES
from support import need_module

NEEDS = {"optimizer": ("cvxpy", "optimizer"), "swmm": ("pyswmm", "swmm"), "modbus": ("pymodbus", "plc")}
NEEDS["opcua"] = "asyncua", "plc"
# These are handed to a peer that ignores them here, or act only when it fails. The unit's own tests show what they do.
NO_RESULT = {
    "benchmark-influent": {"repeat"},  # True asks for what generated weather does anyway. False draws a warning.
    "fmu": {"tolerance", "log"},
    "program": {"values"},
    "modbus": {"on_silence", "single_writes", "outputs.NAME.safe"},
    "opcua": {"on_silence", "user", "outputs.NAME.safe"},
}


def test_every_type_has_a_case():
    ours = {entry.name for entry in entry_points(group="cosim.units") if entry.value.startswith("cosim_units")}
    assert set(CASES) == ours


@pytest.mark.parametrize("name", CASES)
def test_a_change_shows_or_is_explained(name, request, tmp_path, monkeypatch):
    if name in NEEDS:
        need_module(*NEEDS[name])
    if name == "fmu":
        shutil.copy(request.getfixturevalue("ponds")[2], tmp_path / "pond.fmu")
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    monkeypatch.chdir(tmp_path)
    table = parameters_of(find_type(name))
    rows = [row[0] for row in parameter_rows(table)]
    silent = {key for key in rows if not any(other.startswith(f"{key}.") for other in rows)}
    for scenario, others in CASES[name]:
        results, warnings = outcome(scenario)
        assert results is not None, warnings
        written = {key: value for key, value in scenario["units"]["it"].items() if key not in ("type", "step")}
        for key, general, value in changes(load_parameters(table, written), others):
            changed, said = outcome(with_value(scenario, key, value, table, written))
            # A warning must be true, too.
            if any(re.match(rf"it: [^:]*\b{re.escape(key)}\b[^:]* no effect", text) for text in said):
                assert changed == results, f"{key} is said to have no effect"
            if changed != results or set(said) != set(warnings):
                silent.discard(general)
    assert sorted(silent) == sorted(NO_RESULT.get(name, ())), sorted(silent)


def outcome(scenario):
    """All that a run gives, and all that it says."""
    try:
        results = run(scenario, workers=0, report=False)
    except (InputError, RunError) as error:
        return None, [str(error)]
    criteria = {key: value for key, value in results.criteria.get("it", {}).items() if key != "pass_time"}
    return repr((results.digest, criteria, results.summary["series"], results.summary["accounts"])), results.warnings


def changes(parameters, others, prefix="", general=""):
    """Each key below ``parameters``, its name in the reference, and another value for it."""
    for key, field in fields_of(type(parameters)).items():
        value, here, there = getattr(parameters, field.name), prefix + key, general + key
        entries = (
            value.items() if isinstance(value, dict) else enumerate(value, 1) if type(value) in (list, tuple) else ()
        )
        if isinstance(value, Parameters):
            yield from changes(value, others, f"{here}.", f"{there}.")
        elif tables := [(part, entry) for part, entry in entries if isinstance(entry, Parameters)]:
            for part, entry in tables:
                yield from changes(entry, others, f"{here}.{part}.", f"{there}.{'N' if part == 1 else 'NAME'}.")
        elif (other := others[here] if here in others else another(value, field)) is not None:
            yield here, there, other


def another(value, field):
    kinds = [unwrap(option, Param())[0] for option in alternatives(unwrap(field.annotation, Param())[0])]
    words = [word for kind in kinds if typing.get_origin(kind) is typing.Literal for word in typing.get_args(kind)]
    if field.key == "components":
        return "rwqm1"
    if isinstance(value, bool) or (value is None and bool in kinds):
        return not value
    if words and (value is None or value in words):
        return next(word for word in reversed(words) if word != value)
    if is_duration(field.annotation) and not isinstance(value, tuple):
        return f"{2 * (value or DAY // 144)} ns"
    if value is None and (numbers := {float, int, Quantity} & set(kinds)):
        low, high = field.param.plausible or (field.param.minimum or 0, field.param.maximum or 2)
        return 3 if numbers == {int} else min(max(0.7, 3 * low), (low + high) / 2)
    return smaller(dump_value(field.annotation, value)) if value or isinstance(value, float | Quantity) else None


def smaller(value):
    if isinstance(value, list):
        return None if None in (items := [smaller(item) for item in value]) else items
    if isinstance(value, dict):
        return dict(zip(value, items, strict=True)) if (items := smaller(list(value.values()))) else None
    if isinstance(value, str):
        number = re.fullmatch(r"(-?[\d.]+)( .+)?", value)
        return number and f"{smaller(float(number[1]))}{number[2] or ''}"
    return value + 1 if isinstance(value, int) else 0.75 * value or 0.1


def with_value(scenario, key, value, table, written):
    scenario = copy.deepcopy(scenario)
    place, (*path, last) = scenario["units"]["it"], key.split(".")
    loaded = load_parameters(table, written)
    for part in path:
        if isinstance(place, list):
            place, loaded = place[int(part) - 1], loaded[int(part) - 1]
            continue
        loaded = loaded[part] if isinstance(loaded, dict) else getattr(loaded, part)
        needed = (
            {k: getattr(loaded, f.name) for k, f in fields_of(type(loaded)).items() if f.required}
            if isinstance(loaded, Parameters)
            else {}
        )
        place[part] = copy.deepcopy(place.get(part, needed))
        place = place[part]
    place[last] = value
    return scenario
