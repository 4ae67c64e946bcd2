"""BSM1 in open loop on bsm2-python, for 14 days at its documented step of one minute.

Usage: python bsm1_bsm2python.py CASE.npz. The case has the influent at each minute and the starting state.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from bsm2_python.bsm1_ol import BSM1OL

MINUTES = 14 * 1440
SOLIDS, PARTICULATES, SOLUBLES = slice(2, 7), [2, 3, 4, 5, 6, 11], [0, 1, 7, 8, 9, 10, 12]
FLOW_COLUMN = 14


def stream(concentrations: Any, flow: Any) -> Any:
    """The peer's row: ASM1, TSS, flow, temperature and five spare states."""
    return np.r_[concentrations, 0.75 * concentrations[SOLIDS].sum(), flow, 15.0, np.zeros(5)]


def plant(case: Any, influent: Any) -> Any:
    model = BSM1OL(data_in=influent, timestep=1 / 1440)
    tanks, layers = case["tanks"], case["layers"]
    for number, tank in enumerate(tanks, start=1):
        getattr(model, f"reactor{number}").y0 = stream(tank, 92_230.0)
    underflow = tanks[-1].copy()
    underflow[PARTICULATES] *= layers[-1] / (0.75 * tanks[-1][SOLIDS].sum())
    model.y_out5_r, model.ys_out = stream(tanks[-1], 55_338.0), stream(underflow, 18_446.0)
    model.settler.ys0 = np.r_[np.repeat(tanks[-1][SOLUBLES], 10), layers, np.full(10, 15.0), np.zeros(30)]
    return model


def main() -> None:
    case = np.load(sys.argv[1])
    # Stamped a hair early, so that the peer's look-up never falls back on the row before.
    influent = np.array([[k / 1440 - 1e-9, *stream(row[1:14], row[0])] for k, row in enumerate(case["influent"])])
    warming = plant(case, influent)
    for step in range(3):
        warming.step(step)
    model = plant(case, influent)
    started = time.perf_counter()
    for step in range(MINUTES):
        model.step(step)
    seconds = time.perf_counter() - started
    effluent = model.ys_eff_all[MINUTES // 2 : MINUTES]
    loads = (effluent[:, :13] * effluent[:, [FLOW_COLUMN]]).mean(axis=0)
    print(json.dumps({"seconds": seconds, "flow": effluent[:, FLOW_COLUMN].mean(), "loads": loads.tolist()}))


if __name__ == "__main__":
    main()
