"""``python -m benchmarks.peers.ring_fmus ecos|libcosim FMU STEPS``: ten copies of an FMU in a ring."""

import json
import sys
from time import perf_counter

UNITS = 10
NAMES = [f"u{number}" for number in range(UNITS)]
U, X, TOTAL = range(3)
"""The FMU's value references."""


def on_ecos(fmu: str, steps: int) -> tuple[float, float]:
    from ecospy import EcosSimulation, EcosSimulationStructure

    with EcosSimulationStructure() as ring:
        for name in NAMES:
            ring.add_model(name, fmu)
        for number, name in enumerate(NAMES):
            ring.make_real_connection(f"{NAMES[number - 1]}::x", f"{name}::u")
        with EcosSimulation(structure=ring, step_size=1.0) as master:
            master.init()
            began = perf_counter()
            master.step(steps)
            return (perf_counter() - began) / steps, master.get_real("u0::total")


def on_libcosim(fmu: str, steps: int) -> tuple[float, float]:
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    master, last_values = CosimExecution.from_step_size(10**9), CosimObserver.create_last_value()
    copies = [CosimLocalSlave(fmu, name) for name in NAMES]
    numbers = [master.add_local_slave(copy) for copy in copies]
    for at, number in enumerate(numbers):
        master.connect_real_variables(numbers[at - 1], X, number, U)
    master.add_observer(last_values)
    master.step(1)  # It initializes in its first step.
    began = perf_counter()
    master.step(steps - 1)
    return (perf_counter() - began) / (steps - 1), last_values.last_real_values(numbers[0], [TOTAL])[0]


if __name__ == "__main__":
    seconds, total = {"ecos": on_ecos, "libcosim": on_libcosim}[sys.argv[1]](sys.argv[2], int(sys.argv[3]))
    print(json.dumps({"seconds_per_step": seconds, "total": total}))
