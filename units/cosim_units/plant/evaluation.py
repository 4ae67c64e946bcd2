"""The plant's criteria (Alex et al. 2008; Gernaey et al. 2014; Spanjers et al. 1998) and its ledger."""

import math

import numpy as np

from cosim import DAY, FLOW, Array, Criterion, Ledger
from cosim_units.kinetics.balances import TOLERANCE
from cosim_units.plant import records as at
from cosim_units.plant.machine import Machine
from cosim_units.plant.records import Record
from cosim_units.plant.signals import handles
from cosim_units.plant.tanks import SATURATION_AT_15
from cosim_units.water.measures import EFFLUENT_BOD, QUALITY_WEIGHTS, RAW_BOD

_PUMPING = {"recycle": 0.004, "return": 0.008, "waste": 0.05, "primary": 0.075}  # kWh/m3
_MIXING = 24 * 0.005  # kWh/(m3 d)
_OXYGEN_PER_KWH = 1800.0  # g
_OLDEST = 10_000.0
"""The sludge age (d) of a plant that no solids leave."""


def reset(machine: Machine) -> None:
    """Start the criteria afresh."""
    tally = machine.tally
    kept = {name: tally[name] for name in ("carbon_volume", "carbon_mass")}
    machine.tally_numbers[:] = 0.0
    for name, value in (kept | {"solids_at_reset": machine.solids(machine.content())}).items():
        tally[name] = value
    machine.handles["applied_sum"] = 0.0
    if machine.line:
        machine.line.reset()
    machine.loops[["IAE", "ISE", "worst_error"]] = 0.0


def criteria(machine: Machine) -> dict[str, Criterion]:
    """Means are integrals over time. Limits and percentiles come from a sample every 15 minutes."""
    tally, design, composites = machine.tally, machine.design, machine.biology.composites
    ticks = max(float(tally["elapsed"]), 1.0)
    days = ticks * float(machine.p["tick"])
    streams = ("influent", "effluent", "bypass", "waste", "primary_sludge")
    influent, treated, bypassed, wasted, primary = (tally[name][: machine.ports.width] / days for name in streams)
    raw, clean = (machine.biology.composite_weights(share) for share in (RAW_BOD, EFFLUENT_BOD))
    released = clean @ treated[1:] + raw @ bypassed[1:]
    discharged = dict(zip(composites, released.tolist(), strict=True))
    flow = float(treated[FLOW] + bypassed[FLOW])
    mean = dict(zip(machine.handle_names, (machine.handles["applied_sum"] / ticks).tolist(), strict=True))

    transfer = sum(volume * mean[f"kla_{tank}"] for tank, volume in enumerate(design.volumes, start=1))
    aeration = SATURATION_AT_15 * transfer / _OXYGEN_PER_KWH
    mean["waste_flow"] = float(wasted[FLOW])
    pumped = {name: mean[f"{name}_flow"] for name in ("recycle", "return", "waste")} | {"primary": float(primary[FLOW])}
    pumped["recycle"] += sum(mean[f"{name}_flow"] for name in design.recycles)
    pumping = sum(_PUMPING[name] * value for name, value in pumped.items())
    mixing = _MIXING * float(tally["mixed_volume"]) / ticks
    built_up = machine.solids(machine.content()) - float(tally["solids_at_reset"])
    drawn_off, heating, gas = machine.solids(wasted + primary), 0.0, {}
    if line := machine.line:
        sums, gas = line.sums(), line.gas_criteria()
        drawn_off = sums.solids / days + (0.0 if line.parts.takes_primary else machine.solids(primary))
        pumping, heating = pumping + sums.pumping / days, sums.heating / days
        mixing += _MIXING * (line.parts.digester.volume if line.parts.digester else 0.0)
    sludge = (drawn_off + built_up / days) / 1000
    carbon = sum(mean[f"carbon_{k + 1}"] for k in range(len(design.volumes))) * machine.given.carbon_cod / 1000
    found = {
        "EQI": Criterion(quality_index(released), "kg/d", "Effluent quality index.", headline=True),
        "IQI": Criterion(quality_index(raw @ influent[1:]), "kg/d", "Influent quality index."),
        "AE": Criterion(aeration, "kWh/d", "Aeration energy."),
        "PE": Criterion(pumping, "kWh/d", "Pumping energy."),
        "ME": Criterion(mixing, "kWh/d", "Mixing energy."),
        "SP": Criterion(sludge, "kg/d", "Sludge drawn off or built up, as TSS."),
        "EC": Criterion(carbon, "kg/d", "External carbon, as COD."),
        **({"HE": Criterion(heating, "kWh/d", "Energy to heat the digester's feed."), **gas} if gas else {}),
        "OCI": _cost_index(machine, aeration + pumping, sludge, carbon, mixing, heating, gas.get("CH4")),
        "F": Criterion(_cost(machine, discharged, aeration), "EUR/yr", "Discharge levy and aeration cost."),
        "Q_e": Criterion(flow, "m3/d", "Mean effluent flow, bypass included."),
        "V_bypass": Criterion(float(bypassed[FLOW]) * days, "m3", "Volume that went past the plant."),
        "sludge_age": Criterion(
            _sludge_age(machine, machine.solids(wasted + treated)),
            "d",
            "Solids in the tanks over those that leave each day in waste sludge and effluent.",
        ),
    }
    for name, load in discharged.items():
        doc = f"Flow-weighted mean of effluent {name}."
        found[name] = Criterion(load / flow if flow else 0.0, "g/m3", doc, headline=name in ("S_NH", "TN", "TSS", "TP"))
    found |= _sampled(tally, machine.p["limits"]) | _loop_errors(machine)
    named = handles(design)
    for name in (machine.handle_names[row] for row in np.flatnonzero(machine.driven)):
        if name in named:
            found[f"{name}_mean"] = Criterion(mean[name], named[name].unit, f"Mean of {name}, as applied.")
    return found


def quality_index(loads: Array) -> float:
    """Pollution units (kg/d), from the loads (g/d) of ``COMPOSITES``."""
    named = dict(zip(at.COMPOSITES, loads.tolist(), strict=False))
    named["NO3"] = named["S_NO"]
    return float(sum(weight * named[name] for name, weight in QUALITY_WEIGHTS.items()) / 1000)


def _cost_index(
    machine: Machine, energy: float, sludge: float, carbon: float, mixing: float, heating: float, gas: Criterion | None
) -> Criterion:
    if (machine.given.cost_index or ("bsm2" if gas else "bsm1")) == "bsm1":
        value = energy + 5 * sludge + 3 * carbon + mixing
        return Criterion(value, "1", "Overall cost index, by BSM1's formula.", machine.given.preset != "bsm2")
    methane = gas.value if gas else 0.0
    value = energy + 3 * sludge + 3 * carbon + mixing - 6 * methane + max(heating - 7 * methane, 0.0)
    return Criterion(value, "1", "Overall cost index, by BSM2's formula.", headline=True)


def _cost(machine: Machine, loads: dict[str, float], aeration: float) -> float:
    """The structure is that of Spanjers et al. The pollution units are assumed, after the Flemish discharge levy."""
    cost = machine.given.cost
    organic = (0.35 * loads["TSS"] / 500 + 0.45 * (2 * loads["BOD5"] + loads["COD"]) / 1350) / 0.18
    nutrient = 365 * loads["TN"] / 10_000
    levy = cost.fine * (cost.organic_weight * organic + cost.nutrient_weight * nutrient)
    return levy + cost.electricity * 365 * aeration


def _sludge_age(machine: Machine, leaving: float) -> float:
    tally = machine.tally
    held = float(tally["held_solids"] / tally["held_samples"]) if tally["held_samples"] else machine.held_solids()
    return held / max(leaving, held / _OLDEST) if held else 0.0


def _sampled(tally: Record, limits: Array) -> dict[str, Criterion]:
    found = {}
    for i, name in enumerate(at.COMPOSITES[: at.RANKED]):
        found[f"{name}_95"] = Criterion(_percentile(tally, i), "g/m3", f"95th percentile of effluent {name}.")
    for i, name in enumerate(at.COMPOSITES):
        if limits[i] < math.inf:
            days, doc = float(tally["time_above"][i]) * at.SAMPLING / DAY, f"{name} above {limits[i]:g} g/m3"
            found[f"{name}_time_above"] = Criterion(days, "d", f"Time with effluent {doc}.", at_most=0.0)
            found[f"{name}_spells"] = Criterion(float(tally["spells"][i]), "1", f"Separate spells of {name} above it.")
    return found


def _percentile(tally: Record, composite: int) -> float:
    """Exact while every sample is kept, and then from a histogram whose bins are 0.8 % wide."""
    count = int(tally["samples"])
    if count <= at.EXACT_SAMPLES:
        return float(np.percentile(tally["kept"][composite, :count], 95, method="hazen")) if count else 0.0
    bins = tally["histogram"][composite]
    up_to = np.cumsum(bins)
    holding = int(np.searchsorted(up_to, 0.95 * count))
    height = (holding + 1 - (up_to[holding] - 0.95 * count) / bins[holding]) / at.BINS
    return float(at.LOWEST_BIN * (at.HIGHEST_BIN / at.LOWEST_BIN) ** height)


def _loop_errors(machine: Machine) -> dict[str, Criterion]:
    found = {}
    for record, unit, (name, loop) in zip(machine.loops, machine.loop_units, machine.design.loops.items(), strict=True):
        error = f"set point less true {loop.measure}"
        found[f"{name}_IAE"] = Criterion(float(record["IAE"]), f"{unit} d", f"Integral of the size of {error}.")
        found[f"{name}_ISE"] = Criterion(float(record["ISE"]), f"({unit})**2 d", f"Integral of the square of {error}.")
        found[f"{name}_max_error"] = Criterion(float(record["worst_error"]), unit, f"Largest size of {error}.")
    return found


def ledger(machine: Machine) -> Ledger:
    """Water and substances by cause. The entries come from the process rates, never from closing the balance."""
    model, ports, biology = machine.biology.model, machine.ports, machine.biology
    extents = machine.tanks["volume"] @ machine.rates[at.EXTENTS]
    booked = {}
    for process, coefficients, extent in zip(model.processes, model.matrix, extents.tolist(), strict=True):
        made = ports.amounts(machine.as_water(np.append(coefficients, 0.0)))
        rounding = TOLERANCE * abs(coefficients).max()
        if entry := {name: extent * amount for name, amount in made.items() if 1000 * abs(amount) > rounding}:
            booked[process.replace("_", " ")] = entry
    dosed = machine.as_water(
        biology.row({biology.carbon: machine.tally["carbon_mass"]}), machine.tally["carbon_volume"]
    )
    booked["carbon dosing"] = ports.amounts(dosed)
    # The settler gives all its solids the make-up of its present feed, which moves what they hold too.
    settled = machine.y[at.SETTLED]
    changed = (settled @ machine.tss) * machine.make_up() - settled
    booked["settler's change of make-up"] = ports.amounts(machine.as_water(changed))
    stored = ports.amounts(machine.content())
    if line := machine.line:
        stored = {name: stored[name] + amount for name, amount in line.stored(ports).items()}
        booked |= line.booked(ports)
    return Ledger(stored, booked)
