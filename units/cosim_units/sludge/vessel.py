"""Builds a digester's record from its parameters, finds its steady state, and reads its results."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim import Array, Criterion, InputError, Problem, Quantity, State
from cosim.errors import placed_at, suggest
from cosim.native import address
from cosim_units.kinetics.calls import warm
from cosim_units.kinetics.compiler import compiled
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.reading import read_model
from cosim_units.sludge import records
from cosim_units.sludge.digestion import FEWEST_DEGRADERS, SOUR_ACIDS, SOUR_PH, observe
from cosim_units.sludge.parameters import BSM2_HEADSPACE, BSM2_VENT, BSM2_VOLUME, Reactor
from cosim_units.sludge.records import DIGESTER, VENTED, Record
from cosim_units.sludge.rosenbrock import JACOBIAN_LIFE, integrate

WARNINGS = {
    records.SOURED: f"souring: the digester's pH is under {SOUR_PH:g}, or it holds over {SOUR_ACIDS:g} kg COD/m3 of "
    "fatty acids. Feed it less, or give it more volume",
    records.WASHED_OUT: f"washout: the digester holds under {FEWEST_DEGRADERS:g} kg COD/m3 of acetate degraders. "
    "Thicken its feed, or give it more volume",
    records.NEGATIVE: "a concentration in the digester is negative: its feed's is, or a rate goes on after its "
    "substrate has run out",
}
TITLES = {"pH": "Digester pH", "VFA": "Fatty acids in the digester", "biogas": "Biogas", "methane": "Methane"}
"""Of the plots."""
_NEEDED = ("X_ac", "G_ch4", "G_co2")
_UNITS = ("kg/m3", "kmol/m3")
_GAS_CONSTANT, _ATMOSPHERE = 0.083145, 1.013  # bar m3/(kmol K), bar
_SAVED = ("fed", "waited", "pH", "acids", "digested", "wanted_step", "jacobian_age")
_SAVED_ROWS = ("x", "protons", "feed", "venting", "vented")
_START_UP = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
"""Shares of the feed in turn, so that the seed of a digester which can bear its load does not sour on the way."""


def model_of(given: Reactor) -> Model:
    """Raises ``InputError``, placed at a key of ``given``, unless a digester can run on its model."""
    model = read_model(given.model)
    with placed_at("kinetics"):
        model = model.with_values(given.kinetics)
    missing = [name for name in _NEEDED if name not in model.components] + ["S_H"] * ("S_H" not in model.inputs)
    if missing or len(model.inputs) > 1:
        cause = f"lacks {', '.join(missing)}" if missing else "has inputs other than S_H"
        raise InputError(f"{model.name} is no digester's model: it {cause}", "Edit a copy of adm1.", place="model")
    for name, component in model.file.components.items():
        if component.unit not in _UNITS:
            cause, mend = f"is in {component.unit}, but a digester counts in kg", 'Write unit = "kg/m3" or "kmol/m3".'
            raise InputError.of([model.equations.located(Problem(f"components.{name}", cause, mend))])
        needs_moles = component.unit == "kg/m3" and (component.ion or model.phases[name] == "gas")
        if needs_moles and "per_kmol" not in model.equations.table["components"][name]:
            cause, mend = "has no `per_kmol`, which the pH or the pressure needs", "Give its kg in one kmol."
            raise InputError.of([model.equations.located(Problem(f"components.{name}", cause, mend))])
    for low in (name for name in model.values if name.startswith("pH_LL_")):
        if model.values[low] >= model.values.get(high := low.replace("LL", "UL"), math.inf):
            cause = f"{low} is not below {high}, which turns the inhibition round"
            raise InputError(cause, "Correct either.", place="kinetics" if {low, high} & {*given.kinetics} else "model")
    seed_of(given, model)
    return model


def concentrations(written: Mapping[str, Quantity], units: Mapping[str, str]) -> dict[str, float]:
    found = {}
    for name, quantity in written.items():
        with placed_at(name):
            if name not in units:
                raise InputError("is not a component of the digester's model", suggest(name, units))
            found[name] = quantity.to(units[name])
            if not 0 <= found[name] < math.inf:
                raise InputError(f"{quantity} is out of range", "Give at least 0, and a finite number.")
    return found


def seed_of(given: Reactor, model: Model) -> Array:
    components = model.file.components
    with placed_at("initial"):
        written = concentrations(given.initial, {name: item.unit for name, item in components.items()})
    return np.array([written.get(name, item.seed) for name, item in components.items()])


def sizes_of(given: Reactor) -> dict[str, float]:
    """The keys whose defaults follow the volume."""
    scale = given.volume / BSM2_VOLUME
    return {"headspace": given.headspace or BSM2_HEADSPACE * scale, "vent": given.vent or BSM2_VENT * scale}


class Reading(NamedTuple):
    """Something to measure, at a place in a record that is seen as an array of floats."""

    unit: str
    doc: str
    places: tuple[int, ...]
    labels: tuple[str, ...] = ()


def place_of(record: np.dtype[np.void], field: str) -> int:
    assert record.fields
    return int(record.fields[field][1]) // 8


def readings(model: Model, first: int = 0) -> dict[str, Reading]:
    """Those of a digester whose record begins at ``first``."""
    pH, acids, venting, x = (first + place_of(DIGESTER, field) for field in ("pH", "acids", "venting", "x"))
    found = {
        "pH": Reading("1", "In the digester.", (pH,)),
        "VFA": Reading("kg/m3", "Volatile fatty acids in the digester, as COD.", (acids,)),
        "biogas": Reading("m3/d", "Gas from the digester, at atmospheric pressure.", (venting + records.BIOGAS,)),
        "methane": Reading("kg/d", "Methane from the digester.", (venting + records.METHANE,)),
    }
    components = enumerate(model.file.components.items())
    return {name: Reading(item.unit, "In the digester.", (x + i,)) for i, (name, item) in components} | found


class Vessel:
    """Fills in ``record``, a ``DIGESTER``, and seeds it."""

    def __init__(self, given: Reactor, record: Record) -> None:
        self.model, self.record = model_of(given), record
        model, size, kelvin = self.model, len(self.model.components), given.temperature + 273.15
        self.size, self.seed = size, seed_of(given, model)
        code, self.constants = compiled(model)
        warm(code, self.constants, given.temperature)
        warming, components = 1 / 298.15 - 1 / kelvin, model.file.components
        ions, gases = list(self._ions(given.temperature)), list(self._gases(kelvin))
        values: dict[str, Any] = sizes_of(given) | {"volume": given.volume, "temperature": given.temperature}
        values |= {"code": code, "constants": address(self.constants), "size": size, "atmosphere": _ATMOSPHERE}
        values |= {"vapour": 0.0313 * math.exp(5290 * warming), "K_w": 1e-14 * math.exp(55_900 / 8.3145 * warming)}
        values |= {"ion_count": len(ions), "gas_count": len(gases), "acetate_degraders": model.components.index("X_ac")}
        for name, value in values.items():
            record[name] = value
        record["ions"][: len(ions)], record["gases"][: len(gases)] = ions, gases
        record["liquid"][:size] = [phase != "gas" for phase in model.phases.values()]
        record["living"][:size] = [c.kind == "degraders" for c in components.values()]
        record["fatty_acids"][:size] = model.contents["COD"] * [c.kind == "fatty acids" for c in components.values()]
        self.x: Array = record["x"][:size]
        self._used = slice(size + len(VENTED))
        self._reseed()

    def _ions(self, celsius: float) -> Iterator[tuple[int, float, int, float]]:
        for i, (name, component) in enumerate(self.model.file.components.items()):
            if ion := component.ion:
                acidity = self.model.value(ion.acidity, T=celsius) if ion.acidity else 0.0
                if not 0 <= acidity < math.inf:
                    raise InputError(f"the acid constant of {name} is {acidity:g}", "Make it positive.", place="model")
                yield i, 1 / component.per_kmol, ion.charge, acidity

    def _gases(self, kelvin: float) -> Iterator[tuple[int, float, list[float]]]:
        for i, (name, component) in enumerate(self.model.file.components.items()):
            if self.model.phases[name] == "gas":
                kmol, (cod, nitrogen) = 1 / component.per_kmol, (self.model.contents[key][i] for key in ("COD", "N"))
                carries = [0.0, 16 * kmol * (name == "G_ch4"), 44 * kmol * (name == "G_co2"), cod, nitrogen]
                yield i, kmol * _GAS_CONSTANT * kelvin, carries

    def _reseed(self) -> None:
        self.x[:], self.record["protons"] = self.seed, 1e-7
        self.record["wanted_step"], self.record["jacobian_age"] = 1e-4, JACOBIAN_LIFE
        self.troubles = observe(self.record)

    def settle(self, flow: float, feed: Callable[[], Array], start_up: bool) -> bool:
        """Step to the steady state under ``flow`` of ``feed()``, which may follow the pH. Gives whether it got there.

        A washed-out digester is a steady state too, so one in trouble starts again from its seed.
        """
        record, ramp = self.record, _START_UP if start_up or self.troubles else ()
        if flow <= 0:
            return True
        if ramp:
            self._reseed()
        for share in (*ramp, *[1.0] * 100):
            before, record["dilution"] = self.x.copy(), share * flow / record["volume"]
            record["inflow"][: self.size], record["jacobian_age"] = record["dilution"] * feed(), JACOBIAN_LIFE
            if not integrate(record, min(3 * record["volume"] / flow, 300.0)):
                break
            self.troubles = observe(record)
            if share == 1 and (abs(self.x - before) <= 1e-9 * abs(before) + 1e-13).all():
                record["wanted_step"], record["jacobian_age"] = 1e-2, JACOBIAN_LIFE
                return True
        return False

    def failure(self) -> str:
        """Why a step has failed."""
        state = dict(zip(self.model.components, self.x.tolist(), strict=True))
        for problem in self.model.infinite_rates(**state, S_H=self.record["protons"][0], T=self.record["temperature"]):
            return f"in the digester, {problem}"
        return (
            "the digester cannot be integrated to its tolerance: its feed is far too large for its volume, or a rate "
            "jumps or runs away. Check the units of each."
        )

    def stored(self) -> dict[str, float]:
        """m3 and kg, without the feed that it has yet to take in."""
        record = self.record
        volume = float(record["volume"] - record["fed"])
        amounts = self.x * np.where(record["liquid"][: self.size], volume, record["headspace"])
        return {"water": volume} | {name: float(self.model.contents[name] @ amounts) for name in ("COD", "N")}

    def vented(self) -> dict[str, float]:
        """As a ledger books it."""
        return {name: -float(self.record["vented"][VENTED.index(name)]) for name in ("COD", "N")}

    def totals(self) -> Array:
        """The days digested and what was vented, from which ``criteria`` counts."""
        return np.array([self.record["digested"], *self.record["vented"]])

    def criteria(self, since: Array) -> dict[str, Criterion]:
        days, *vented = (self.totals() - since).tolist()
        mean = dict(zip(VENTED, [kg / days for kg in vented] if days else self.record["venting"].tolist(), strict=True))
        return {
            "CH4": Criterion(mean["methane"], "kg/d", "Methane from the digester.", headline=True),
            "CO2": Criterion(mean["CO2"], "kg/d", "Carbon dioxide from the digester."),
            "Q_gas": Criterion(mean["biogas"], "m3/d", "Biogas, at atmospheric pressure and the digester's warmth."),
        }

    def get_state(self) -> State:
        state = {name: self.record[name].item() for name in _SAVED}
        state |= {name: self.record[name][self._used].copy() for name in _SAVED_ROWS}
        return state | {
            "components": list(self.model.components),
            "jacobian": self.record["jacobian"][self._used, self._used].copy(),
        }

    def set_state(self, state: State) -> None:
        if state["components"] != list(self.model.components):
            raise ValueError(f"the saved digester has other components than {self.model.name}")
        for name in _SAVED:
            self.record[name] = state[name]
        for name in _SAVED_ROWS:
            self.record[name][self._used] = state[name]
        self.record["jacobian"][self._used, self._used], self.record["factorized_step"] = state["jacobian"], 0.0
