"""What a scenario may say about the parts of a sludge line. The defaults are those of BSM2 (Gernaey et al. 2014)."""

from pathlib import Path
from typing import Annotated, Literal

from cosim import Param, Parameters, Quantity

BSM2_VOLUME, BSM2_HEADSPACE, BSM2_VENT = 3400.0, 300.0, 5e4


class Thickener(Parameters, frozen=True, kw_only=True):
    """An ideal thickener of waste sludge. Its overflow returns to the plant's inlet."""

    tss: Annotated[float, Param("Solids in the thickened sludge.", "g/m3", above=0, plausible=(1e4, 1.5e5))] = 70_000.0
    capture: Annotated[float, Param("Share of the solids that it keeps.", above=0, maximum=1)] = 0.98


class Dewatering(Parameters, frozen=True, kw_only=True):
    """Ideal dewatering of all sludge. Its liquor returns to the plant's inlet."""

    tss: Annotated[float, Param("Solids in the cake.", "g/m3", above=0, plausible=(8e4, 6e5))] = 280_000.0
    capture: Annotated[float, Param("Share of the solids that it keeps.", above=0, maximum=1)] = 0.98


class LiquorStorage(Parameters, frozen=True, kw_only=True):
    """A tank for the dewatering liquor. Its pump stops at 10 % of the volume, and at 90 % the liquor passes by."""

    volume: Annotated[float, Param("When full.", "m3", above=0, plausible=(2, 1e5))] = 160.0
    flow: Annotated[float, Param("The pump's setting. Also the input liquor_flow.", "m3/d", minimum=0)] = 0.0
    max_flow: Annotated[float, Param("The most that a loop or the input can ask for.", "m3/d", above=0)] = 1500.0


class Reactor(Parameters, frozen=True, kw_only=True):
    """A mixed, heated anaerobic digester."""

    volume: Annotated[float, Param("Of its liquid.", "m3", above=0, plausible=(5, 5e5))] = BSM2_VOLUME
    headspace: Annotated[
        float | None, Param("Volume of its gas. By default 300 for every 3400 of liquid.", "m3", above=0)
    ] = None
    temperature: Annotated[
        float, Param("It sets the equilibria and the heating. ADM1's rates are for 35.", "degC", minimum=5, maximum=70)
    ] = 35.0
    vent: Annotated[
        float | None,
        Param("Gas flow per overpressure. By default 50000 for every 3400 m3 of liquid.", "m3/(d bar)", above=0),
    ] = None
    model: Annotated[Literal["adm1"] | Path, Param("The process model: ADM1, or your edited copy of its file.")] = (
        "adm1"
    )
    kinetics: Annotated[dict[str, Quantity], Param("Other values for the model's parameters, by name.")] = {}
    initial: Annotated[
        dict[str, Quantity],
        Param("By name (kg COD/m3 or kmol/m3): the start, or where the search for the steady state begins."),
    ] = {}


class PlantDigester(Reactor, frozen=True, kw_only=True):
    """An anaerobic digester of primary and waste sludge, between the interfaces of Nopens et al. (2009)."""

    feed_ions: Annotated[
        Literal["neutral", "bsm2"] | None,
        Param(
            "The strong ions in its feed: those that make it neutral, or BSM2's, which have the opposite sign. "
            "By default BSM2's with its presets."
        ),
    ] = None
