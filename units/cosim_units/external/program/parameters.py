"""The keys of a `program` unit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from cosim import (
    MINUTE,
    Duration,
    Input,
    InputError,
    Output,
    Param,
    Parameters,
    Problem,
    water_input,
    water_output,
)
from cosim.quantities import check_unit
from cosim_units.external.command import COMMAND_DOC, Command, locate_files


class ProgramPort(Parameters, frozen=True, kw_only=True):
    """What a program's inputs and outputs share."""

    unit: Annotated[str, Param("Its physical unit.")] = "1"
    size: Annotated[int, Param("Numbers in a row.", minimum=1, maximum=100_000)] = 1
    discrete: Annotated[bool, Param("Whole numbers, which are held and never averaged.")] = False
    water: Annotated[str | None, Param("Makes it a water port of this component set.")] = None

    def problems(self) -> Iterator[Problem]:
        try:
            check_unit(self.unit)
        except InputError as error:
            yield error.problems[0].under("unit")

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) if self.size > 1 else ()


class ProgramInput(ProgramPort, frozen=True, kw_only=True):
    """An input of a program."""

    measurement: Annotated[bool, Param("It gets what is known at t, not the mean over the step.")] = False
    default: Annotated[float | None, Param("Its value while no link feeds it.")] = None

    def port(self) -> Input:
        if self.water is not None:
            return water_input(self.water, optional=self.default is not None, measurement=self.measurement)
        return Input(
            self.unit, "", self.shape, discrete=self.discrete, default=self.default, measurement=self.measurement
        )


class ProgramOutput(ProgramPort, frozen=True, kw_only=True):
    """An output of a program."""

    timing: Annotated[Literal["during", "after"], Param("The mean during a step, or the value after it.")] = "during"

    def port(self) -> Output:
        if self.water is not None:
            return water_output(self.water)
        return Output(self.unit, "", self.shape, discrete=self.discrete, timing=self.timing)


class ProgramParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``program``."""

    command: Annotated[Command, Param(f"The program and its arguments, {COMMAND_DOC}")]
    inputs: Annotated[dict[str, ProgramInput], Param("Its inputs, as `cosim check-unit` prints them.")] = {}
    outputs: Annotated[dict[str, ProgramOutput], Param("Its outputs, likewise.")] = {}
    values: Annotated[dict[str, Any], Param("Its own parameters, which it gets as they are written.")] = {}
    files: Annotated[
        list[Path], Param("Further files that it reads. They go with it to other machines and into sweeps.")
    ] = []
    timeout: Annotated[Duration, Param("Wall-clock time that it may stay silent.", above=0)] = MINUTE

    def __post_init__(self) -> None:
        locate_files(self.command)
