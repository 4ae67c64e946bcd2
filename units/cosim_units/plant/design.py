"""Fills a plant's parameters in from its preset, refuses impossible layouts, and names its inputs and measurements."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from cosim import InputError, Parameters, Problem, Quantity, Water
from cosim.errors import placed_at, suggest
from cosim.sensors import Sensor, sensor_array
from cosim_units.plant import slots as at
from cosim_units.plant.parameters import MOST_TANKS, Influent, Loop, PlantParameters, Primary
from cosim_units.plant.presets import PRESETS, Design
from cosim_units.water.components import ASM1


class Handle(NamedTuple):
    """Something that an input or a loop can set."""

    unit: str
    doc: str
    fixed: float
    largest: float


class Measurement(NamedTuple):
    """A vector that the plant can give: one quantity of ``slots`` at several places."""

    unit: str
    doc: str
    quantity: int
    places: tuple[int, ...]
    labels: tuple[str, ...] = ()

    def elements(self) -> tuple[str, ...]:
        """What each element is called after the dot."""
        return self.labels or tuple(str(number + 1) for number in range(len(self.places)))


def resolve(given: PlantParameters, linked: Collection[str] = ()) -> Design:
    """The whole plant. Raises ``InputError`` with all that is impossible in it.

    ``linked`` are the inputs that are set from outside.
    """
    preset = preset_of(given)
    plain = ("volumes", "kla", "feed", "carbon", "recycle_flow", "return_flow", "waste_flow", "bypass_above")
    design = dataclasses.replace(preset, **{key: value for key, value in _given(given).items() if key in plain})
    count, influent, mean = len(design.volumes), given.steady_influent, preset.steady_influent
    if not 1 <= count <= MOST_TANKS:
        raise InputError(f"there are {count} tanks", f"Give 1 to {MOST_TANKS} volumes.", place="volumes")
    primary = preset.primary if given.primary is None else Primary() if given.primary is True else given.primary
    design = dataclasses.replace(
        design,
        feed=design.feed + [0.0] * (count - len(design.feed)),
        carbon=design.carbon + [0.0] * (count - len(design.carbon)),
        primary=primary or None,
        settler=preset.settler | _given(given.settler),
        kinetics=preset.kinetics | _given(given.kinetics),
        maxima=preset.maxima | _given(given.maxima),
        loops=_loops(given, preset, linked),
        steady_influent=Water(
            influent.flow or mean.flow,
            {**mean.concentrations, **_concentrations("steady_influent.concentrations", influent.concentrations)},
            mean.temperature if influent.temperature is None else influent.temperature,
        ),
        initial=preset.initial | _concentrations("initial", given.initial),
    )
    if problems := [*_layout_problems(given, design), *_name_problems(given, design), *_loop_problems(given, design)]:
        raise InputError.of(problems)
    return design


def preset_of(given: PlantParameters) -> Design:
    """What gives the values that are left out."""
    return PRESETS[given.preset or "bsm1"]


def loops_on_call(given: PlantParameters) -> dict[str, Loop]:
    """BSM1's loops that fit a plant of one's own. Setting one's set point from outside asks for it."""
    if not given.own or given.control is not None:
        return {}
    moved = {handle for loop in given.loops.values() if loop for handle in moved_by(loop)}
    tanks = len(given.volumes or ())
    return {
        name: loop
        for name, loop in preset_of(given).loops.items()
        if name not in given.loops and not moved & moved_by(loop).keys() and int(str(loop.measure)[-1]) <= tanks
    }


def in_force(given: PlantParameters, design: Design) -> PlantParameters:
    """Parameters that give the same design, with nothing left to the preset."""
    plain = ("volumes", "kla", "feed", "carbon", "recycle_flow", "return_flow", "waste_flow", "bypass_above")
    water = design.steady_influent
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
        settler=msgspec.structs.replace(given.settler, **design.settler),
        kinetics=msgspec.structs.replace(given.kinetics, **design.kinetics),
        maxima=msgspec.structs.replace(given.maxima, **design.maxima),
        loops=loops | {name: loop for name, loop in given.loops.items() if not loop},
        steady_influent=given.steady_influent  # The master completes it.
        if given.own and given.steady_start
        else Influent(flow=water.flow, temperature=water.temperature, concentrations=_bare(water.concentrations)),
        initial=_bare(design.initial),
    )


def _bare(concentrations: Mapping[str, float]) -> dict[str, Quantity]:
    return {name: Quantity(value) for name, value in concentrations.items()}


def handles(design: Design) -> dict[str, Handle]:
    """The handles by input name, in the order of ``slots``. The first tank's share of the feed is no input."""
    most = design.maxima
    found = {
        "recycle_flow": Handle("m3/d", "Internal recycle.", design.recycle_flow, most["recycle_flow"]),
        "return_flow": Handle("m3/d", "Return sludge.", design.return_flow, most["return_flow"]),
        "waste_flow": Handle("m3/d", "Waste sludge.", design.waste_flow, most["waste_flow"]),
    }
    for k in range(len(design.volumes)):
        tank, kla = k + 1, design.kla[k] if k < len(design.kla) else 0.0
        found[f"kla_{tank}"] = Handle("1/d", f"Oxygen transfer in tank {tank}.", kla, most["kla"])
        found[f"carbon_{tank}"] = Handle("m3/d", f"Carbon source into tank {tank}.", design.carbon[k], most["carbon"])
        found[f"feed_{tank}"] = Handle("1", f"Tank {tank}'s share of the feed. Tank 1 has the rest.", design.feed[k], 1)
    return {name: handle._replace(largest=max(handle.largest, handle.fixed)) for name, handle in found.items()}


def measurements(design: Design) -> dict[str, Measurement]:
    """All that can be measured, by output name."""
    tanks, units = tuple(range(len(design.volumes))), ASM1.units | {"temperature": "degC"}
    names, rate = tuple(units), "g/(m3 h)"
    found = {
        name: Measurement(unit, "In each tank.", at.STATE, tuple(at.TANKS + k * at.WIDTH + i for k in tanks))
        for i, (name, unit) in enumerate(units.items())
    }
    kla = tuple(at.TANK_HANDLES + k * at.HANDLES_PER_TANK + at.KLA_HANDLE for k in tanks)
    flows = (at.RECYCLE_FLOW, at.RETURN_FLOW, at.WASTE_FLOW)
    composites = tuple(range(len(at.COMPOSITES)))
    found |= {
        "TSS": Measurement("g/m3", "Suspended solids in each tank.", at.SOLIDS, tanks),
        "respiration": Measurement(rate, "Oxygen use of an aerated sample of each tank.", at.RESPIRATION, tanks),
        "uptake": Measurement(rate, "True oxygen use in each tank.", at.UPTAKE, tanks),
        "kla": Measurement("1/d", "Oxygen transfer in each tank, after the actuator.", at.HANDLE, kla),
        "flows": Measurement("m3/d", "What the pumps deliver.", at.HANDLE, flows, ("recycle", "return", "waste")),
        "effluent": Measurement("g/m3", "In the effluent, bypass included.", at.COMPOSITE, composites, at.COMPOSITES),
    }
    for i, name in enumerate((*(names[soluble] for soluble in at.SOLUBLES), "TSS")):
        layers = tuple(at.SETTLER + layer * at.LAYER_WIDTH + i for layer in range(at.LAYERS))
        found[f"settler_{name}"] = Measurement(units.get(name, "g/m3"), "In each layer, top first.", at.STATE, layers)
    if design.primary:
        for i, (name, unit) in enumerate(units.items()):
            found[f"primary_{name}"] = Measurement(unit, "In the primary clarifier.", at.STATE, (at.PRIMARY + i,))
    return found


def measured_by(loop: Loop, design: Design) -> tuple[Measurement, int]:
    """What a loop measures, and the place."""
    name, _, element = (loop.measure or "").partition(".")
    known = {key: value for key, value in measurements(design).items() if value.quantity != at.HANDLE}
    if name not in known:
        raise InputError(f"'{name}' cannot be measured", suggest(name, known), place="measure")
    elements = known[name].elements()
    if element not in elements:
        mend = f"Write {name}.{elements[0]} to {name}.{elements[-1]}."
        raise InputError(f"this plant has no '{loop.measure}'", mend, place="measure")
    return known[name], known[name].places[elements.index(element)]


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


def _concentrations(key: str, table: Mapping[str, Quantity]) -> dict[str, float]:
    found = {}
    for name, quantity in table.items():
        with placed_at(f"{key}.{name}"):
            found[name] = quantity.to(ASM1.units.get(name))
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
    for key, tank in (("recycle_from", given.recycle_from), ("recycle_to", given.recycle_to)):
        if tank is not None and tank > count:
            yield Problem(key, f"there is no tank {tank}", f"Give 1 to {count}.")
    if given.recycle_from is not None and given.recycle_from < given.recycle_to <= count:
        cause = f"tank {given.recycle_to} is downstream of tank {given.recycle_from}, which the recycle leaves"
        yield Problem("recycle_to", cause, "A recycle runs back to an earlier tank.")
    if design.settler["r_p"] <= design.settler["r_h"]:
        yield Problem("settler.r_p", "nothing settles unless it is above r_h", "Raise it, or lower r_h.")


def _name_problems(given: PlantParameters, design: Design) -> Iterator[Problem]:
    tables = {"initial": given.initial, "steady_influent.concentrations": given.steady_influent.concentrations}
    for key, table in tables.items():
        for name in table:
            if name not in ASM1.names:
                yield Problem(f"{key}.{name}", "is not a component of ASM1", suggest(name, ASM1.names))
    known = measurements(design)
    for name in given.measure:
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
