"""The keys of a process model's file. Rates are per day, and an expression is a number or arithmetic in quotes."""

from typing import Annotated, Any, Literal, TypeAlias

from cosim import Param, Parameters

MOST_COMPONENTS, MOST_PROCESSES = 60, 120
CONSERVED = ("COD", "N", "P", "charge")
"""The contents that every process must conserve."""
SUMMED = ("TSS", "degradable")
"""Contents that are only summed: suspended solids, and the biodegradable COD from which BOD5 is taken."""
TEMPERATURE = "T"
"""The name of the temperature, in degC."""

Expression: TypeAlias = Any
Kind: TypeAlias = Literal[
    "substrate",
    "fatty acids",
    "inert",
    "heterotrophs",
    "phosphate accumulators",
    "nitrifiers",
    "ammonia oxidisers",
    "nitrite oxidisers",
    "stored substrate",
    "organic nitrogen",
    "oxygen",
    "ammonium",
    "nitrite",
    "nitrate",
    "dinitrogen",
    "phosphate",
    "polyphosphate",
    "mineral",
    "alkalinity",
    "degraders",
    "dissolved gas",
]


class Ion(Parameters, frozen=True, kw_only=True):
    """How a component counts in a digester's charge balance, which gives the pH."""

    charge: Annotated[int, Param("Of a molecule. For an acid, before it gives up its proton.")] = 0
    acidity: Annotated[
        str | None, Param("The parameter or term that is its acid constant (kmol/m3). A strong ion has none.")
    ] = None


class Component(Parameters, frozen=True, kw_only=True):
    """A column of the matrix. Any further key is a content of one unit of it, such as COD = 1 or N = "i_XB"."""

    doc: Annotated[str, Param("What it is.")] = ""
    unit: Annotated[str, Param("Of its concentration.")] = "g/m3"
    phase: Annotated[
        Literal["soluble", "particulate", "gas"] | None,
        Param("By default particulate if the name begins with X, else soluble. Water does not carry a gas."),
    ] = None
    kind: Annotated[Kind | None, Param("What it is to the plant, the converter and the river connector.")] = None
    seed: Annotated[float, Param("In a reactor that has yet to find its steady state.", minimum=0)] = 0.0
    ion: Annotated[Ion | None, Param("Its part in a digester's pH.")] = None
    per_kmol: Annotated[float, Param("For an ion or a digester's gas: its amount in 1 kmol.", above=0)] = 1.0


class Parameter(Parameters, frozen=True, kw_only=True):
    """A constant that a scenario can change. A bare number stands for its value."""

    value: Annotated[Expression, Param("At the reference temperature.")]
    unit: Annotated[str, Param("Of the value. A scenario's value is converted to it.")] = "1"
    doc: Annotated[str, Param("What it is.")] = ""
    theta: Annotated[Expression, Param("The factor by which it grows with each kelvin.")] = 1
    minimum: Annotated[float | None, Param("By default 0, unless the file's own value is negative.")] = None
    above: Annotated[float | None, Param("A value that it must exceed.")] = None
    maximum: Annotated[float | None, Param("The largest value that makes sense.")] = None
    plausible: Annotated[tuple[float, float] | None, Param("A scenario's value outside this draws a warning.")] = None


class Input(Parameters, frozen=True, kw_only=True):
    """A quantity that the reactor works out for the rates, such as the hydrogen ion."""

    typical: Annotated[float, Param("A value at which the rates are tried when the file is read.")]
    unit: Annotated[str, Param("Of its value.")] = "1"
    doc: Annotated[str, Param("What it is.")] = ""


class Process(Parameters, frozen=True, kw_only=True):
    """A row of the matrix."""

    rate: Annotated[Expression, Param("Of components, parameters, inputs, terms and T.")]
    coefficients: Annotated[
        dict[str, Expression],
        Param('By component: an expression of parameters, "?" for what conservation fixes, or "-NAME" of such a one.'),
    ]
    doc: Annotated[str, Param("What it is.")] = ""


class ModelFile(Parameters, frozen=True, kw_only=True):
    """A whole file."""

    description: Annotated[str, Param("The model and its source.")] = ""
    reference_temperature: Annotated[float, Param("Of the parameters.", "degC", minimum=0, maximum=100)] = 20.0
    conserved: Annotated[tuple[str, ...], Param('Further contents to conserve, such as ["C"].')] = ()
    components: Annotated[dict[str, Component], Param("In the order of a water port's columns.")]
    parameters: Annotated[dict[str, Parameter], Param("By name.")] = {}
    inputs: Annotated[dict[str, Input], Param("By name.")] = {}
    terms: Annotated[dict[str, Expression], Param("Named expressions. Each may use those above it.")] = {}
    processes: Annotated[dict[str, Process], Param("By name.")]
