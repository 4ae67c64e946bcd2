"""The digester as one record, which its kernels share. Units: d, m3, bar, and the model's own (kg COD, kmol)."""

from typing import Any, TypeAlias

import numpy as np

from cosim_units.kinetics.schema import MOST_COMPONENTS, MOST_PROCESSES

Record: TypeAlias = Any

WIDEST = MOST_COMPONENTS + 4
"""Room for a water row (the flow, the loads and the heat), filled up to whole turns of a vectorized loop."""

VENTED = ("biogas", "methane", "CO2", "COD", "N")
"""What leaves the headspace: m3 at atmospheric pressure, then kg. Integrated with the states, after them."""
BIOGAS, METHANE = VENTED.index("biogas"), VENTED.index("methane")
STATES = MOST_COMPONENTS + 8
STAGES = 4

SOURED, WASHED_OUT, NEGATIVE, FAILED, SHORT_OF_COD, SHORT_OF_NITROGEN = (1 << bit for bit in range(6))
"""Troubles, as bits."""

_ION = np.dtype([("component", "i8"), ("kmol", "f8"), ("charge", "f8"), ("acidity", "f8")])
_GAS = np.dtype([("component", "i8"), ("pressure", "f8"), ("carries", "f8", (len(VENTED),))])

DIGESTER = np.dtype(
    [
        # The compiled model: the addresses of its code and constants, and the number of components, gases included.
        *((name, "i8") for name in ("code", "constants", "size", "ion_count", "gas_count", "acetate_degraders")),
        ("ions", _ION, (MOST_COMPONENTS,)),
        ("gases", _GAS, (MOST_COMPONENTS,)),
        ("liquid", "f8", (STATES,)),  # 1 for what leaves with the sludge.
        ("living", "f8", (STATES,)),  # 1 for the degraders.
        ("fatty_acids", "f8", (STATES,)),
        *((name, "f8") for name in ("volume", "headspace", "vent", "atmosphere", "vapour", "K_w", "temperature")),
        # The state.
        ("x", "f8", (STATES,)),
        ("protons", "f8", (1,)),  # kmol/m3. Also where the next search for the pH begins.
        ("fed", "f8"),  # The m3 that came and went since the last step, in ``waited`` days, ...
        ("waited", "f8"),
        ("feed", "f8", (STATES,)),  # ... and the amounts that came with them.
        ("pH", "f8"),  # These three are as the last step left them.
        ("acids", "f8"),  # The volatile fatty acids together.
        ("venting", "f8", (len(VENTED),)),  # Per day.
        ("vented", "f8", (len(VENTED),)),  # In all steps so far, which took ``digested`` days.
        ("digested", "f8"),
        ("wanted_step", "f8"),
        ("jacobian_age", "i8"),
        ("jacobian", "f8", (STATES, STATES)),  # By columns.
        # Scratch.
        ("dilution", "f8"),
        ("factorized_step", "f8"),
        ("factors", "f8", (STATES, STATES)),
        ("pivots", "i8", (STATES,)),
        ("stages", "f8", (STAGES, STATES)),
        *((name, "f8", (STATES,)) for name in ("inflow", "trial", "slope")),
        ("rates", "f8", (MOST_PROCESSES,)),
    ]
)
