"""The coupling workload on mosaik: ``python -m benchmarks.peers.ring_mosaik``."""

import sys
import time
from typing import Any

import mosaik_api_v3

from benchmarks.peers.ring import UNITS, WIDTH, arguments, gain_of, report


class Simulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    def __init__(self) -> None:
        model = {"public": True, "params": ["gain"], "attrs": ["u", "x"]}
        super().__init__({"type": "time-based", "extra_methods": ["checksum"], "models": {"Unit": model}})
        self.x, self.total = [0.0] * WIDTH, 0.0

    def create(self, num: int, model: str, gain: float) -> list[dict[str, str]]:
        self.gain = gain
        return [{"eid": "unit", "type": model}]

    def step(self, now: int, inputs: dict[str, Any], max_advance: int) -> int:
        sources = inputs.get("unit", {}).get("u")
        u = next(iter(sources.values())) if sources else [0.0] * WIDTH
        self.x = [0.5 * own + self.gain * other + 1.0 for own, other in zip(self.x, u, strict=True)]
        self.total += sum(self.x)
        return now + 1

    def get_data(self, outputs: Any) -> dict[str, Any]:
        return {"unit": {"x": self.x}}

    def checksum(self) -> float:
        return self.total


def main() -> None:
    import mosaik

    given = arguments()
    command = "%(python)s -m benchmarks.peers.ring_mosaik --serve -l error %(addr)s"
    start = {"cmd": command} if given.processes else {"python": "__main__:Simulator"}
    settings = {"addr": ("127.0.0.1", None), "start_timeout": 60}
    with mosaik.World({"Unit": start}, settings, skip_greetings=True, configure_logging=False) as world:
        simulators = [world.start("Unit") for _ in range(UNITS)]
        units = [simulator.Unit(gain=gain_of(index)) for index, simulator in enumerate(simulators)]
        for index in range(1, UNITS):
            world.connect(units[index - 1], units[index], ("x", "u"))
        if given.ring:
            world.connect(units[-1], units[0], ("x", "u"), time_shifted=True, initial_data={"x": [0.0] * WIDTH})
        began = time.monotonic()
        world.run(until=given.steps, print_progress=False)
        report(time.monotonic() - began, sum(simulator.checksum() for simulator in simulators))


if __name__ == "__main__":
    if "--serve" in sys.argv:
        sys.argv.remove("--serve")
        sys.exit(mosaik_api_v3.start_simulation(Simulator()))
    main()
