"""Where each number of the activated sludge plant sits in the arrays that its kernels share."""

from cosim import MINUTE
from cosim.sensors import SIZE as SENSOR_SIZE

TRACE = 1e-100
"""Guards divisions by an amount that may be zero."""

# A mixed volume: the components of ASM1, then temperature. A water row has the same order, after its flow.
WIDTH = 14
S_I, S_S, X_I, X_S, X_BH, X_BA, X_P, S_O, S_NO, S_NH, S_ND, X_ND, S_ALK, TEMPERATURE = range(WIDTH)
SOLUBLES = (S_I, S_S, S_O, S_NO, S_NH, S_ND, S_ALK, TEMPERATURE)
PARTICULATES = (X_I, X_S, X_BH, X_BA, X_P, X_ND)

# A settler layer: the solubles, then TSS. Layer 0 is the top.
LAYERS, LAYER_TSS, LAYER_WIDTH = 10, 8, 9

# ---- ``y``, the vector that is integrated
SETTLER = 0
BOTTOM = SETTLER + (LAYERS - 1) * LAYER_WIDTH
PRIMARY = SETTLER + LAYERS * LAYER_WIDTH
PRIMARY_MEAN_FLOW = PRIMARY + WIDTH
# Grams that left in this step. Integrating them with the states closes the balances to rounding error.
EFFLUENT, SLUDGE, PRIMARY_SLUDGE = (PRIMARY_MEAN_FLOW + 1 + WIDTH * i for i in range(3))
# Running totals (g), the last of them particulate nitrogen into the settler less that out of it.
AEROBIC_GROWTH, ANOXIC_GROWTH, AUTOTROPHIC_GROWTH, DECAY, SETTLED_NITROGEN = (
    PRIMARY_SLUDGE + WIDTH + i for i in range(5)
)
UNDERFLOW = SETTLED_NITROGEN + 1
"""Follows from the states. It stands just before the first tank, as what is upstream of it."""
TANKS = UNDERFLOW + WIDTH

# ---- ``plant``: constants
STEP, TICKS, TICK, TICK_NS, RECYCLE_FROM, RECYCLE_TO, BYPASS_ABOVE, CARBON_COD, KINETICS_FOLLOW, NITRIFYING = range(10)
PER_Y_H, PER_Y_A, F_P, I_XB, I_XP, K_S, K_OH, K_NO, K_NH, K_OA, K_X, ETA_G, ETA_H = range(10, 23)
PER_K_S, PER_K_NO, PER_K_NH, TSS_PER_COD, FIXED_TEMPERATURE = range(23, 28)
PER_AREA, PER_HEIGHT, FEED_LAYER, V_0, V_MAX, R_H, R_P, F_NS, X_T, STEEPEST_FLUX = range(28, 38)
PRIMARY_VOLUME, PRIMARY_REMOVAL, PRIMARY_SLUDGE_SHARE, PRIMARY_SMOOTHING = range(38, 42)
# ... the present flows (m3/d) and inflow temperature
Q_TREATED, Q_BYPASS, Q_PRIMARY_SLUDGE, Q_RECYCLE, Q_RETURN, Q_WASTE, Q_EFFLUENT, INFLOW_TEMPERATURE = range(42, 50)
# ... and runs of values
RATES = 6
COMPOSITES = ("S_NH", "TN", "TSS", "COD", "BOD5", "TKN", "S_NO")
RANKED, LIMITED = 3, 5
"""How many of the composites have a percentile, and how many a limit."""
RATES_AT_15 = INFLOW_TEMPERATURE + 1
WARMING = RATES_AT_15 + RATES
LIMITS = WARMING + RATES
NITROGEN_CONTENT = LIMITS + LIMITED
TREATED_LOADS, BYPASS_LOADS, SETTLED_LOADS = (NITROGEN_CONTENT + WIDTH * (1 + i) for i in range(3))
SETTLING_FLUX = SETTLED_LOADS + WIDTH
EXPONENTIALS = SETTLING_FLUX + LAYERS
EXPONENTIALS_ROOM = 32
"""Two for each layer, filled up to whole vector registers."""
EFFLUENT_WEIGHTS = EXPONENTIALS + EXPONENTIALS_ROOM
RAW_WEIGHTS = EFFLUENT_WEIGHTS + len(COMPOSITES) * WIDTH
PLANT_SIZE = RAW_WEIGHTS + len(COMPOSITES) * WIDTH
FOLLOW_TANK, FOLLOW_INFLOW, FOLLOW_FIXED = range(3)

# ---- ``tanks``: a row for each
TANK_COLUMNS = 20
VOLUME, PER_VOLUME, RATE_TEMPERATURE, MU_H, B_H, MU_A, B_A, K_H, K_A, KLA_FACTOR, SATURATION = range(11)
KLA, FEED_SHARE, CARBON_FLOW, UPSTREAM_FLOW, DILUTION = range(11, 16)
OXYGEN_RATE, FROZEN_RATE, CORRECTOR_STEP, NEXT_OXYGEN = range(16, TANK_COLUMNS)

# ---- ``handles``: a row for each thing that can be set. The flows, three for each tank, then the loops' set points.
RECYCLE_FLOW, RETURN_FLOW, WASTE_FLOW, TANK_HANDLES = range(4)
KLA_HANDLE, CARBON_HANDLE, FEED_HANDLE, HANDLES_PER_TANK = range(4)
HANDLE_COLUMNS = 12
FIXED, LARGEST, COMMAND_COLUMN, MOVED_BY, SHARE, LAGS, LAG_TICKS, LAG_DECAY = range(8)
FIRST_LAG, SECOND_LAG, APPLIED, APPLIED_SUM = range(8, HANDLE_COLUMNS)

# ---- ``loops``: a row for each
QUANTITY, PLACE, SETPOINT_HANDLE, LEADING_HANDLE, GAIN, INTEGRAL_SHARE, TRACKING_SHARE, NOISE_KEY = range(8)
WANTED, OUTPUT, INTEGRAL, LAST_ANALOG, IAE, ISE, WORST_ERROR, SENSOR = range(8, 16)
LOOP_COLUMNS = SENSOR + SENSOR_SIZE
# What can be measured, each at a place: an index of ``y``, a tank, a handle or a composite.
STATE, SOLIDS, RESPIRATION, UPTAKE, HANDLE, COMPOSITE = range(6)

# ---- ``tally``: what the criteria and the ledger need. Its first part is cleared with the criteria.
SAMPLING = 15 * MINUTE
EXACT_SAMPLES = 32 * 96
BINS, LOWEST_BIN, HIGHEST_BIN = 2048, 1e-3, 1e4
ELAPSED, SAMPLES_DUE, SAMPLES, MIXED_VOLUME, SOLIDS_AT_RESET, TIME_ABOVE = range(6)
SPELLS, IS_ABOVE, INFLUENT_SUM = (TIME_ABOVE + LIMITED * (1 + i) for i in range(3))
EFFLUENT_SUM, BYPASS_SUM, SLUDGE_SUM, PRIMARY_SLUDGE_SUM, KEPT = (
    INFLUENT_SUM + (1 + WIDTH) * (1 + i) for i in range(5)
)
HISTOGRAM = KEPT + RANKED * EXACT_SAMPLES
CARBON_VOLUME = HISTOGRAM + RANKED * BINS
CARBON_MASS = CARBON_VOLUME + 1
TALLY_SIZE = CARBON_MASS + 1

# ---- Troubles, as bits
NO_INFLOW, WASTE_CUT, SLUDGE_LOST, NITRIFIERS_LOST, NO_ALKALINITY, NO_AMMONIUM, CLIPPED, TOO_STIFF = (
    1 << bit for bit in range(8)
)
