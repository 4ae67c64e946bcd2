"""The plant's one entry point. A step is cut into equal ticks, over which commands and flows are held."""

import math

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, FLOW, HEAT, Array
from cosim.kernels import inlined, kernel
from cosim.native import borrowed
from cosim_units.plant import records as at
from cosim_units.plant.flowsheet import mix_inlet, route
from cosim_units.plant.instruments import control, in_effluent, measure, observe
from cosim_units.plant.integrator import ABSOLUTE, integrate
from cosim_units.plant.liquors import DIGESTER_FAILED, return_liquor, takes_primary, treat_sludge
from cosim_units.plant.records import EFFLUENT, PRIMARY_SLUDGE, TANKS, WASTE, Record, Records
from cosim_units.plant.tanks import follow_temperature, solids

MIXING_BELOW_KLA = 20.0
WASHED_OUT_TSS = 500.0
WASHED_OUT_POPULATION = 1.0
MANY_SUBSTEPS = 200
FILLING = DAY // 2
"""Sewers start empty, so too little inflow is no trouble for this long."""
_DRY = at.NO_INFLOW | at.WASTE_CUT


@kernel
def advance(
    plant: Records,
    tanks: Records,
    recycles: Records,
    handles: Records,
    loops: Records,
    constants: Array,
    vectors: Array,
    rates: Array,
    tallies: Records,
    picks: NDArray[np.int64],
    time: int,
    inflow: Array,
    commands: Array,
    effluent: Array,
    sludge: Array,
    primary_sludge: Array,
    readings: Array,
) -> int:
    """Take a step for each row of ``inflow``, and give the troubles met. ``picks`` says what to read after each."""
    tanks, recycles, handles, loops = borrowed(tanks), borrowed(recycles), borrowed(handles), borrowed(loops)
    constants, vectors, rates, commands = borrowed(constants), borrowed(vectors), borrowed(rates), borrowed(commands)
    sludge = borrowed(sludge)
    p, tally, y, troubles = plant[0], tallies[0], vectors[at.NOW], 0
    for row in range(len(inflow)):
        _admit(p, inflow, row, y)
        effluent_flow, waste_flow, primary_flow, waste_cut = 0.0, 0.0, 0.0, False
        for column in range(sludge.shape[1] if p.line else 0):
            sludge[row, column] = 0.0
        for _ in range(p.ticks):
            if p.line:
                return_liquor(p, y.shape[1])
            if control(handles, loops, commands, row):
                troubles |= at.CLIPPED
            waste_cut |= route(p, tanks, recycles, handles)
            follow_temperature(p, tanks, constants, y)
            if (tally.elapsed + 0.5) * p.tick_ns >= tally.samples_due * at.SAMPLING:
                _sample(p, tanks, y, tally)
            substeps = integrate(p, tanks, recycles, constants, vectors, rates)
            if not substeps:
                return troubles | at.TOO_STIFF
            troubles |= at.SLOW if substeps > MANY_SUBSTEPS else 0
            p.substeps += substeps
            _count_tick(p, tanks, tally)
            effluent_flow += p.q_effluent
            waste_flow += p.q_waste
            primary_flow += p.q_primary_sludge
            if p.line:
                troubles |= treat_sludge(p, handles, y, tally, sludge, row)
                if troubles & DIGESTER_FAILED:
                    return troubles
            for number in range(len(loops)):
                loop = loops[number]
                observe(p, loop, time, measure(p, handles, constants, y, rates, loop.quantity, loop.place))
            time += p.tick_ns

        _discharge(p, y, EFFLUENT, effluent_flow / p.ticks, tally.effluent, effluent, row)
        if not p.line:
            _discharge(p, y, WASTE, waste_flow / p.ticks, tally.waste, sludge, row)
        if p.primary_volume > 0.0 and not takes_primary(p):
            _discharge(p, y, PRIMARY_SLUDGE, primary_flow / p.ticks, tally.primary_sludge, primary_sludge, row)
        for column in range(inflow.shape[1]):
            tally.influent[column] += p.step * inflow[row, column]
        if p.q_bypass > 0.0:
            for column in range(inflow.shape[1]):
                bypassed = p.bypassed[p.columns[column - 1]] if column else p.q_bypass
                effluent[row, column] += bypassed
                tally.bypass[column] += p.step * bypassed
        for pick in range(len(picks)):
            readings[row, pick] = measure(p, handles, constants, y, rates, picks[pick, 0], picks[pick, 1])
        troubles |= _troubles(p, y, waste_cut) & (-1 if time > FILLING else ~_DRY)
    return troubles


@inlined
def _admit(p: Record, inflow: Array, row: int, y: Array) -> None:
    flow = max(inflow[row, FLOW], 0.0)
    treated = min(flow, p.bypass_above)
    share = treated / flow if flow > treated else 1.0
    p.q_treated, p.q_bypass = treated, flow - treated
    p.inflow_temperature = inflow[row, HEAT] / max(flow, at.TRACE)
    for column in range(inflow.shape[1] - 1):
        load, i = inflow[row, 1 + column], p.columns[column] & 0xFF
        p.treated[i], p.bypassed[i] = share * load, load - share * load
    mix_inlet(p, y.shape[1])
    for i in range(y.shape[1]):
        y[EFFLUENT, i] = y[WASTE, i] = y[PRIMARY_SLUDGE, i] = 0.0


@inlined
def _discharge(p: Record, y: Array, left: int, flow: float, total: Array, port: Array, row: int) -> None:
    port[row, FLOW], per_step = flow, 1.0 / p.step
    total[FLOW] += p.step * flow
    for column in range(port.shape[1] - 1):
        grams = y[left, p.columns[column] & 0xFF]
        port[row, 1 + column] = grams * per_step
        total[1 + column] += grams


@inlined
def _count_tick(p: Record, tanks: Records, tally: Record) -> None:
    tally.elapsed += 1.0
    mixed, dosed = 0.0, 0.0
    for k in range(len(tanks)):
        mixed += tanks[k].volume if tanks[k].kla < MIXING_BELOW_KLA else 0.0
        dosed += p.tick * tanks[k].carbon_flow
    tally.mixed_volume += mixed
    tally.carbon_volume += dosed
    tally.carbon_mass += dosed * p.carbon_strength


@kernel
def _sample(p: Record, tanks: Records, y: Array, tally: Record) -> None:
    """The benchmark's 15-minute sample, for limits, percentiles and sludge age. No flow gives no effluent sample."""
    tally.samples_due += 1.0
    tally.held_samples += 1.0
    for k in range(len(tanks)):
        tally.held_solids += tanks[k].volume * solids(p, y, TANKS + k)
    flowing, count = p.q_effluent + p.q_bypass > 0.0, int(tally.samples)
    tally.samples += flowing
    for composite in range(len(p.limits)):
        if composite >= at.RANKED and p.limits[composite] == math.inf:
            continue
        value = in_effluent(p, y, composite)
        above = flowing and value > p.limits[composite]
        tally.time_above[composite] += above
        tally.spells[composite] += above and tally.is_above[composite] == 0.0
        tally.is_above[composite] = above
        if flowing and composite < at.RANKED:
            if count < at.EXACT_SAMPLES:
                tally.kept[composite, count] = value
            height = math.log(max(value / at.LOWEST_BIN, 1.0)) / math.log(at.HIGHEST_BIN / at.LOWEST_BIN)
            tally.histogram[composite, min(max(int(height * at.BINS), 0), at.BINS - 1)] += 1.0


@inlined
def _troubles(p: Record, y: Array, waste_cut: bool) -> int:
    """Of troubles that follow from one another, only the first cause. A component is reported once for each."""
    if p.q_treated == 0.0:
        return at.NO_INFLOW
    if waste_cut:
        return at.WASTE_CUT
    last, y_flat, count, negative = len(y) - 1, y.flat, 0, 0
    for i in range(TANKS * y.shape[1], y.size):
        count += int(y_flat[i] < -ABSOLUTE)
    for row in range(TANKS, len(y) if count else 0):
        for i in range(p.components):
            negative |= int(y[row, i] < -ABSOLUTE) << i
    troubles = at.NEGATIVE if negative & ~p.negative else 0
    p.negative |= negative
    if solids(p, y, last) < WASHED_OUT_TSS:
        return troubles | at.SLUDGE_LOST
    watched = 0 if negative & p.nutrients else p.populations & ~p.washed_out
    for i in range(p.components):
        if watched >> i & 1 and y[last, i] < WASHED_OUT_POPULATION:
            p.washed_out |= 1 << i
            troubles |= at.POPULATION_LOST
    return troubles
