"""A year of the sewer benchmark, and how the cost of a network grows with its size."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.harness import Figure, peak_memory

NETWORK_DAYS = 28


def network(catchments: int) -> dict[str, Any]:
    """A binary tree of tanks, each fed by a catchment through a sewer, and each an overflow point."""
    units: dict[str, Any] = {"rain": {"type": "rain"}, "overflow": {"type": "overflow-criteria"}}
    units["outlet"] = {"type": "junction", "outlet": True}
    served = dict.fromkeys(range(1, catchments + 1), 1)
    for i in range(catchments, 1, -1):
        served[i // 2] += served[i]
    links = []
    for i, count in served.items():
        units[f"SC{i}"] = {"type": "catchment", "area": "90 ha", "population": 13000}
        units[f"SW{i}"] = {"type": "sewer", "reservoirs": 6, "first_flush": {"capacity": 900, "flow": 9750}}
        units[f"ST{i}"] = {"type": "storage", "volume": "3000 m3", "max_outflow": 15000 * count}
        links += [
            ("rain.intensity", f"SC{i}.rain"),
            (f"SC{i}.out", f"SW{i}.in"),
            (f"SW{i}.out", f"ST{i}.in"),
            (f"ST{i}.out", f"ST{i // 2}.in" if i > 1 else "outlet.in"),
            (f"ST{i}.overflow", f"overflow.ST{i}"),
        ]
    return {
        "run": {"start": "2024-07-01", "duration": f"{NETWORK_DAYS} d", "step": "1 min", "seed": 1},
        "record": {"signals": ["*.level"], "every": "15 min"},
        "units": units,
        "links": [{"from": source, "to": target} for source, target in links],
    }


def cost_per_catchment(catchments: int, repeats: int) -> float:
    """Microseconds for one step of one catchment with its sewer and tank, in the fastest of some runs."""
    from cosim_master import run

    runs = (run(network(catchments), workers=0, report=False) for _ in range(repeats))
    seconds: float = min(results.summary["timing"]["run_s"] for results in runs)
    return 1e6 * seconds / (catchments * NETWORK_DAYS * 1440)


def whole_command(example: str, *options: str) -> tuple[float, float]:
    """Seconds and MB for ``cosim run``, from the start of Python to the finished report."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        memory = peak_memory("cosim_master", "run", example, "--workers", "0", "--out", folder, *options)
        return time.perf_counter() - started, memory


def measure() -> Iterator[Figure]:
    whole_command("sewer-c2", "--duration", "1 d")  # Compiles the kernels.
    for example, target in (("sewer-nc", 5), ("sewer-c2", 12)):
        seconds, memory = whole_command(example)
        yield Figure(f"{example}, 364 d at 1 min, whole command", seconds, "s", at_most=target)
        yield Figure(f"{example}, peak memory", memory, "MB", at_most=500)
    small, large = cost_per_catchment(6, repeats=5), cost_per_catchment(600, repeats=1)
    yield Figure("6 sub-catchments, a step of one", small, "µs")
    yield Figure("600 sub-catchments, a step of one", large, "µs")
    yield Figure("Cost per sub-catchment, 600 against 6", large / small, "×", at_most=1.5)
