"""Builds the FMU."""

import contextlib
import json
import math
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, TypeVar

import msgspec
import numpy as np

from cosim import CannotSaveState, Input, InputError, Output, wire
from cosim.clock import format_duration
from cosim.errors import suggest
from cosim.extras import require_extra
from cosim.parameters import fields_of
from cosim.unit import parameters_of
from cosim_master.plan.nodes import APPLIED, CALLER
from cosim_master.plan.plan import Plan
from cosim_master.plan.registry import find_type
from cosim_master.results.claims import claim_file
from cosim_master.results.folder import FINAL_STATE
from cosim_master.scenario.caller import Caller
from cosim_master.scenario.document import ScenarioSource, overridden
from cosim_master.scenario.planner import make_plan
from cosim_master.transport.files import with_paths
from cosim_studies.export.fmu.compiler import FOLDERS, SUFFIXES, compile_binary
from cosim_studies.export.fmu.describing import hints, model_description
from cosim_studies.export.fmu.manifest import FILES, FORMAT, MANIFEST, PLACE, PYTHON, Alone, Manifest, identifier, token
from cosim_studies.export.fmu.subjects import OneUnit
from cosim_units.external.fmu.archive import DESCRIPTION
from cosim_units.external.fmu.model import HINTS

AnyPath = TypeVar("AnyPath", bound=PurePath)


def export_fmu(
    scenario: ScenarioSource,
    out: Path | None,
    settings: Mapping[str, Any],
    *,
    unit: str | None = None,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
    version: int = 2,
    force: bool = False,
) -> tuple[Path, Manifest]:
    """Export the scenario, or only its ``unit``."""
    require_extra("ziglang", "export", "export-fmu")
    plan = make_plan(scenario, settings)
    if unit is None:
        manifest, files = _whole_scenario(plan, scenario, settings, inputs, outputs)
    else:
        manifest, files = _one_unit(plan, unit, inputs, outputs)
    out = out or Path(f"{manifest.name}.fmu")
    claim_file(out, force, plan.inputs())
    manifest.name, manifest.saves = identifier(out.stem), _can_save(manifest, plan)
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as folder:
        with zipfile.ZipFile(Path(folder, "fmu"), "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as fmu:
            _pack(manifest, files, fmu)
            fmu.writestr(f"resources/{MANIFEST}", encoded := wire.encode(manifest))
            fmu.writestr(f"resources/{PYTHON}", os.fsencode(sys.executable))
            fmu.writestr(DESCRIPTION, model_description(manifest, token(encoded), version))
            fmu.writestr(HINTS, json.dumps(hints(manifest), indent=1))
            for system, suffix in SUFFIXES.items():
                fmu.writestr(
                    f"binaries/{FOLDERS[system, version]}/{manifest.name}{suffix}", compile_binary(system, version)
                )
        shutil.copyfile(Path(folder, "fmu"), out)
    return out, manifest


def _one_unit(plan: Plan, name: str, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[Manifest, list[str]]:
    if name not in plan.network.units:
        raise InputError(f"there is no unit '{name}'", suggest(name, plan.network.units), place="--unit")
    node, context = plan.nodes[name], plan.nodes[name].context
    if context.forecasts or node.description.needs_network or node.description.device:
        cause = f"{name} needs forecasts, the network or a device, so it cannot stand alone"
        raise InputError(cause, "Export the whole scenario.", place="--unit")
    own = {key: port for key, port in context.outputs.items() if not key.endswith(APPLIED)}
    fed = context.linked | _chosen(name, inputs, context.inputs, "input")
    shown = _chosen(name, outputs, own, "output") or own.keys()
    exposed = {key: port for key, port in context.inputs.items() if key in fed}
    alone = Alone(
        type=node.type, parameters=node.parameters, context=msgspec.structs.replace(context, outputs=own, linked=fed)
    )
    if node.start_state is not None:
        alone.state, alone.state_version = node.start_state.state, node.start_state.version
    fields = fields_of(parameters_of(find_type(node.type)))
    manifest = Manifest(
        format=FORMAT,
        name=name,
        description=f"The unit {name} of the scenario {plan.name}",
        step=node.step,
        duration=plan.duration,
        inputs=exposed,
        outputs={key: port for key, port in own.items() if key in shown},
        parameters={
            key: (value, fields[key].param.unit, fields[key].param.doc)
            for key, value in node.parameters.items()
            if isinstance(value, float) and math.isfinite(value)
        },
        unit=alone,
        period=node.step,
        settles=node.description.settles,
        starts_anywhere=bool(exposed) and not node.description.isolated,
    )
    return manifest, list(node.files)


def _can_save(manifest: Manifest, plan: Plan) -> bool:
    if manifest.unit is None or plan.nodes[manifest.unit.context.name].description.isolated:
        return False  # An isolated unit must not be started in this process.
    inputs = {name: np.zeros(port.shape) for name, port in manifest.inputs.items()}
    unit = OneUnit(manifest.unit, manifest.duration, inputs, lambda _: None)
    with contextlib.closing(unit), contextlib.suppress(CannotSaveState, TypeError):
        return bool(unit.get_state())
    return False


def _chosen(unit: str, given: Sequence[str], ports: Mapping[str, object], kind: str) -> frozenset[str]:
    names = frozenset(name if name in ports else name.removeprefix(f"{unit}.") for name in given)
    for name in names - ports.keys():
        raise InputError(f"{unit} has no {kind} '{name}'", suggest(name, ports), place=f"--{kind}")
    return names


def _whole_scenario(
    plan: Plan, scenario: ScenarioSource, settings: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Manifest, list[str]]:
    units = {name: plan.nodes[name] for name in plan.network.units}
    usual = [
        f"{name}.{key}"
        for name, node in units.items()
        for key, port in node.context.outputs.items()
        if port.recorded and not key.endswith(APPLIED) and not port.diagnostic
    ]
    caller = Caller(None, inputs, outputs or usual)
    looped = make_plan(scenario, settings, caller)
    try:  # A loop reads at the start of a step, so the values at the end take one more.
        longer = overridden(settings, {"run.duration": format_duration(plan.duration + looped.period)})
        looped = make_plan(scenario, longer, caller)
        duration, period = plan.duration, looped.period
    except InputError:  # Its data end with the run.
        duration, period = plan.duration - looped.nodes[CALLER].step, 0
    node = looped.nodes[CALLER]
    manifest = Manifest(
        format=FORMAT,
        name=plan.name,
        description=plan.description,
        step=node.step,
        duration=duration,
        inputs={name: _as_input(name, looped) for name in inputs},
        outputs={name: _as_output(name, looped) for name in node.context.inputs},
        scenario=looped.resolved | {"record": {"signals": []}},
        period=period,
        settles=any(units[name.partition(".")[0]].description.settles for name in inputs),
    )
    earlier = [table["start_from"] for table in looped.resolved["units"].values() if "start_from" in table]
    files = [file for node in units.values() for file in node.files]
    return manifest, files + [str(Path(folder, FINAL_STATE)) for folder in earlier]


def _as_input(name: str, plan: Plan) -> Input:
    """It feeds through to the outputs that it reaches without a state or a lag on the way."""
    unit, _, key = name.partition(".")
    port = plan.nodes[unit].context.inputs[key]
    reached = {(unit, output) for output in port.direct}
    for node in (plan.nodes[member] for stage in plan.stages for member in stage.clocks):
        for end in node.context.ends:
            if node.inlets[end].feeds[0].source in reached:
                reached |= {(node.name, output) for output in node.context.inputs[end].direct}
    direct = tuple(read for read, inlet in plan.nodes[CALLER].inlets.items() if inlet.feeds[0].source in reached)
    return msgspec.structs.replace(port, measurement=False, direct=direct)


def _as_output(name: str, plan: Plan) -> Output:
    node = plan.nodes[CALLER]
    read, feed = node.context.inputs[name], node.inlets[name].feeds[0]
    source = plan.nodes[feed.node].context.outputs[feed.port]
    kind = {"discrete": read.discrete, "components": read.components, "timing": source.timing}
    return msgspec.structs.replace(Output(read.unit, source.doc, read.shape, read.labels), **kind)


def packed_names(files: Iterable[AnyPath]) -> dict[AnyPath, str]:
    """Each file stays where it lay among the others of its drive, so that it finds the files that it names."""
    drives: dict[AnyPath, list[AnyPath]] = {}
    for file in files:
        drives.setdefault(type(file)(file.anchor), []).append(file)
    names: dict[AnyPath, str] = {}
    for number, own in enumerate(drives.values(), start=1):
        root = next(folder for folder in own[0].parents if all(folder in file.parents for file in own))
        names |= {file: f"drive{number}/" * (len(drives) > 1) + file.relative_to(root).as_posix() for file in own}
    return names


def _pack(manifest: Manifest, files: list[str], fmu: zipfile.ZipFile) -> None:
    """Add the files, and give the manifest their new places."""
    places, entries = dict[str, str](), dict[str, Path]()
    for file, name in packed_names(map(Path, files)).items():
        inner = [one for one in sorted(file.rglob("*")) if one.is_file()] if file.is_dir() else [file]
        entries |= {PurePath(name, one.relative_to(file)).as_posix(): one for one in inner}
        if file.name == FINAL_STATE:
            places[str(file.parent)] = PLACE + PurePath(name).parent.as_posix()
        else:
            places[str(file)] = PLACE + name
    for name, file in entries.items():
        fmu.write(file, f"resources/{FILES}/{name}")

    def placed(text: str) -> str:
        return places.get(text, text)

    if manifest.unit is not None:
        manifest.unit.type = with_paths(manifest.unit.type, placed)
        manifest.unit.parameters = with_paths(manifest.unit.parameters, placed)
    manifest.scenario = with_paths(manifest.scenario, placed)
