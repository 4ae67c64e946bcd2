"""How near the fast model comes to SWMM."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cosim_studies.swmm_import.checking import Check
from cosim_studies.swmm_import.storms import ROWS_AN_HOUR
from cosim_units.criteria.scores import scores

PLANTS, SPILLS = "all plants", "all overflow"
LIMITS = {PLANTS: 5.0, SPILLS: 20.0}
"""Assumed: the errors in volume (%) beyond which the import says that a network does not reduce well."""
_TRACE = 0.002
"""Of all outflow. The relative error of less water than this says nothing."""


def agreement(checks: Sequence[Check], plants: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Volumes (m3), their error (%) and the NSE, for ``outlets`` and for the two ``totals``."""
    if not checks:
        return {"totals": {}, "outlets": {}}
    names = list(checks[0].outlets)
    groups = {PLANTS: plants, SPILLS: [name for name in names if name not in plants]}
    return {
        "totals": {label: _compared(checks, group) for label, group in groups.items() if group},
        "outlets": {name: _compared(checks, [name]) for name in names},
    }


def verdicts(found: dict[str, dict[str, Any]]) -> Iterator[str]:
    everything = sum(row["swmm"] for row in found["totals"].values())
    for label, row in found["totals"].items():
        if abs(row["fast"] - row["swmm"]) > max(LIMITS[label] / 100 * row["swmm"], _TRACE * everything):
            yield (
                f"This network does not reduce well: {label} get {row['fast']:,.0f} m3 in the fast model, and "
                f"{row['swmm']:,.0f} m3 in SWMM. Confirm each answer with swmm.toml."
            )


def _compared(checks: Sequence[Check], names: Sequence[str]) -> dict[str, Any]:
    swmm, fast = (
        sum(getattr(check.outlets[name], model) for check in checks for name in names) for model in ("swmm", "fast")
    )
    # Half-hourly, since the two models' pumps do not cycle in step.
    theirs, ours = (
        np.concatenate([sum(getattr(check.outlets[name], flow) for name in names) for check in checks])
        .reshape(-1, ROWS_AN_HOUR // 2)
        .mean(axis=1)
        for flow in ("swmm_flow", "fast_flow")
    )
    has_flow = swmm >= 1 and theirs.std() > 1e-3 * theirs.mean()
    return {
        "swmm": swmm,
        "fast": fast,
        "error": 100 * (fast / swmm - 1) if swmm >= 1 else None,
        "NSE": scores(theirs, ours).NSE if has_flow else None,
    }
