"""What a unit says about itself before a run, and what it reports after one. All of it is plain data."""

from typing import Any, Literal

import msgspec

from cosim.ports import Input, Output
from cosim.submodel import SubmodelRequest


class Plot(msgspec.Struct, frozen=True):
    """A panel of the report. Plots of several units that have one title and one physical unit share a panel."""

    title: str
    signals: tuple[str, ...]
    """This unit's outputs, as a link would name them without the unit: ``level``, ``out.flow``, ``oxygen.3``."""
    style: Literal["line", "area", "step", "map"] = "line"
    """A map draws a vector output over ``positions`` and time."""
    limits: dict[str, float] = {}
    """Labelled horizontal lines."""
    positions: tuple[float, ...] = ()
    position_label: str = ""
    rank: int = 50
    """Panels run from low to high: rain 10, flows 20, levels 30, spills 40, plant 50, river 70, commands 80."""
    states: tuple[str, ...] = ()
    """What the values 0, 1, 2 and so on stand for."""


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """A unit's ports and needs, given its parameters."""

    inputs: dict[str, Input] = {}
    outputs: dict[str, Output] = {}
    step: int | None = None
    """The step (ns) it takes unless the scenario sets one for it. None takes the run's."""
    plots: tuple[Plot, ...] = ()
    model: dict[str, Any] = {}
    """A simplified model of itself, for units that ask for the network."""
    facts: dict[str, str] = {}
    """Shown in the report, for instance how a data file was read."""
    files: tuple[str, ...] = ()
    """Absolute paths of files it needs beside those in its parameters. They travel with it to a remote worker."""
    tables: dict[str, str] = {}
    """The names of its ``Unit.tables``, each with a title. Each becomes NAME.csv in the results folder."""
    needs_network: bool = False
    """Asks for ``Context.network``, to plan with it."""
    reads_network: bool = False
    """Asks for ``Context.network`` only to look things up."""
    settles: bool = False
    """Asks for ``Unit.settle`` to be called with its inputs' start values."""
    previews: dict[str, str] = {}
    """Water inputs, each with the key of a table of `flow`, `temperature` and `concentrations`. Before the run, the
    master runs a week of what lies upstream, and fills in what the scenario left out of that table with the means."""
    isolated: bool = False
    """Never runs in the master's process, and has one of its own unless it ``shares_worker``."""
    shares_worker: bool = False
    """An isolated unit that stays with the others that name its worker."""
    rolls_back: bool | None = None
    """Whether ``Unit.rollback_point`` works, which an iterated loop needs. None: if it can save its state."""
    device: bool = False
    """Talks to the outside world: real time paces it, one step at a time."""
    repeatable: bool = True
    """False if it cannot promise bit-identical results."""
    submodel: SubmodelRequest | None = None
    """Asks for a runnable copy of other units: see ``Unit.use_submodel``."""
    cannot_save: str = ""
    """Why it has no ``get_state``, if that is known before it runs."""


class Criterion(msgspec.Struct, frozen=True):
    """One figure of merit. The closing table and the top of the report show the ``headline`` ones."""

    value: float
    unit: str = "1"
    doc: str = ""
    headline: bool = False
    at_most: float | None = None
    """A limit on it, against which the report gives a verdict."""
    at_least: float | None = None


class Ledger(msgspec.Struct, frozen=True):
    """A unit's share of the balances, in m3 for ``water`` and kg for substances (see ``ComponentSet.amounts``).

    The unit answers for the substances named in ``stored``, even if it stores none. For those, inflow - outflow +
    booked must equal the change in store. The master lists whatever else passes through as not accounted for.
    """

    stored: dict[str, float]
    """What it holds now."""
    booked: dict[str, dict[str, float]] = {}
    """Running totals by cause, such as ``runoff`` or ``denitrification``: created is positive, destroyed negative."""
