"""Names what can be set in a plant, and what can be measured."""

from collections.abc import Iterable
from typing import NamedTuple

from cosim import InputError
from cosim.errors import suggest
from cosim_units.plant import records as at
from cosim_units.plant.parameters import Loop
from cosim_units.plant.presets import Design
from cosim_units.sludge.line import readings


class Handle(NamedTuple):
    """Something that an input or a loop can set."""

    unit: str
    doc: str
    fixed: float
    largest: float


class Measurement(NamedTuple):
    """A vector that the plant can give: one quantity of ``records`` at several places."""

    unit: str
    doc: str
    quantity: int
    places: tuple[int, ...]
    labels: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """What the sludge line has only one of is a plain number."""
        return () if self.quantity == at.SLUDGE_LINE and not self.labels else (len(self.places),)

    def elements(self) -> tuple[str, ...]:
        """What each element is called after the dot."""
        return self.labels or tuple(str(number + 1) for number in range(len(self.places)))


def handles(design: Design) -> dict[str, Handle]:
    """The handles by input name, in the order of their records. The first tank's share of the feed is no input."""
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
    for name, recycle in design.recycles.items():
        doc = f"Recycle from tank {recycle.source} to tank {recycle.to}."
        found[f"{name}_flow"] = Handle("m3/d", doc, recycle.flow, most["recycle_flow"])
    if storage := design.sludge_line.liquor_storage:
        found["liquor_flow"] = Handle("m3/d", "From the liquor storage.", storage.flow, storage.max_flow)
    return {name: handle._replace(largest=max(handle.largest, handle.fixed)) for name, handle in found.items()}


def measurements(design: Design) -> dict[str, Measurement]:
    """All that can be measured, by output name."""
    biology, tanks, layers = design.biology, tuple(range(len(design.volumes))), range(at.LAYERS)
    units, settable, rate = biology.ports.units | {"temperature": "degC"}, list(handles(design)), "g/(m3 h)"

    def states(name: str, doc: str, rows: Iterable[int]) -> Measurement:
        return Measurement(
            units[name], doc, at.STATE, tuple(row * biology.width + biology.columns[name] for row in rows)
        )

    found = {name: states(name, "In each tank.", (at.TANKS + k for k in tanks)) for name in units}
    kla = tuple(settable.index(f"kla_{k + 1}") for k in tanks)
    pumps = ("recycle", "return", "waste", *design.recycles)
    flows, composites = tuple(settable.index(f"{name}_flow") for name in pumps), tuple(range(len(biology.composites)))
    found |= {
        "TSS": Measurement("g/m3", "Suspended solids in each tank.", at.SOLIDS, tanks),
        "respiration": Measurement(rate, "Oxygen use of an aerated sample of each tank.", at.RESPIRATION, tanks),
        "uptake": Measurement(rate, "True oxygen use in each tank.", at.UPTAKE, tanks),
        "kla": Measurement("1/d", "Oxygen transfer in each tank, after the actuator.", at.APPLIED, kla),
        "flows": Measurement("m3/d", "What the pumps deliver.", at.APPLIED, flows, pumps),
        "effluent": Measurement(
            "g/m3", "In the effluent, bypass included.", at.COMPOSITE, composites, biology.composites
        ),
    }
    doc, solids = "In each layer, top first.", tuple(at.SINGLES * biology.width + layer for layer in layers)
    found |= {f"settler_{name}": states(name, doc, layers) for name in units if name not in biology.own.particulate}
    found["settler_TSS"] = Measurement("g/m3", doc, at.STATE, solids)
    if design.primary:
        found |= {f"primary_{name}": states(name, "In the primary clarifier.", [at.PRIMARY]) for name in units}
    for name, (unit, doc, places, labels) in readings(design.sludge_line).items():
        found[name] = Measurement(unit, doc, at.SLUDGE_LINE, places, labels)
    return found


def measured_by(loop: Loop, design: Design) -> tuple[Measurement, int]:
    """What a loop measures, and the place."""
    name, _, element = (loop.measure or "").partition(".")
    known = {key: value for key, value in measurements(design).items() if value.quantity != at.APPLIED}
    if name not in known:
        raise InputError(f"'{name}' cannot be measured", suggest(name, known), place="measure")
    if not known[name].shape:
        if element:
            raise InputError(f"this plant has no '{loop.measure}'", f"Write {name}.", place="measure")
        return known[name], known[name].places[0]
    elements = known[name].elements()
    if element not in elements:
        mend = f"Write {name}.{elements[0]} to {name}.{elements[-1]}."
        raise InputError(f"this plant has no '{loop.measure}'", mend, place="measure")
    return known[name], known[name].places[elements.index(element)]
