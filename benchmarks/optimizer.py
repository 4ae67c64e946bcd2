"""The optimizer's speed: a pass on Paris and on a generated network, and a year of the sewer benchmark."""

import random
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.harness import Figure

PLANTS = 30


def network(plants: int, hours: int) -> dict[str, Any]:
    """Districts along a river, each with a plant, and with slow transfer pipes to the next two plants."""
    draw = random.Random(1)
    optimizer = {"type": "optimizer", "weights": dict.fromkeys(("BOD5", "NH4", "NO2", "NO3"), 1)}
    units: dict[str, Any] = {"optimizer": optimizer}
    units["discharge"] = {"type": "discharge-criteria", "plants": [f"plant{i}" for i in range(plants)]}
    links: list[dict[str, str]] = []

    def link(source: str, target: str, **keys: str) -> None:
        links.append({"from": source, "to": target, **keys})

    for i in range(plants):
        flow = draw.uniform(1e5, 4e5)
        pipes = {f"to{j}": j for j in (i + 1, i + 2) if j < plants} or {"to0": 0}
        units[f"influent{i}"] = {"type": "benchmark-influent", "flow_scale": flow / 18446}
        units[f"sewage{i}"] = {"type": "converter", "to": "monod"}
        units[f"split{i}"] = {"type": "splitter", "branches": {name: {"capacity": flow / 3} for name in pipes}}
        units[f"inlet{i}"] = {"type": "bypass", "limit": flow * draw.uniform(1.3, 2)}
        units[f"plant{i}"] = {"type": "monod-plant", "preset": draw.choice(("SEC", "SAV", "SEG")), "volume": flow / 4}
        link(f"influent{i}.out", f"sewage{i}.in")
        link(f"sewage{i}.out", f"split{i}.in")
        link(f"split{i}.out", f"inlet{i}.in")
        link(f"inlet{i}.out", f"plant{i}.in")
        link(f"plant{i}.out", f"discharge.plant{i}")
        link(f"inlet{i}.overflow", f"discharge.plant{i}_bypass")
        link(f"sewage{i}.out", f"optimizer.forecast.sewage{i}", ahead="48 h")
        link(f"plant{i}.concentrations", f"optimizer.reading.plant{i}")
        link(f"optimizer.command.inlet{i}", f"inlet{i}.limit")
        for name, j in pipes.items():
            link(f"split{i}.{name}", f"inlet{j}.in", delay=f"{draw.randint(60, 1200)} min")
            link(f"optimizer.command.split{i}_{name}", f"split{i}.{name}_fraction")
    return {"run": {"duration": f"{hours} h", "step": "15 min"}, "units": units, "links": links}


def pass_time(scenario: str | dict[str, Any]) -> float:
    """Of simulation, solve and line search together."""
    from cosim_master import run

    criteria = run(scenario, report=False).criteria["optimizer"]
    if criteria["fallbacks"]:
        raise RuntimeError("the solver failed, so the time of a pass means nothing")
    return float(criteria["pass_time"])


def measure() -> Iterator[Figure]:
    from cosim_master import run

    run("sewer-mpc", duration="1 d", report=False)  # Compiles the kernels.
    yield Figure("paris, mean pass", pass_time("paris"), "s", at_most=0.15)
    yield Figure("paris-full-pipes, mean pass", pass_time("paris-full-pipes"), "s", at_most=0.15)
    yield Figure(f"{PLANTS} plants, mean pass", pass_time(network(PLANTS, hours=8)), "s", at_most=2)
    started = time.perf_counter()
    run("sewer-mpc")
    yield Figure("sewer-mpc, 364 d with its worker and report", time.perf_counter() - started, "s", at_most=300)
