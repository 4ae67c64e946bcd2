"""The plant's criteria (Alex et al. 2008; Spanjers et al. 1998) and its ledger."""

import numpy as np

from cosim import DAY, FLOW, Array, Criterion, Ledger
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import OXYGEN_PER_DENITRIFIED, SATURATION_AT_15
from cosim_units.plant.design import handles, measured_by
from cosim_units.plant.machine import Machine, composite_weights
from cosim_units.water.components import ASM1
from cosim_units.water.measures import EFFLUENT_BOD, RAW_BOD

_QUALITY_WEIGHTS = {"TSS": 2.0, "COD": 1.0, "TKN": 30.0, "S_NO": 10.0, "BOD5": 2.0}
_PUMPING = {"recycle": 0.004, "return": 0.008, "waste": 0.05, "primary": 0.075}  # kWh/m3
_MIXING = 24 * 0.005  # kWh/(m3 d)
_OXYGEN_PER_KWH = 1800.0  # g


def reset(machine: Machine) -> None:
    """Start the criteria afresh."""
    machine.tally[: at.CARBON_VOLUME] = 0.0
    machine.tally[at.SOLIDS_AT_RESET] = machine.solids(machine.content()[1:])
    machine.handles[:, at.APPLIED_SUM] = 0.0
    machine.loops[:, [at.IAE, at.ISE, at.WORST_ERROR]] = 0.0


def criteria(machine: Machine) -> dict[str, Criterion]:
    """Means are integrals over time. Limits and percentiles come from a sample every 15 minutes."""
    tally, design = machine.tally, machine.design
    ticks = max(float(tally[at.ELAPSED]), 1.0)
    days = ticks * float(machine.plant[at.TICK])
    sums = (at.INFLUENT_SUM, at.EFFLUENT_SUM, at.BYPASS_SUM, at.SLUDGE_SUM, at.PRIMARY_SLUDGE_SUM)
    influent, treated, bypassed, wasted, primary = (tally[first : first + ASM1.width] / days for first in sums)
    raw, clean = (composite_weights(design.kinetics, share) for share in (RAW_BOD, EFFLUENT_BOD))
    released = clean @ treated[1:] + raw @ bypassed[1:]
    discharged = dict(zip(at.COMPOSITES, released.tolist(), strict=True))
    flow = float(treated[FLOW] + bypassed[FLOW])
    mean = dict(zip(machine.handle_names, (machine.handles[:, at.APPLIED_SUM] / ticks).tolist(), strict=True))

    transfer = sum(volume * mean[f"kla_{tank}"] for tank, volume in enumerate(design.volumes, start=1))
    aeration = SATURATION_AT_15 * transfer / _OXYGEN_PER_KWH
    mean["waste_flow"] = float(wasted[FLOW])
    pumped = {name: mean[f"{name}_flow"] for name in ("recycle", "return", "waste")} | {"primary": float(primary[FLOW])}
    pumping = sum(_PUMPING[name] * value for name, value in pumped.items())
    mixing = _MIXING * float(tally[at.MIXED_VOLUME]) / ticks
    built_up = machine.solids(machine.content()[1:]) - float(tally[at.SOLIDS_AT_RESET])
    sludge = (machine.solids(wasted[1:] + primary[1:]) + built_up / days) / 1000
    carbon = sum(mean[f"carbon_{k + 1}"] for k in range(len(design.volumes))) * machine.given.carbon_cod / 1000
    found = {
        "EQI": Criterion(quality_index(released), "kg/d", "Effluent quality index.", headline=True),
        "IQI": Criterion(quality_index(raw @ influent[1:]), "kg/d", "Influent quality index."),
        "AE": Criterion(aeration, "kWh/d", "Aeration energy."),
        "PE": Criterion(pumping, "kWh/d", "Pumping energy."),
        "ME": Criterion(mixing, "kWh/d", "Mixing energy."),
        "SP": Criterion(sludge, "kg/d", "Sludge drawn off or built up, as TSS."),
        "EC": Criterion(carbon, "kg/d", "External carbon, as COD."),
        "OCI": Criterion(
            aeration + pumping + 5 * sludge + 3 * carbon + mixing,
            "1",
            "Overall cost index, by BSM1's formula.",
            machine.given.preset != "bsm2",
        ),
        "F": Criterion(_cost(machine, discharged, aeration), "EUR/yr", "Discharge levy and aeration cost."),
        "Q_e": Criterion(flow, "m3/d", "Mean effluent flow, bypass included."),
        "V_bypass": Criterion(float(bypassed[FLOW]) * days, "m3", "Volume that went past the plant."),
    }
    for name, load in discharged.items():
        doc = f"Flow-weighted mean of effluent {name}."
        found[name] = Criterion(load / flow if flow else 0.0, "g/m3", doc, headline=name in ("S_NH", "TN", "TSS"))
    found |= _sampled(tally, machine.plant[at.LIMITS :]) | _loop_errors(machine)
    named = handles(design)
    for name in (machine.handle_names[row] for row in machine.driven()):
        if name in named:
            found[f"{name}_mean"] = Criterion(mean[name], named[name].unit, f"Mean of {name}, as applied.")
    return found


def quality_index(loads: Array) -> float:
    """Pollution units (kg/d), from the loads (g/d) of ``COMPOSITES``."""
    return sum(weight * float(loads[at.COMPOSITES.index(name)]) for name, weight in _QUALITY_WEIGHTS.items()) / 1000


def _cost(machine: Machine, loads: dict[str, float], aeration: float) -> float:
    """The structure is that of Spanjers et al. The pollution units are assumed, after the Flemish discharge levy."""
    cost = machine.given.cost
    organic = (0.35 * loads["TSS"] / 500 + 0.45 * (2 * loads["BOD5"] + loads["COD"]) / 1350) / 0.18
    nutrient = 365 * loads["TN"] / 10_000
    levy = cost.fine * (cost.organic_weight * organic + cost.nutrient_weight * nutrient)
    return levy + cost.electricity * 365 * aeration


def _sampled(tally: Array, limits: Array) -> dict[str, Criterion]:
    found = {}
    for i, name in enumerate(at.COMPOSITES[: at.RANKED]):
        found[f"{name}_95"] = Criterion(_percentile(tally, i), "g/m3", f"95th percentile of effluent {name}.")
    for i, name in enumerate(at.COMPOSITES[: at.LIMITED]):
        days = float(tally[at.TIME_ABOVE + i]) * at.SAMPLING / DAY
        found[f"{name}_time_above"] = Criterion(
            days, "d", f"Time with effluent {name} above {limits[i]:g} g/m3.", at_most=0.0
        )
        found[f"{name}_spells"] = Criterion(float(tally[at.SPELLS + i]), "1", f"Separate spells of {name} above it.")
    return found


def _percentile(tally: Array, composite: int) -> float:
    """Exact while every sample is kept, and then from a histogram whose bins are 0.8 % wide."""
    count = int(tally[at.SAMPLES])
    if count <= at.EXACT_SAMPLES:
        kept = tally[at.KEPT + composite * at.EXACT_SAMPLES :][:count]
        return float(np.percentile(kept, 95, method="hazen")) if count else 0.0
    bins = tally[at.HISTOGRAM + composite * at.BINS :][: at.BINS]
    up_to = np.cumsum(bins)
    holding = int(np.searchsorted(up_to, 0.95 * count))
    height = (holding + 1 - (up_to[holding] - 0.95 * count) / bins[holding]) / at.BINS
    return float(at.LOWEST_BIN * (at.HIGHEST_BIN / at.LOWEST_BIN) ** height)


def _loop_errors(machine: Machine) -> dict[str, Criterion]:
    found = {}
    for row, (name, loop) in zip(machine.loops.tolist(), machine.design.loops.items(), strict=True):
        unit, error = measured_by(loop, machine.design)[0].unit, f"set point less true {loop.measure}"
        found[f"{name}_IAE"] = Criterion(row[at.IAE], f"{unit} d", f"Integral of the size of {error}.")
        found[f"{name}_ISE"] = Criterion(row[at.ISE], f"({unit})**2 d", f"Integral of the square of {error}.")
        found[f"{name}_max_error"] = Criterion(row[at.WORST_ERROR], unit, f"Largest size of {error}.")
    return found


def ledger(machine: Machine) -> Ledger:
    """Water, COD and nitrogen by cause. The entries come from the process rates, never from closing the balance."""
    kinetics, content = machine.design.kinetics, ASM1.substances["N"]
    aerobic, anoxic, autotrophic, decay, settled = (machine.y[at.AEROBIC_GROWTH : at.UNDERFLOW] / 1000).tolist()
    burnt = (1 - kinetics["Y_H"]) / kinetics["Y_H"]
    carbon = {"water": float(machine.tally[at.CARBON_VOLUME]), "COD": float(machine.tally[at.CARBON_MASS]) / 1000}
    booked = {
        "aerobic oxidation": {"COD": -burnt * aerobic},
        "denitrification": {"COD": -burnt * anoxic, "N": -burnt * anoxic / OXYGEN_PER_DENITRIFIED},
        "autotrophic growth": {"COD": autotrophic},
        "carbon dosing": carbon,
        # The settler gives all its solids the make-up of its present feed, which moves their nitrogen too.
        "settler's change of make-up": {"N": machine.settled_nitrogen() / 1000 - settled},
    }
    in_biomass, in_inerts = content["X_BH"] - kinetics["i_XB"], content["X_P"] - kinetics["i_XP"]
    if in_biomass or in_inerts:
        grown = aerobic + anoxic + autotrophic - decay
        booked["nitrogen contents other than BSM1's"] = {"N": in_biomass * grown + in_inerts * kinetics["f_P"] * decay}
    return Ledger(ASM1.amounts(machine.content()), booked)
