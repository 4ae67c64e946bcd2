"""The coupling workload: ten units, each x = 0.5 x + gain u + 1 on six floats.

A unit's u is its predecessor's x of the same step. In the ring, the first unit reads the last one's x of the step
before, scaled so that x stays finite. The checksum adds up every x of every unit and step.
"""

import argparse
import json

UNITS, WIDTH, FEEDBACK = 10, 6, 2.0**-11


def gain_of(index: int) -> float:
    return 1.0 if index else FEEDBACK


def expected_checksum(steps: int, ring: bool) -> float:
    x, total = [0.0] * UNITS, 0.0
    for _ in range(steps):
        u = FEEDBACK * x[-1] if ring else 0.0
        for index in range(UNITS):
            u = x[index] = 0.5 * x[index] + u + 1.0
        total += WIDTH * sum(x)
    return total


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--ring", action="store_true")
    parser.add_argument("--processes", action="store_true")
    parser.add_argument("--worker", type=int)
    parser.add_argument("--port", type=int)
    return parser.parse_known_args()[0]


def report(seconds: float, checksum: float) -> None:
    """``seconds`` is the wall time of the stepping alone, without start-up."""
    print(json.dumps({"seconds": seconds, "checksum": checksum}), flush=True)
