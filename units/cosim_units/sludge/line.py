"""A sludge line for a plant to run: its record, its steady state, its ledger and its criteria."""

from typing import NamedTuple

import numpy as np

from cosim import FLOW, Array, ComponentSet, Criterion, State
from cosim.native import c_function
from cosim_units.sludge import interfaces, vessel
from cosim_units.sludge.parameters import Dewatering, LiquorStorage, PlantDigester, Thickener
from cosim_units.sludge.storage import HIGHEST, LOWEST, STORAGE
from cosim_units.sludge.treatment import FLOWS, LINE, treat_at
from cosim_units.sludge.vessel import Reading, Vessel, place_of

WARNINGS = vessel.WARNINGS | interfaces.WARNINGS
PUMPING = {"thickened_volume": 0.06, "liquor_volume": 0.004}
"""In kWh/m3, as in BSM2."""
_HEAT_CAPACITY = 4186 / 3600  # kWh/(m3 K)
_TOTALS = ("thickened_volume", "liquor_volume", "heating", "oxidized", "stripped")
_TOTAL_ROWS = ("disposed", "converted", "returned")
_ROWS = ("liquor", "waiting", "flows")


class Parts(NamedTuple):
    """Those that a plant has."""

    thickener: Thickener | None = None
    digester: PlantDigester | None = None
    dewatering: Dewatering | None = None
    liquor_storage: LiquorStorage | None = None

    @property
    def takes_primary(self) -> bool:
        return bool(self.digester or self.dewatering)

    def names(self) -> list[str]:
        return [name for name, part in self._asdict().items() if part]


class Sums(NamedTuple):
    """Since the criteria began: kWh, and the grams of TSS that left or built up outside the digester."""

    pumping: float
    heating: float
    solids: float


def output_name(reading: str) -> str:
    """What a plant calls a reading of its digester."""
    return reading if reading in ("biogas", "methane") else f"digester_{reading}"


def readings(parts: Parts) -> dict[str, Reading]:
    """All that can be measured, by output name."""
    flows = tuple(place_of(LINE, "flows") + i for i in range(len(FLOWS)))
    doc = "On to digester or dewatering, out of the plant, and back to its inlet."
    found = {"sludge_flows": Reading("m3/d", doc, flows, FLOWS)} if any(parts) else {}
    if parts.liquor_storage:
        place = place_of(LINE, "storage") + place_of(STORAGE, "content")
        found["liquor_stored"] = Reading("m3", "In the liquor storage.", (place,))
    if parts.digester:
        own = vessel.readings(vessel.model_of(parts.digester), place_of(LINE, "digester"))
        found |= {output_name(name): item for name, item in own.items()}
    return found


class SludgeLine:
    """The plant calls ``code`` with ``address`` every ``days``. ``components`` has the plant's own contents."""

    def __init__(self, parts: Parts, components: ComponentSet, days: float) -> None:
        self.parts, self.width, self.days = parts, components.width, days
        self._memory = np.zeros(1, LINE)
        record = self.record = self._memory[0]
        self.address, self.code = int(self._memory.ctypes.data), int(c_function(treat_at).address)
        record["width"], record["takes_primary"] = self.width, parts.takes_primary
        for name in components.names:
            record["solids"][components.column(name)] = components.contents["TSS"].get(name, 0.0)
            record["particulate"][components.column(name)] = name in components.particulate
        for name, separator in (("thickener", parts.thickener), ("dewatering", parts.dewatering)):
            if separator:
                record[name] = separator.tss, separator.capture
        self.stored_liquor: Array = record["storage"]["content"][: self.width]
        if parts.liquor_storage:
            record["storage"]["volume"] = parts.liquor_storage.volume
        self.vessel = Vessel(parts.digester, record["digester"]) if parts.digester else None
        if self.vessel and parts.digester:
            neutral = parts.digester.feed_ions != "bsm2"
            interfaces.set_up(record["interface"], self.vessel.model, components.contents["N"], neutral)
            self._translate()
        self.reset()

    def row(self, name: str) -> Array:
        row: Array = self.record[name][: self.width]
        return row

    @property
    def feed_flow(self) -> float:
        """The m3/d that went on to digester or dewatering in the last step."""
        return float(self.record["flows"][FLOWS.index("feed")])

    def _translate(self) -> None:
        record = self.record
        record["dissolved_gas"], _ = interfaces.to_asm1(record["interface"], record["digester"], record["digested"])

    def fill_storage(self, share: float, water: Array) -> None:
        """With the make-up of a water row."""
        if self.parts.liquor_storage and water[FLOW] > 0:
            self.stored_liquor[:] = share * self.parts.liquor_storage.volume * water / water[FLOW]

    def settle_storage(self, pump: float) -> None:
        """Jump to the level at which it rests under the last step's liquor, with the pump at ``pump`` m3/d."""
        pressed = self.row("pressed")
        self.fill_storage(HIGHEST if pump * self.days < pressed[FLOW] else LOWEST, pressed)

    def settle_digester(self, start_up: bool) -> bool:
        """Jump to the steady state under the last step's sludge. Gives whether there is one."""
        record, volume = self.record, self.record["raw"][FLOW]
        if not self.vessel or volume <= 0:
            return True
        feed, one_m3 = np.zeros(self.vessel.size), record["raw"] / volume

        def converted() -> Array:
            interfaces.to_adm1(record["interface"], record["digester"], one_m3, feed)
            return feed

        reached = self.vessel.settle(volume / self.days, converted, start_up)
        self._translate()
        return reached

    def identity(self) -> bytes:
        """Equal for two lines only if they will behave alike."""
        memory = self._memory.copy()
        memory["digester"]["constants"] = 0
        return memory.tobytes() + (self.vessel.constants.tobytes() if self.vessel else b"")

    def forget(self) -> None:
        """Start the running totals afresh."""
        for name in (*_TOTALS, *_TOTAL_ROWS):
            self.record[name] = 0.0
        self.record["digester"]["vented"] = self.record["digester"]["digested"] = 0.0
        self.reset()

    def reset(self) -> None:
        """Start the criteria afresh."""
        self._since = self._totals()

    def _totals(self) -> dict[str, Array]:
        totals = {name: np.array(self.record[name], ndmin=1) for name in _TOTALS}
        totals["solids"] = np.array(
            [self.row("solids") @ (self.row("disposed") + self.stored_liquor + self.row("liquor"))]
        )
        return totals | ({"gas": self.vessel.totals()} if self.vessel else {})

    def sums(self) -> Sums:
        grown = {name: float(total[0] - self._since[name][0]) for name, total in self._totals().items()}
        pumping = sum(energy * grown[name] for name, energy in PUMPING.items())
        return Sums(pumping, _HEAT_CAPACITY * grown["heating"], grown["solids"])

    def gas_criteria(self) -> dict[str, Criterion]:
        return self.vessel.criteria(self._since["gas"]) if self.vessel else {}

    def stored(self, ported: ComponentSet) -> dict[str, float]:
        """The liquor on its way back included."""
        outside = ported.amounts(self.stored_liquor + self.row("liquor") + self.row("waiting"))
        inside = self.vessel.stored() if self.vessel else {}
        return {name: amount + inside.get(name, 0.0) for name, amount in outside.items()}

    def booked(self, ported: ComponentSet) -> dict[str, dict[str, float]]:
        """The digester's entries, for a ledger that counts with the contents of ``ported``."""
        if not self.vessel:
            return {}
        record, converted = self.record, self.row("converted")
        nitrate = float(converted[interfaces.S_NO]) / 1000
        booked = {
            "biogas": self.vessel.vented(),
            "gas stripped from digested sludge": {"COD": -float(record["stripped"])},
            "oxygen and nitrate in the digester's feed": {"COD": -float(record["oxidized"]), "N": -nitrate},
        }
        usual = np.array([0.0, *(ported.substances["N"].get(name, 0.0) for name in ported.names), 0.0])
        if (difference := usual - record["interface"]["asm1_nitrogen"]).any():
            moved = float(difference @ (self.row("returned") - converted)) / 1000
            booked["nitrogen contents other than BSM1's, in the digester"] = {"N": moved}
        return booked

    def get_state(self) -> State:
        state: State = {name: self.row(name).copy() for name in (*_ROWS, *_TOTAL_ROWS)}
        state |= {name: float(self.record[name]) for name in _TOTALS}
        state |= {
            "days": self.days,
            "storage": self.stored_liquor.copy(),
            "since": {key: old.copy() for key, old in self._since.items()},
        }
        return state | ({"digester": self.vessel.get_state()} if self.vessel else {})

    def set_state(self, state: State) -> None:
        if self.vessel:
            self.vessel.set_state(state["digester"])
            self._translate()  # With this run's contents.
        for name in (*_ROWS, *_TOTAL_ROWS):
            self.row(name)[:] = state[name]
        for name in _TOTALS:
            self.record[name] = state[name]
        self.stored_liquor[:], self._since = state["storage"], dict(state["since"])
        # Another run may have had another step, and a larger tank.
        self.row("liquor")[:] *= self.days / state["days"]
        if self.stored_liquor[FLOW] > self.record["storage"]["volume"]:
            self.fill_storage(HIGHEST, self.stored_liquor)
