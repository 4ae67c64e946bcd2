"""The plant's one entry point. A step is cut into equal ticks, over which commands and flows are held."""

import math

from cosim import DAY, FLOW, Array
from cosim.kernels import inlined, kernel
from cosim.sensors import INPUT, sense
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import solids, tank_start
from cosim_units.plant.flowsheet import follow_temperature, integrate, route
from cosim_units.plant.instruments import control, measure
from cosim_units.plant.slots import WIDTH

MIXING_BELOW_KLA = 20.0
WASHED_OUT_TSS = 500.0
WASHED_OUT_NITRIFIERS = 1.0
FILLING = DAY // 2
"""Sewers start empty, so too little inflow is no trouble for this long."""
_DRY = at.NO_INFLOW | at.WASTE_CUT


@kernel
def advance(
    plant: Array,
    tanks: Array,
    handles: Array,
    loops: Array,
    vectors: Array,
    tally: Array,
    picks: Array,
    time: int,
    inflow: Array,
    commands: Array,
    effluent: Array,
    sludge: Array,
    primary_sludge: Array,
    readings: Array,
) -> int:
    """Take a step for each row of ``inflow``, and give the troubles met. ``picks`` says what to read after each."""
    y, guess, slope, guess_slope = vectors[0], vectors[1], vectors[2], vectors[3]
    step, tick, ticks, tick_ns = plant[at.STEP], plant[at.TICK], int(plant[at.TICKS]), int(plant[at.TICK_NS])
    troubles = 0
    for row in range(len(inflow)):
        _admit(plant, inflow, row)
        for i in range(3 * WIDTH):
            y[at.EFFLUENT + i] = 0.0
        effluent_flow, waste_flow, waste_cut = 0.0, 0.0, False
        for _ in range(ticks):
            if control(handles, loops, commands, row):
                troubles |= at.CLIPPED
            waste_cut |= route(plant, tanks, handles)
            follow_temperature(plant, tanks, y)
            if tally[at.ELAPSED] + 0.5 >= tally[at.SAMPLES_DUE] * at.SAMPLING / tick_ns:
                _sample(plant, tanks, handles, y, tally)
            if not integrate(plant, tanks, y, guess, slope, guess_slope):
                return troubles | at.TOO_STIFF
            _count_tick(plant, tanks, handles, tally)
            effluent_flow += plant[at.Q_EFFLUENT]
            waste_flow += plant[at.Q_WASTE]
            for loop in range(len(loops)):
                true = measure(plant, tanks, handles, y, int(loops[loop, at.QUANTITY]), int(loops[loop, at.PLACE]))
                sensor = loops[loop, at.SENSOR :]
                sense(sensor, int(loops[loop, at.NOISE_KEY]), time, tick_ns, sensor[INPUT], true)
                error = abs(loops[loop, at.WANTED] - true)
                loops[loop, at.IAE] += tick * error
                loops[loop, at.ISE] += tick * error * error
                loops[loop, at.WORST_ERROR] = max(loops[loop, at.WORST_ERROR], error)
            time += tick_ns

        _discharge(y, at.EFFLUENT, effluent_flow / ticks, step, tally, at.EFFLUENT_SUM, effluent, row)
        _discharge(y, at.SLUDGE, waste_flow / ticks, step, tally, at.SLUDGE_SUM, sludge, row)
        if plant[at.PRIMARY_VOLUME] > 0.0:
            flow = plant[at.Q_PRIMARY_SLUDGE]
            _discharge(y, at.PRIMARY_SLUDGE, flow, step, tally, at.PRIMARY_SLUDGE_SUM, primary_sludge, row)
        for column in range(1 + WIDTH):
            tally[at.INFLUENT_SUM + column] += step * inflow[row, column]
        if plant[at.Q_BYPASS] > 0.0:
            for column in range(1 + WIDTH):
                bypassed = plant[at.BYPASS_LOADS + column - 1] if column else plant[at.Q_BYPASS]
                effluent[row, column] += bypassed
                tally[at.BYPASS_SUM + column] += step * bypassed
        for pick in range(len(picks)):
            quantity, place = int(picks[pick, 0]), int(picks[pick, 1])
            value = y[place] if quantity == at.STATE else measure(plant, tanks, handles, y, quantity, place)
            readings[row, pick] = value
        troubles |= _troubles(plant, len(tanks), y, waste_cut) & (-1 if time > FILLING else ~_DRY)
    return troubles


@inlined
def _admit(plant: Array, inflow: Array, row: int) -> None:
    flow = max(inflow[row, FLOW], 0.0)
    treated = min(flow, plant[at.BYPASS_ABOVE])
    share = treated / flow if flow > treated else 1.0
    plant[at.Q_TREATED], plant[at.Q_BYPASS] = treated, flow - treated
    plant[at.Q_PRIMARY_SLUDGE] = plant[at.PRIMARY_SLUDGE_SHARE] * treated
    plant[at.INFLOW_TEMPERATURE] = inflow[row, 1 + at.TEMPERATURE] / max(flow, at.TRACE)
    for i in range(WIDTH):
        load = inflow[row, 1 + i]
        plant[at.TREATED_LOADS + i] = plant[at.SETTLED_LOADS + i] = share * load
        plant[at.BYPASS_LOADS + i] = load - share * load


@inlined
def _discharge(y: Array, left: int, flow: float, step: float, tally: Array, total: int, port: Array, row: int) -> None:
    port[row, FLOW], per_step = flow, 1.0 / step
    tally[total + FLOW] += step * flow
    for i in range(WIDTH):
        port[row, 1 + i] = y[left + i] * per_step
        tally[total + 1 + i] += y[left + i]


@inlined
def _count_tick(plant: Array, tanks: Array, handles: Array, tally: Array) -> None:
    tally[at.ELAPSED] += 1.0
    for handle in range(len(handles)):
        handles[handle, at.APPLIED_SUM] += handles[handle, at.APPLIED]
    mixed, dosed = 0.0, 0.0
    for k in range(len(tanks)):
        mixed += tanks[k, at.VOLUME] if tanks[k, at.KLA] < MIXING_BELOW_KLA else 0.0
        dosed += plant[at.TICK] * tanks[k, at.CARBON_FLOW]
    tally[at.MIXED_VOLUME] += mixed
    tally[at.CARBON_VOLUME] += dosed
    tally[at.CARBON_MASS] += dosed * plant[at.CARBON_COD]


@kernel
def _sample(plant: Array, tanks: Array, handles: Array, y: Array, tally: Array) -> None:
    """The benchmark's 15-minute sample of the effluent, for limits and percentiles. No flow gives no sample."""
    tally[at.SAMPLES_DUE] += 1.0
    flowing, count = plant[at.Q_EFFLUENT] + plant[at.Q_BYPASS] > 0.0, int(tally[at.SAMPLES])
    tally[at.SAMPLES] += flowing
    for composite in range(at.LIMITED):
        value = measure(plant, tanks, handles, y, int(at.COMPOSITE + 0.0), composite)
        above = flowing and value > plant[at.LIMITS + composite]
        tally[at.TIME_ABOVE + composite] += above
        tally[at.SPELLS + composite] += above and tally[at.IS_ABOVE + composite] == 0.0
        tally[at.IS_ABOVE + composite] = above
        if flowing and composite < at.RANKED:
            if count < at.EXACT_SAMPLES:
                tally[at.KEPT + composite * at.EXACT_SAMPLES + count] = value
            height = math.log(max(value / at.LOWEST_BIN, 1.0)) / math.log(at.HIGHEST_BIN / at.LOWEST_BIN)
            tally[at.HISTOGRAM + composite * at.BINS + min(max(int(height * at.BINS), 0), at.BINS - 1)] += 1.0


@inlined
def _troubles(plant: Array, count: int, y: Array, waste_cut: bool) -> int:
    """Of troubles that follow from one another, only the first cause."""
    if plant[at.Q_TREATED] == 0.0:
        return at.NO_INFLOW
    if waste_cut:
        return at.WASTE_CUT
    troubles, last = 0, tank_start(count - 1)
    for k in range(count):
        if y[tank_start(k) + at.S_ALK] < 0.0:
            troubles |= at.NO_ALKALINITY
        if y[tank_start(k) + at.S_NH] < 0.0:
            troubles |= at.NO_AMMONIUM
    if solids(plant, y, last) < WASHED_OUT_TSS:
        troubles |= at.SLUDGE_LOST
    elif plant[at.NITRIFYING] and y[last + at.X_BA] < WASHED_OUT_NITRIFIERS and not troubles & at.NO_AMMONIUM:
        troubles |= at.NITRIFIERS_LOST
    return troubles
