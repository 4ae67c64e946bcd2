"""Cost must grow with the job: ten times the events, units or errors may take fifteen times as long."""

import contextlib
import functools
import gc
import time
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from benchmarks.harness import Figure
from cosim import InputError
from cosim_master import Simulation, check, run

SOURCE = {"type": "water-series", "flow": 1000}
EPISODES = 100


def chain(units: int, **keys: Any) -> dict[str, Any]:
    pipes = {f"pipe{at}": {"type": "sewer"} | keys for at in range(1, units)}
    links = [{"from": f"pipe{at - 1}.out", "to": f"pipe{at}.in"} for at in range(1, units)]
    return {"run": {"duration": "1 h"}, "units": {"pipe0": SOURCE} | pipes, "links": links}


def timed_events(count: int) -> None:
    events = [{"at": f"{2 * at} min", "set": {"weir.limit": 100 + at}, "lasts": "3 min"} for at in range(count)]
    units, links = (
        {"source": SOURCE, "weir": {"type": "bypass", "limit": 500}},
        [{"from": "source.out", "to": "weir.in"}],
    )
    run({"run": {"duration": "7 d"}, "units": units, "links": links, "events": events}, report=False)


def listed_signals(count: int) -> None:
    check(chain(count) | {"record": {"signals": [f"pipe{at}.out.flow" for at in range(count)]}})


def refused(scenario: dict[str, Any]) -> None:
    with contextlib.suppress(InputError):
        check(scenario)
        raise RuntimeError("a typo went unnoticed")


def mistyped_links(count: int) -> None:
    scenario = chain(count)
    refused(scenario | {"links": [link | {"from": f"x{link['from']}"} for link in scenario["links"]]})


JOBS: dict[str, tuple[int, Callable[[int], object]]] = {
    "timed events on one unit": (500, timed_events),
    "units, check with listed signals": (200, listed_signals),
    "units, check with a mistyped key in each": (200, lambda count: refused(chain(count, reservoir=2))),
    "links, check with a mistyped unit in each": (200, mistyped_links),
    "units in a chain, check": (2000, lambda count: check(chain(count))),
    "units in a chain, run": (200, lambda count: run(chain(count), report=False)),
}


def cpu_seconds(work: Callable[[], object]) -> float:
    gc.collect()
    began = time.process_time()
    work()
    return time.process_time() - began


def episode() -> int:
    """The memory that the process holds after it."""
    with Simulation("town", inputs=["tank.valve"], outputs=["tank.level"], duration="1 h", report=False) as simulation:
        for step in simulation:
            step["tank.valve"] = 0.5
    return psutil.Process().memory_info().rss


def measure() -> Iterator[Figure]:
    for name, (size, job) in JOBS.items():
        job(5)
        small, large = (min(cpu_seconds(functools.partial(job, n)) for _ in range(2)) for n in (size, 10 * size))
        yield Figure(f"{10 * size:,} against {size:,} {name} ({large:.2g} s)", large / small, "×", at_most=15)
    held = [episode() for _ in range(2 * EPISODES)]
    yield Figure(
        "Growth for each Simulation of town", (held[-1] - held[EPISODES - 1]) / EPISODES / 1e6, "MB", at_most=0.2
    )
