"""What is legal in a plant, but probably not what its author meant."""

from collections.abc import Collection, Iterator

from cosim_units.kinetics.doubts import doubts_about, doubts_about_values
from cosim_units.plant import sludge_design
from cosim_units.plant.biology import WATCHED
from cosim_units.plant.design import is_previewed, moved_by
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import PRESETS, Design
from cosim_units.plant.signals import handles

_MOST_IN_WATER = {"alkalinity": 50.0, "oxygen": 20.0, "ammonium": 2000.0, "nitrate": 500.0}
_MOST_OF_ANY = 20_000.0
# Flows as shares of the mean inflow, and the times and loads that follow from it.
_SHARES = {"return_flow": (0.1, 5.0), "recycle_flow": (0.1, 12.0), "waste_flow": (5e-4, 0.25)}
_HOURS_IN_TANKS = (0.5, 240.0)
_METRES_A_DAY = (1.0, 100.0)


def unused_keys(
    given: PlantParameters, design: Design, linked: Collection[str], step: int
) -> Iterator[tuple[str, str]]:
    """Each key that has no effect, with the reason."""
    looped = {handle: name for name, loop in design.loops.items() for handle in moved_by(loop)}
    moving = {name.rstrip("0123456789").rstrip("_") for name in (*looped, *linked)}
    if any(f"{name}_flow" in (*looped, *linked) for name in design.recycles):
        moving.add("pumped recycle")
    for key in ("kla", "carbon", "recycle_flow", "return_flow", "waste_flow"):
        if key not in moving and not (key == "recycle_flow" and "pumped recycle" in moving):
            yield f"maxima.{key}", "no loop, link or event moves that input"
            if hasattr(given.actuators, key):
                yield f"actuators.{key}", "no loop, link or event moves that input"
        if key in looped and given.steady_start:
            yield key, f"the loop '{looped[key]}' sets it. To fix it, write loops.{looped[key]} = false"
    if not any(design.carbon) and "carbon" not in moving:
        yield "carbon_cod", "no carbon is dosed"
    if not design.recycle_flow and "recycle_flow" not in moving:
        yield from ((key, "there is no recycle flow") for key in ("recycle_from", "recycle_to"))
    if given.steady_start:
        ports = design.biology.ports
        populations = ports.of_kind("heterotrophs", *WATCHED, "polyphosphate", "stored substrate")
        reason = "the plant starts from its steady state. Write steady_start = false to start from `initial`"
        yield from ((f"initial.{name}", reason) for name in ports.names if name not in populations)
    elif not design.primary:
        yield from ((f"steady_influent.{key}", "steady_start is false") for key in ("flow", "concentrations"))
    if given.control == "open" or (given.own and given.control is None):
        yield from ((f"loops.{name}", "that loop does not run anyway") for name, on in given.loops.items() if not on)
    if design.settler["feed_layer"] == 1:
        yield "settler.X_t", "it applies above the feed layer, and that is the top one"
    if not given.cost.fine:
        yield from ((f"cost.{key}_weight", "the fine is zero") for key in ("organic", "nutrient"))
    yield from sludge_design.unused_keys(given, design.sludge_line, looped, linked)
    if step < given.internal_step != PlantParameters().internal_step:
        yield "internal_step", "the unit's own step is shorter"


def doubts(given: PlantParameters, design: Design) -> Iterator[str]:
    """Warnings about the parameters by themselves."""
    tables = {
        "steady_influent.concentrations": (given.steady_influent.concentrations, design.steady_influent.concentrations),
        "initial": (given.initial, design.initial),
    }
    for key, (written, values) in tables.items():
        for name in written:
            kind, unit = design.biology.own.kinds.get(name, ""), design.biology.own.units[name]
            if values[name] > (most := _MOST_IN_WATER.get(kind, _MOST_OF_ANY)):
                hint = " (50 g/m3 of CaCO3 are 1 mol/m3)" if kind == "alkalinity" else ""
                yield (
                    f"{key}.{name} is {values[name]:g} {unit}, which is implausible (usual: up to {most:g} {unit}). "
                    f"Check the number, and write its unit{hint}"
                )
    yield from _model_doubts(given, design)
    yield from sludge_design.doubts(design.sludge_line)
    if given.own:
        looped = {handle for loop in design.loops.values() for handle in moved_by(loop)}
        sizes = {key: (getattr(given, key), getattr(design, key), "m3/d") for key in _SHARES if key not in looped}
        sizes |= {
            "kla": (given.kla, design.kla, "1/d"),
            "settler.area": (given.settler.area, design.settler["area"], "m2"),
        }
        if taken := [f"{key} = {value} {unit}" for key, (own, value, unit) in sizes.items() if own is None]:
            yield f"it takes from BSM1, a plant for 18,446 m3/d: {', '.join(taken)}. Give your own"
        for name in design.loops.keys() - given.loops.keys() if given.control is None else ():
            yield f"{name}_setpoint is set from outside, so BSM1's loop '{name}' runs. Write it under `loops`"
    for name, loop in design.loops.items():
        if (loop.measure or "").startswith(f"{design.biology.oxygen}.") and (loop.setpoint or 0.0) > 8:
            yield f"loops.{name}.setpoint is {loop.setpoint:g} g/m3, which is implausible: saturation is about 8"
    if given.preset in ("bsm2", "bsm2-full") and given.cost_index is None and not design.sludge_line.digester:
        yield (
            "its OCI is by BSM1's formula, on raw sludge, and cannot be compared with BSM2's, which needs the "
            'digester of the preset bsm2-full. Write cost_index = "bsm1" if that is what you want'
        )


def _model_doubts(given: PlantParameters, design: Design) -> Iterator[str]:
    model, ports = design.biology.model, design.biology.ports
    yield from doubts_about_values(model, given.kinetics if isinstance(given.kinetics, dict) else ())
    yield from doubts_about(model)
    preset = PRESETS[given.preset or "bsm1"].kinetics
    for name in (name for name in model.values if preset.get(name) != PRESETS["bsm1"].kinetics.get(name)):
        if given.model != "asm1" and abs(model.values[name] - preset[name]) > 1e-3:
            yield f"{name} is {model.values[name]:g} with {model.name}, and not the preset's {preset[name]:.4g}"
    own = design.biology.own
    # The river connector has keys for the contents that ASM1's own parameters change.
    if given.model != "asm1" and own != ports:
        yield (
            f"its contents, kinds or phases differ from those of the set {ports.name}, which converters, connectors "
            "and the balances go on using. The balances book the difference under each process"
        )
    for name in ports.of_kind("heterotrophs", *WATCHED):
        if "seed" not in model.equations.table["components"][name] and name not in given.initial:
            yield f"{name} has no `seed` in {model.name}, so the plant starts without it and it may never grow"


def misfits(given: PlantParameters, design: Design) -> Iterator[str]:
    """Warnings about sizes that do not suit the mean inflow, which is known only when the run starts."""
    if not given.steady_start:
        return
    if is_previewed(given, design) and given.steady_influent.flow is None:
        yield "no water is known to reach it, so it starts from BSM1's influent. Give `steady_influent`"
        return
    flow = design.steady_influent.flow
    beside = f"which is implausible beside a mean inflow of {flow:.6g} m3/d. Check the number, and write its unit"
    looped = {handle for loop in design.loops.values() for handle in moved_by(loop)}
    for key, (low, high) in _SHARES.items():
        value = handles(design)[key].fixed
        if value and key not in looped and not low <= value / flow <= high:
            yield f"{key} is {value:g} m3/d, {beside}"
    hours, rise = 24 * sum(design.volumes) / flow, flow / design.settler["area"]
    if not _HOURS_IN_TANKS[0] <= hours <= _HOURS_IN_TANKS[1]:
        yield f"the volumes hold the water for {hours:.3g} h, {beside}"
    if not _METRES_A_DAY[0] <= rise <= _METRES_A_DAY[1]:
        yield f"settler.area is {design.settler['area']:g} m2, {beside}"
