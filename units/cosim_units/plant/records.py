"""The named records that the plant's kernels share, and the rows of its state. Units: d, m, m3, g/m3.

The state ``y`` has a row for each mixed volume. Its columns are the model's components, then the temperature, then
zeros up to a multiple of 8. Loads are such rows too. The column of a gas stays zero.
"""

from typing import Any, TypeAlias

import numpy as np

from cosim import MINUTE
from cosim.sensors import SIZE as SENSOR_SIZE

Record: TypeAlias = Any
Records: TypeAlias = Any

TRACE = 1e-100
"""Guards divisions by an amount that may be zero."""
NARROWEST, WIDEST = 16, 64
"""A row of any model is within these."""

LAYERS = 10
TOP, BOTTOM = 0, LAYERS - 1
"""The first rows of ``y`` are the solubles in the settler's layers, and their particulates if those are tracked."""
SINGLES, PRIMARY, EFFLUENT, WASTE, PRIMARY_SLUDGE, SETTLED, TANKS = range(LAYERS, LAYERS + 7)
"""SINGLES holds each layer's TSS, and then the primary clarifier's mean flow. EFFLUENT, WASTE and PRIMARY_SLUDGE are
the grams that left in this step, and SETTLED those of each particulate that the settler has ever kept. Integrating them
with the states closes the balances to rounding error. The tanks come last."""
MEAN_FLOW = LAYERS

NOW, GUESS, SLOPE, GUESS_SLOPE = range(4)
"""The array ``vectors`` holds ``y``, and the integrator's three like it."""
EXTENTS = 2
"""The array ``rates`` holds, by tank and process, the rates at NOW and at GUESS, and their integral over time."""

COMPOSITES = ("S_NH", "TN", "TSS", "COD", "BOD5", "TKN", "S_NO", "TP", "S_PO4")
RANKED = 3
"""How many of them have a percentile."""
SAMPLING = 15 * MINUTE
EXACT_SAMPLES = 32 * 96
BINS, LOWEST_BIN, HIGHEST_BIN = 2048, 1e-3, 1e4

FOLLOW_TANK, FOLLOW_INFLOW, FOLLOW_FIXED = range(3)
STATE, SOLIDS, RESPIRATION, UPTAKE, APPLIED, COMPOSITE, SLUDGE_LINE = range(7)
"""What can be measured, each at a place: a flat index of ``y``, a tank, a handle, a composite, or a number in the
sludge line's record."""
RETURN_FLOW, WASTE_FLOW = 1, 2
"""Two of the handles. Tanks and recycles know their own."""
NO_INFLOW, WASTE_CUT, SLUDGE_LOST, POPULATION_LOST, NEGATIVE, CLIPPED, SLOW, TOO_STIFF = (1 << bit for bit in range(8))
"""Troubles, as bits."""
SLUDGE_LINE_BIT = 16
"""Where those of the sludge line begin."""


def _fields(kind: str, names: str, *shape: int) -> list[tuple[Any, ...]]:
    return [(name, kind, shape) for name in names.split()]


PLANT = np.dtype(
    [
        # The present loads: raw water that is treated or bypassed, what a sludge line returns, the sum of the first
        # and the last, and what reaches the tanks from the primary clarifier and from the settler.
        *_fields("f8", "treated bypassed returned inlet clarified underflow", WIDEST),
        *_fields("f8", "q_treated q_bypass q_returned q_inlet q_primary_sludge q_return q_waste q_effluent"),
        # By column: 1 or 0 for whether it reacts, is dissolved, and is a state of the settler's layers; the TSS in a
        # unit; and the make-up of the settler's other solids when its feed has none.
        *_fields("f8", "reacts dissolved layered tss idle_solids", WIDEST),
        *_fields("f8", "effluent_weights raw_weights", len(COMPOSITES), WIDEST),
        *_fields("f8", "limits", len(COMPOSITES)),
        *_fields("f8", "slopes sample change share", WIDEST),  # Scratch.
        *_fields("f8", "settling_flux", NARROWEST),
        *_fields("i8", "tracks_particulates"),
        *_fields("f8", "ample_oxygen"),
        # The column of each load of a water port, and the columns that hold TSS.
        *_fields("i8", "columns solid_columns", WIDEST),
        *_fields("i8", "model components solid_count oxygen carbon temperature"),  # An address, counts and columns.
        *_fields("i8", "populations nutrients washed_out negative"),  # A bit for each column.
        *_fields("i8", "line line_code liquor_handle"),  # The sludge line's addresses and its pump, or 0.
        *_fields("i8", "ticks tick_ns substeps follows return_to feed_layer"),
        *_fields("f8", "step tick bypass_above carbon_strength fixed_temperature inflow_temperature"),
        *_fields("f8", "per_area per_height v0 v_max r_h r_p f_ns X_t steepest_flux"),
        *_fields("f8", "primary_volume primary_removal primary_sludge_share primary_smoothing"),
    ]
)
TANK = np.dtype(
    [
        *_fields("i8", "kla_handle carbon_handle feed_handle"),
        *_fields("f8", "volume per_volume rate_temperature kla_factor saturation kla feed_share carbon_flow"),
        *_fields("f8", "upstream_flow dilution oxygen_rate corrector_step next_oxygen"),
    ]
)
RECYCLE = np.dtype([*_fields("i8", "source target handle"), *_fields("f8", "flow")])
HANDLE = np.dtype(
    [
        *_fields("i8", "command moved_by lags"),  # The row of a command from outside, and a loop, or -1.
        *_fields("f8", "fixed largest share lag_ticks lag_decay first_lag second_lag applied applied_sum"),
    ]
)
"""Something that can be set: a flow, a tank's aeration, dosing or feed, or a loop's set point."""
LOOP = np.dtype(
    [
        *_fields("i8", "quantity place setpoint_handle leading_handle noise_key"),
        *_fields("f8", "gain integral_share tracking_share wanted output integral last_analog IAE ISE worst_error"),
        *_fields("f8", "sensor", SENSOR_SIZE),
    ]
)
TALLY = np.dtype(
    [
        *_fields("f8", "elapsed samples_due samples mixed_volume solids_at_reset held_solids held_samples"),
        *_fields("f8", "time_above spells is_above", len(COMPOSITES)),
        *_fields("f8", "influent effluent bypass waste primary_sludge", WIDEST),  # Water rows times days.
        *_fields("f8", "kept", RANKED, EXACT_SAMPLES),
        *_fields("f8", "histogram", RANKED, BINS),
        *_fields("f8", "carbon_volume carbon_mass"),  # For the ledger, so they are not cleared with the criteria.
    ]
)
"""What the criteria and the ledger need. A saved state holds it as plain numbers, in this order."""


def width_for(components: int) -> int:
    """The columns of ``y``."""
    return max(components // 8 * 8 + 8, NARROWEST)
