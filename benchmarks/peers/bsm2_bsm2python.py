"""BSM2, in open or closed loop, on bsm2-python at one minute, timed over the first days of its own 609-day influent.

Usage: python bsm2_bsm2python.py DAYS. It prints its seconds for each day, without compiling, and the file's path.
"""

import json
import statistics
import sys
import time
from pathlib import Path

import bsm2_python
import numpy as np
from bsm2_python.bsm2_cl import BSM2CL
from bsm2_python.bsm2_ol import BSM2OL

STEPS_A_DAY = 1440


def main() -> None:
    days, file = int(sys.argv[1]), Path(bsm2_python.__file__).with_name("data") / "dyninfluent_bsm2.csv"
    influent = np.loadtxt(file, delimiter=",", encoding="utf-8-sig")
    influent[:, 0] = np.arange(len(influent)) / 96 - 1e-9  # It holds each row, and the file's times are rounded.
    plant = {"open": BSM2OL, "default": BSM2CL}[sys.argv[2]](
        data_in=influent, timestep=1 / STEPS_A_DAY, endtime=days + 1.0, tempmodel=True
    )
    for step in range(3):  # Compiles.
        plant.step(step)
    seconds = []
    for day in range(days):
        started = time.perf_counter()
        for step in range(STEPS_A_DAY):
            plant.step(3 + day * STEPS_A_DAY + step)
        seconds.append(time.perf_counter() - started)
    print(json.dumps({"seconds_a_day": statistics.median(seconds), "file": str(file)}))


if __name__ == "__main__":
    main()
