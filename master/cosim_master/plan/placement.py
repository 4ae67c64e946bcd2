"""Which process hosts which node."""

from collections import Counter
from typing import Literal

from cosim import InputError
from cosim.context import Note
from cosim_master.plan.nodes import CALLER
from cosim_master.plan.plan import Plan
from cosim_master.plan.registry import is_importable

MASTER = ""
MOST_WORKERS = 128
Workers = int | Literal["each"] | None


def place(plan: Plan, workers: Workers) -> dict[str, str]:
    """Node name to worker name, or to ``MASTER``. A loop stays in one process unless told otherwise."""
    if not (workers is None or workers == "each" or (type(workers) is int and workers >= 0)):
        raise InputError(f"{workers!r} is not a number of workers", "Give 0 or more, or 'each'.", place="--workers")
    hosts: dict[str, str] = {}
    stages = [stage for stage in plan.stages if not all(plan.nodes[name].added for name in stage.clocks)]
    for index, stage in enumerate(stages):
        for name in stage.clocks:
            node = plan.nodes[name]
            if workers is None:
                hosts[name] = node.worker or MASTER
            elif workers == "each":
                hosts[name] = name
            else:
                hosts[name] = str(1 + index % workers) if workers else MASTER
    company = Counter(host for name, host in hosts.items() if not plan.nodes[name].added)
    mixed = {
        host
        for name, host in hosts.items()
        if not (plan.nodes[name].added or plan.nodes[name].description.shares_worker)
    }
    for node in plan.nodes.values():
        if node.description.shares_worker and node.worker and workers != "each":
            # Those that name one worker stay together, and their crash takes no unit of another kind along.
            if workers is not None or node.worker in mixed:
                hosts[node.name] = f"{node.worker} (shared)"
        elif node.description.isolated and (hosts[node.name] == MASTER or company[hosts[node.name]] > 1):
            company[hosts[node.name]] -= 1
            hosts[node.name] = f"{node.name} (isolated)"
        if not is_importable(node.type) and hosts[node.name] != MASTER:
            text = "it runs in the master's process, since no worker can import its class. For that, put it in a file"
            hosts[node.name] = MASTER
            plan.warnings.append(Note("warning", node.name, text))
    for stage in plan.stages:
        added = [name for name in stage.clocks if plan.nodes[name].added]
        used = {hosts[name] for name in stage.clocks if name not in added}
        hosts |= dict.fromkeys(added, used.pop() if len(used) == 1 and CALLER not in added else MASTER)
    if CALLER in hosts:
        hosts[CALLER] = CALLER
    if (count := len(set(hosts.values()) - {MASTER, CALLER})) > MOST_WORKERS:
        raise InputError(f"this needs {count} worker processes", f"Use at most {MOST_WORKERS}.", place="--workers")
    return hosts
