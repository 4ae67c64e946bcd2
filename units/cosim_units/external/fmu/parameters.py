"""The keys of an `fmu` unit."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cosim import Param, Parameters, Quantity


class VariableOptions(Parameters, frozen=True, kw_only=True):
    """What an FMU cannot say about one of its variables."""

    unit: Annotated[str | None, Param("Its physical unit, in place of what the FMU says.")] = None
    convert: Annotated[bool, Param("False passes numbers on as they are, whatever their units.")] = True
    measurement: Annotated[bool, Param("An input that gets what is known at t, as a controller's does.")] = False
    feedthrough: Annotated[
        bool | None, Param("Whether outputs depend on this input at the same instant. Default: what the FMU says.")
    ] = None
    timing: Annotated[
        Literal["after", "during"], Param("`during` for an output that is a mean over the step, or a command for it.")
    ] = "after"
    scale: Annotated[float, Param("A factor on what an input receives.")] = 1.0
    offset: Annotated[float, Param("Added to what an input receives, after the factor.")] = 0.0


class FmuParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``fmu``."""

    file: Annotated[Path, Param("The FMU, of FMI 2 or 3.")]
    inside: Annotated[str | None, Param("If the file is an archive such as an SSP: the FMU's path in it.")] = None
    values: Annotated[
        dict[str, Any], Param("Parameters and start values: a quantity, true or false, text, an item, or a list.")
    ] = {}
    variables: Annotated[dict[str, VariableOptions], Param("Options of single variables.")] = {}
    water: Annotated[
        dict[str, dict[str, str]],
        Param(
            "Water ports by name. Each names the variables for its `flow`, its components and its `temperature`, "
            "and may name another set of `components`."
        ),
    ] = {}
    components: Annotated[str, Param("Component set of the water ports.")] = "sewage"
    volume: Annotated[
        str | None, Param("The variable for the water that it holds. The water balance then covers the FMU.")
    ] = None
    time_unit: Annotated[
        str | None, Param("What the model counts time in, such as `d`. Default: what the FMU says, or seconds.")
    ] = None
    start_time: Annotated[
        Quantity, Param("The model's own time at the run's start. A bare number is in its time unit.")
    ] = Quantity(0.0)
    interface: Annotated[
        Literal["co-simulation", "model-exchange"] | None,
        Param("Default: co-simulation if the FMU has it, but model-exchange for OpenModelica's."),
    ] = None
    tolerance: Annotated[
        float | None,
        Param(
            "The solver's relative tolerance. Default: the FMU's; for Model Exchange else 1e-6.", above=0, maximum=0.1
        ),
    ] = None
    log: Annotated[bool, Param("Switch the FMU's logging on, and put what it says into the event log.")] = False
