"""Builds the FMU."""

import contextlib
import importlib
import importlib.util
import json
import math
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cosim import CannotSaveState, InputError, Output, wire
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
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.transport.files import with_paths
from cosim_studies.export.fmu.describing import completed, hints
from cosim_studies.export.fmu.manifest import (
    FILES,
    FORMAT,
    MANIFEST,
    PLACE,
    Alone,
    Manifest,
    identifier,
)
from cosim_studies.export.fmu.subjects import OneUnit
from cosim_units.external.fmu.archive import DESCRIPTION
from cosim_units.external.fmu.model import HINTS

# PythonFMU's binary finds the class by this very form of its first line.
_SCRIPT = """\
from {library} import Fmi{version}Slave

from cosim_studies.export.fmu import slave


class Model(Fmi{version}Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.modelName = "{name}"
        self.inside = slave.Exported(self, {version}, describing=self.instance_name == "dummyInstance")

    def do_step(self, current_time, step_size):
        return self.inside.do_step(step_size)

    def terminate(self):
        self.inside.close()

    def _get_fmu_state(self):
        return self.inside.get_state()

    def _set_fmu_state(self, state):
        self.inside.set_state(state)
"""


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
    library = "pythonfmu" if version == 2 else "pythonfmu3"
    require_extra(library, "export", "export-fmu")
    plan = make_plan(scenario, settings)
    if unit is None:
        manifest, files = _whole_scenario(plan, scenario, settings, inputs, outputs)
    else:
        manifest, files = _one_unit(plan, unit, inputs, outputs)
    out = out or Path(f"{manifest.name}.fmu")
    claim_file(out, force, plan.inputs())
    manifest.name, saves = identifier(out.stem), _can_save(manifest, plan)
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as folder:
        _pack(manifest, files, Path(folder))
        built = _build(manifest, Path(folder), library, version, saves=saves)
        with zipfile.ZipFile(built) as source, zipfile.ZipFile(Path(folder, "done"), "w", zipfile.ZIP_DEFLATED) as fmu:
            for name in source.namelist():
                data = source.read(name)
                fmu.writestr(name, completed(data, manifest, version) if name == DESCRIPTION else data)
            fmu.writestr(HINTS, json.dumps(hints(manifest), indent=1))
        out.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path(folder, "done"), out)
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
    )
    return manifest, list(node.files)


def _can_save(manifest: Manifest, plan: Plan) -> bool:
    if manifest.unit is None or plan.nodes[manifest.unit.context.name].description.isolated:
        return False  # An isolated unit must not be started in this process.
    inputs = {name: np.zeros(port.shape) for name, port in manifest.inputs.items()}
    with contextlib.closing(OneUnit(manifest.unit, inputs)) as unit, contextlib.suppress(CannotSaveState, TypeError):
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
        longer = {**settings, "run.duration": format_duration(plan.duration + looped.period)}
        looped = make_plan(scenario, longer, caller)
        duration = plan.duration
    except InputError:  # Its data end with the run.
        duration = plan.duration - looped.nodes[CALLER].step
    node = looped.nodes[CALLER]
    manifest = Manifest(
        format=FORMAT,
        name=plan.name,
        description=plan.description,
        step=node.step,
        duration=duration,
        inputs={name: plan.nodes[name.partition(".")[0]].context.inputs[name.partition(".")[2]] for name in inputs},
        outputs={name: _as_output(name, looped) for name in node.context.inputs},
        scenario=looped.resolved | {"record": {"signals": []}},
    )
    manifest.inputs = {name: msgspec.structs.replace(port, measurement=False) for name, port in manifest.inputs.items()}
    earlier = [table["start_from"] for table in looped.resolved["units"].values() if "start_from" in table]
    files = [file for node in units.values() for file in node.files]
    return manifest, files + [str(Path(folder, FINAL_STATE)) for folder in earlier]


def _as_output(name: str, plan: Plan) -> Output:
    node = plan.nodes[CALLER]
    read, feed = node.context.inputs[name], node.inlets[name].feeds[0]
    source = plan.nodes[feed.node].context.outputs[feed.port]
    kind = {"discrete": read.discrete, "components": read.components, "timing": source.timing}
    return msgspec.structs.replace(Output(read.unit, source.doc, read.shape, read.labels), **kind)


def _pack(manifest: Manifest, files: list[str], folder: Path) -> None:
    """Copy the files, each where it lay among the others, and write the manifest with their new places."""
    (folder / FILES).mkdir()
    places: dict[str, str] = {}
    root = Path(os.path.commonpath([Path(file).parent for file in files])) if files else Path()
    for file in map(Path, files):
        copy = folder / FILES / file.relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if file.is_dir() else shutil.copyfile)(file, copy)
        named = file.parent if file.name == FINAL_STATE else file
        places[str(named)] = PLACE + named.relative_to(root).as_posix()

    def placed(text: str) -> str:
        return places.get(text, text)

    if manifest.unit is not None:
        manifest.unit.type = with_paths(manifest.unit.type, placed)
        manifest.unit.parameters = with_paths(manifest.unit.parameters, placed)
    manifest.scenario = with_paths(manifest.scenario, placed)
    (folder / MANIFEST).write_bytes(wire.encode(manifest))


def _build(manifest: Manifest, folder: Path, library: str, version: int, *, saves: bool) -> Path:
    script = folder / f"cosim_fmi{version}_{manifest.name}.py"
    script.write_text(_SCRIPT.format(library=library, version=version, name=manifest.name), encoding="utf-8")
    word = "FMUstate" if version == 2 else "FMUState"
    options = {
        f"canGetAndSet{word}": saves,
        f"canSerialize{word}": saves,
        "canHandleVariableCommunicationStepSize": True,
    }
    builder, path = importlib.import_module(f"{library}.builder").FmuBuilder, list(sys.path)
    try:
        return Path(builder.build_FMU(script, folder / "built", [folder / MANIFEST, folder / FILES], **options))
    finally:
        sys.path[:] = path
        sys.modules.pop(script.stem, None)
