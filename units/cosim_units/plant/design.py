"""Fills a plant's parameters in from its preset, and refuses impossible layouts."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import msgspec

from cosim import ComponentSet, InputError, Parameters, Problem, Quantity, Water
from cosim.errors import placed_at, suggest
from cosim.quantities import compatible, conversion
from cosim.sensors import Sensor, sensor_array
from cosim_units.plant import sludge_design
from cosim_units.plant.biology import Biology, biology_of
from cosim_units.plant.parameters import MEASURED, MOST_TANKS, Influent, Loop, PlantParameters, Primary
from cosim_units.plant.presets import BSM1, Design, preset_for
from cosim_units.plant.signals import handles, measured_by, measurements
from cosim_units.water.components import ASM1


def resolve(given: PlantParameters, linked: Collection[str] = ()) -> Design:
    """The whole plant. Raises ``InputError`` with all that is impossible in it.

    ``linked`` are the inputs that are set from outside.
    """
    preset = preset_of(given)
    plain = ("volumes", "kla", "feed", "carbon", "recycle_flow", "return_flow", "waste_flow", "bypass_above")
    design = dataclasses.replace(preset, **{key: value for key, value in _given(given).items() if key in plain})
    count, influent, mean = len(design.volumes), given.steady_influent, preset.steady_influent
    ports = preset.biology.ports
    if not 1 <= count <= MOST_TANKS:
        raise InputError(f"there are {count} tanks", f"Give 1 to {MOST_TANKS} volumes.", place="volumes")
    primary = preset.primary if given.primary is None else Primary() if given.primary is True else given.primary
    design = dataclasses.replace(
        design,
        feed=design.feed + [0.0] * (count - len(design.feed)),
        carbon=design.carbon + [0.0] * (count - len(design.carbon)),
        primary=primary or None,
        settler=preset.settler | _given(given.settler),
        biology=_biology(given, preset.biology),
        recycles=given.recycles,
        sludge_line=sludge_design.parts_of(given, preset.sludge_line),
        maxima=preset.maxima | _given(given.maxima),
        loops=_loops(given, preset, linked),
        steady_influent=Water(
            influent.flow or mean.flow,
            {
                **mean.concentrations,
                **_concentrations("steady_influent.concentrations", influent.concentrations, ports),
            },
            mean.temperature if influent.temperature is None else influent.temperature,
        ),
        initial=preset.initial | _concentrations("initial", given.initial, ports),
    )
    if problems := list(sludge_design.problems(design)):  # The other checks need the digester's components.
        raise InputError.of(problems)
    if problems := [*_layout_problems(given, design), *_name_problems(given, design), *_loop_problems(given, design)]:
        raise InputError.of(problems)
    return design


def preset_of(given: PlantParameters) -> Design:
    """What gives the values that are left out."""
    return preset_for(given.preset or "bsm1", biology_of(given.model))


def _biology(given: PlantParameters, biology: Biology) -> Biology:
    changes = given.kinetics if isinstance(given.kinetics, dict) else _given(given.kinetics)
    with placed_at("kinetics"):
        # Keys that ASM1 has too were read in its units, and it is no longer known whether one was written.
        for name in () if isinstance(given.kinetics, dict) else changes.keys() & biology.model.values.keys():
            theirs, own = (one.model.file.parameters[name].unit for one in (BSM1.biology, biology))
            if not compatible(theirs, own) or conversion(theirs, own) != (1, 0):
                raise InputError(f"is read in {theirs}, but the model has {own}", "Set it in its file.", place=name)
        return biology.with_values(changes)


def is_previewed(given: PlantParameters, design: Design) -> bool:
    """Whether the plant starts from the water that will reach it, and not from a published influent."""
    return given.steady_start and (given.own or design.biology.ports is not ASM1)


def recorded(given: PlantParameters, design: Design) -> tuple[str, ...]:
    """The key ``measure``, its default under the model's own names."""
    if given.measure != MEASURED:
        return given.measure
    return (
        *filter(None, map(design.biology.like, MEASURED[:-1])),
        MEASURED[-1],
        *sludge_design.usual_outputs(design.sludge_line),
    )


def loops_on_call(given: PlantParameters) -> dict[str, Loop]:
    """BSM1's loops that fit a plant of one's own. Setting one's set point from outside asks for it."""
    if not given.own or given.control is not None:
        return {}
    moved = {handle for loop in given.loops.values() if loop for handle in moved_by(loop)}
    preset, tanks = preset_of(given), range(1, len(given.volumes or ()) + 1)
    measurable = {f"{name}.{tank}" for name in preset.biology.ports.names for tank in tanks}
    return {
        name: loop
        for name, loop in preset.loops.items()
        if name not in given.loops and not moved & moved_by(loop).keys() and loop.measure in measurable
    }


def in_force(given: PlantParameters, design: Design) -> PlantParameters:
    """Parameters that give the same design, with nothing left to the preset."""
    plain = ("volumes", "kla", "feed", "carbon", "recycle_flow", "return_flow", "waste_flow", "bypass_above")
    water, shipped = design.steady_influent, isinstance(given.model, str)  # A file may be edited, and then counts.
    loops = {
        name: loop if loop.sensor else msgspec.structs.replace(loop, sensor=Sensor())
        for name, loop in design.loops.items()
    }
    return msgspec.structs.replace(
        given,
        **{key: getattr(design, key) for key in plain},
        preset=None if given.own else given.preset or "bsm1",
        control=given.control or (None if given.own else "default"),
        recycle_from=given.recycle_from or len(design.volumes),
        primary=design.primary or False,
        **{name: part or False for name, part in design.sludge_line._asdict().items()},
        settler=msgspec.structs.replace(given.settler, **design.settler),
        kinetics=_bare(design.kinetics) if shipped else given.kinetics,
        measure=recorded(given, design),
        maxima=msgspec.structs.replace(given.maxima, **design.maxima),
        loops=loops | {name: loop for name, loop in given.loops.items() if not loop},
        steady_influent=given.steady_influent  # The master completes it.
        if is_previewed(given, design)
        else Influent(flow=water.flow, temperature=water.temperature, concentrations=_bare(water.concentrations)),
        initial=_bare(design.initial) if shipped else given.initial,
    )


def _bare(concentrations: Mapping[str, float]) -> dict[str, Quantity]:
    return {name: Quantity(value) for name, value in concentrations.items()}


def moved_by(loop: Loop) -> dict[str, float]:
    """The inputs that a loop sets, each with its factor."""
    return {loop.moves: 1.0} if isinstance(loop.moves, str) else loop.moves or {}


def settings_of(loop: Loop) -> dict[str, Any]:
    """A loop as plain data, to know it again in a saved state. Defaults are left out, so a new key changes nothing."""
    ideal, sensor = Sensor(), _given(loop.sensor or Sensor())
    own = _given(loop) | {"sensor": {key: value for key, value in sensor.items() if value != getattr(ideal, key)}}
    return msgspec.msgpack.decode(msgspec.msgpack.encode(own), type=dict[str, Any])


def _given(table: Parameters) -> dict[str, Any]:
    return {key: value for key, value in msgspec.structs.asdict(table).items() if value is not None}


def _concentrations(key: str, table: Mapping[str, Quantity], ports: ComponentSet) -> dict[str, float]:
    found = {}
    for name, quantity in table.items():
        with placed_at(f"{key}.{name}"):
            found[name] = quantity.to(ports.units.get(name))
            if not 0 <= found[name] < math.inf:
                raise InputError(f"{quantity} is out of range", "Give at least 0, and a finite number.")
    return found


def _loops(given: PlantParameters, preset: Design, linked: Collection[str]) -> dict[str, Loop]:
    loops = dict(preset.loops) if (given.control or ("open" if given.own else "default")) == "default" else {}
    loops |= {name: loop for name, loop in loops_on_call(given).items() if f"{name}_setpoint" in linked}
    for name, loop in given.loops.items():
        if loop is False:
            loops.pop(name, None)
        else:
            loops[name] = msgspec.structs.replace(preset.loops.get(name, Loop()), **_given(loop))
    return loops


def _layout_problems(given: PlantParameters, design: Design) -> Iterator[Problem]:
    count = len(design.volumes)
    for key, values in (("kla", design.kla), ("feed", given.feed), ("carbon", given.carbon)):
        if values is not None and len(values) != count:
            whose = "has" if getattr(given, key) is not None else "the preset has"
            yield Problem(key, f"{whose} {len(values)} values, for {count} tanks", "Give one for each tank.")
    if not math.isclose(sum(design.feed), 1.0, abs_tol=1e-6):
        yield Problem("feed", f"the shares add up to {sum(design.feed):.7g}", "Make them add up to 1.")
    ends = {"recycle_": (given.recycle_from or count, given.recycle_to), "return_": (count, given.return_to)}
    ends |= {f"recycles.{name}.": (recycle.source, recycle.to) for name, recycle in given.recycles.items()}
    for prefix, (source, target) in ends.items():
        for key, tank in (("from", source), ("to", target)):
            if tank > count:
                yield Problem(prefix + key, f"there is no tank {tank}", f"Give 1 to {count}.")
        if source < target <= count:
            cause = f"tank {target} is downstream of tank {source}, which the recycle leaves"
            yield Problem(f"{prefix}to", cause, "A recycle runs back to an earlier tank.")
    for name in given.recycles:
        if not name.isidentifier() or name in ("recycle", "return", "waste", "primary", "liquor"):
            yield Problem(f"recycles.{name}", "cannot be its name", "Choose another, of letters, digits and _.")
    if given.limits.TP is not None and "TP" not in design.biology.composites:
        yield Problem("limits.TP", "the model has no phosphorus", 'Remove it, or write model = "asm2d".')
    if design.settler["r_p"] <= design.settler["r_h"]:
        yield Problem("settler.r_p", "nothing settles unless it is above r_h", "Raise it, or lower r_h.")


def _name_problems(given: PlantParameters, design: Design) -> Iterator[Problem]:
    tables = {"initial": given.initial, "steady_influent.concentrations": given.steady_influent.concentrations}
    for key, table in tables.items():
        for name in table:
            if name not in (ports := design.biology.ports).names:
                yield Problem(f"{key}.{name}", f"is not a component of {ports.name}", suggest(name, ports.names))
    known = measurements(design)
    for name in recorded(given, design):
        if name not in known:
            yield Problem("measure", f"'{name}' cannot be measured", suggest(name, known))
    own = preset_of(given).loops
    for name, loop in given.loops.items():
        if loop is False and name not in own:
            yield Problem(f"loops.{name}", "the preset has no such loop to switch off", suggest(name, own))
        elif not name.isidentifier():
            yield Problem(f"loops.{name}", "is no name for a loop", "Use letters, digits and underscores.")


def _loop_problems(given: PlantParameters, design: Design) -> Iterator[Problem]:
    movable = [name for name in handles(design) if name != "feed_1"]
    taken: dict[str, str] = {}
    for name, loop in design.loops.items():
        needed = ("measure", "moves", "setpoint", "gain", "integral_time")
        problems = [Problem(key, "is missing", "Add it.") for key in needed if getattr(loop, key) in (None, {})]
        try:
            if loop.measure is not None:
                unit = measured_by(loop, design)[0].unit
                sensor_array(loop.sensor or Sensor(), unit, given.internal_step, 0.0)
        except InputError as error:
            problems += [item if item.place == "measure" else item.under("sensor") for item in error.problems]
        for handle in moved_by(loop):
            if handle not in movable:
                problems.append(Problem("moves", f"this plant has no input '{handle}'", suggest(handle, movable)))
            elif taken.setdefault(handle, name) != name:
                mend = f"Change that loop instead, or write loops.{taken[handle]} = false."
                problems.append(Problem("moves", f"the loop '{taken[handle]}' sets {handle} already", mend))
        if problems and name not in given.loops:
            mend = f'Write control = "open", or give loops.{name} its own measure and moves.'
            problems = [Problem("", f"the preset's loop does not fit: {problems[0].cause}", mend)]
        yield from (problem.under(f"loops.{name}") for problem in problems)
