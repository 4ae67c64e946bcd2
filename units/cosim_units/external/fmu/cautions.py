"""What stands against an FMU in a run, and what is doubtful about it. Nothing here loads its binary."""

import math
from collections.abc import Iterator

from cosim import Context, Problem
from cosim.clock import format_duration, parse_duration
from cosim.toml_file import flattened
from cosim_units.external.fmu.parameters import FmuParameters
from cosim_units.external.fmu.wiring import Wiring


def export_problems(wiring: Wiring, context: Context, start: int) -> Iterator[Problem]:
    """For an FMU of our own making."""
    own, last = wiring.model.hints.get("step"), wiring.model.hints.get("duration")
    if own is not None and not wiring.model.hints.get("any_step") and context.step % parse_duration(own):
        yield Problem("step", f"the FMU takes steps of {own}", "Use a whole multiple of that.")
    if last and start + context.until > parse_duration(last):
        yield Problem("file", f"the FMU ends at {last}, before the run does", "Export it with a longer --duration.")


def step_cautions(wiring: Wiring, interface: str, step: int, tick: float) -> Iterator[str]:
    model = wiring.model
    if interface != "co-simulation":
        return
    if model.from_openmodelica:
        mend = "Remove the key interface" if len(model.interfaces) > 1 else 'Build it with fmuType="me"'
        yield f"OpenModelica's Co-Simulation takes one Euler step by default, and finds no event within a step. {mend}"
    abilities = model.interfaces[interface]
    internal = float(getattr(abilities, "fixedInternalStepSize", None) or 0) * tick
    if internal and not math.isclose(step / internal, round(step / internal), rel_tol=1e-6):
        yield f"its step is no multiple of the FMU's own, {format_duration(round(internal))}"
    stated = (model.experiment("stepSize") or 0) * tick
    if stated and not (
        internal or abilities.canHandleVariableCommunicationStepSize or math.isclose(step, stated, rel_tol=1e-6)
    ):
        yield f"the FMU cannot vary its step, and was made for one of {format_duration(round(stated))}. Use that step"


def unit_cautions(wiring: Wiring, parameters: FmuParameters, context: Context) -> Iterator[str]:
    """About the variables that are in use."""
    variables, doubts = wiring.model.variables, dict[str, list[str]]()
    tapped = [tap.variable.name for taps in wiring.water.values() for tap in taps]
    given = [name for name, _ in flattened(parameters.values)]
    for name in dict.fromkeys([*sorted(context.linked), *context.outputs, *tapped, *given]):
        if name in variables and (doubt := wiring.doubts(variables[name])):
            doubts.setdefault(doubt, []).append(name)
    for doubt, names in doubts.items():
        listed = ", ".join(names[:4]) + ", ..." * (len(names) > 4)
        yield f"{listed}: {doubt}. To say otherwise, or to confirm it, give variables.NAME.unit"
    for port, taps in wiring.water.items():
        for tap in taps:
            if tap.column == 0 and wiring.unit(tap.variable) is None:
                yield f"'{tap.variable.name}', the flow of '{port}', has no unit and is taken as m3/d"


def coupling_cautions(wiring: Wiring, interface: str, context: Context) -> Iterator[str]:
    if context.iterated and interface == "co-simulation" and None in wiring.model.dependencies.values():
        for name in context.ends:
            if wiring.option(wiring.model.variables[name]).feedthrough is None:
                yield (
                    f"the FMU does not declare what its outputs depend on, so '{name}' takes the value at each step's "
                    f"end. If it only drives states, the step's mean is far more accurate: set variables.{name}."
                    "feedthrough = false. Otherwise set it to true"
                )
