"""Checks of the clocks: whole steps, loops that stall, and forecasts of a unit's own doing."""

import math
from collections.abc import Iterator, Mapping

import msgspec

from cosim import Problem
from cosim.clock import format_duration
from cosim_master.plan.nodes import Feed, Node
from cosim_master.plan.schedule import Clock, Stall, schedule
from cosim_master.plan.stages import StagePlan
from cosim_master.scenario.schema import Run

MOST_STEPS_IN_PERIOD = 200_000
"""The engine holds at least one period of the shortest step in memory."""


def step_problems(run: Run, nodes: Mapping[str, Node]) -> Iterator[Problem]:
    steps = {node.step: node.name for node in reversed(list(nodes.values()))}
    period = math.lcm(*steps)
    for key, length in (("duration", run.duration), ("warmup", run.warmup)):
        if misfits := [f"{name} ({format_duration(step)})" for step, name in steps.items() if length % step]:
            cause = f"{format_duration(length)} is not a whole number of the steps of {', '.join(misfits)}"
            fitting = format_duration(max(round(length / period), 1) * period)
            yield Problem(f"run.{key}", cause, f"Use {fitting}, or change the step.")
    if run.warmup >= run.duration:
        warmup, duration = format_duration(run.warmup), format_duration(run.duration)
        mend = f"The duration includes it: give more than {warmup}, or shorten it, as with --set run.warmup=0."
        yield Problem("run.duration", f"{duration} leaves nothing after the warm-up of {warmup}", mend)
    if run.start.year + run.duration / 3.15e16 > 2250 or run.start.year < 1700:
        yield Problem("run.start", "puts the run outside the years 1700 to 2250", "Choose another start.")
    if steps and period // min(steps) > MOST_STEPS_IN_PERIOD:
        cause = f"the steps meet only every {format_duration(period)}, over {MOST_STEPS_IN_PERIOD:,} of the shortest"
        yield Problem("run.step", cause, "Choose steps that are nearer, or multiples of one another.")


def loop_problems(stage: StagePlan, nodes: Mapping[str, Node]) -> Iterator[Problem]:
    if not stage.is_loop or stage.period // min(clock.step for clock in stage.clocks.values()) > MOST_STEPS_IN_PERIOD:
        return
    circular = [
        Problem(f"units.{name}", f"the forecast for {port} comes from {feed.node}, which depends on {name}", mend)
        for name in stage.clocks
        for port, inlet in nodes[name].inlets.items()
        for feed in inlet.feeds
        if inlet.forecast and feed.node in stage.clocks
        for mend in ["Forecast something upstream of all that it controls."]
    ]
    yield from circular
    clocks = {n: Clock(c.step, tuple(feed for feed in c.feeds if not feed.iterated)) for n, c in stage.clocks.items()}
    stalled = False
    while not circular:
        try:
            schedule(clocks, stage.period)
            if stage.iterated and not stalled:
                yield from _iteration_problems(stage)
            return
        except Stall as stall:
            stalled = True
            yield _stall_problem(stall.cycle, clocks, nodes)
            # Without this cycle, the dry run can find the next one.
            for name, feed in stall.cycle:
                clocks[name] = Clock(clocks[name].step, tuple(kept for kept in clocks[name].feeds if kept != feed))


def _iteration_problems(stage: StagePlan) -> Iterator[Problem]:
    clocks = stage.outer_clocks()
    try:
        schedule(clocks, stage.period)
    except Stall as stall:
        waiting = [name for name, _ in stall.cycle]
        loop = next(one for one in stage.iterated if one.members[0] in waiting)
        step = format_duration(clocks[loop.members[0]].step)
        others = ", ".join(name for name in waiting if name not in loop.members)
        cause = f"the iterated loop of {', '.join(loop.members)} repeats {step} at a time, and waits for {others}"
        mend = f"Give them all one step, or give the link back into the loop a delay of {step}."
        yield Problem(f"units.{loop.members[0]}", f"{cause}, which waits for it", mend)


def _stall_problem(cycle: list[tuple[str, Feed]], clocks: Mapping[str, Clock], nodes: Mapping[str, Node]) -> Problem:
    steps = {name: clocks[name].step for name, _ in reversed(cycle)}
    waits = dict(cycle)
    shown = [f"{name} ({format_duration(step)})" for name, step in steps.items()]
    # A sensor has its source's step, and no link that a user could delay.
    changeable = [name for name in steps if "true" not in nodes[name].inlets or not nodes[name].added]
    mends = []
    trials = ((name, step) for step in sorted(set(steps.values())) for name in changeable if step != steps[name])
    if fit := next((trial for trial in trials if _runs(steps | dict([trial]), waits, changeable)), None):
        mends.append(f"give {fit[0]} a step of {format_duration(fit[1])}")
    elif len(set(steps.values())) > 1 and _runs(dict.fromkeys(steps, min(steps.values())), waits, changeable):
        mends.append(f"give them all a step of {format_duration(min(steps.values()))}")
    name = min(changeable, key=lambda unit: (nodes[unit].added, not waits[unit].carries_water, -steps[unit]))
    grain, feed = math.gcd(*steps.values()), waits[name]
    delays = sorted({grain, *steps.values(), sum(steps.values())})
    delay = next(d for d in delays if _runs(steps, waits | {name: _delayed(feed, d)}, changeable) or d == delays[-1])
    mends.append(
        f"give the link from {feed.node}.{feed.port} to {name} a delay of {format_duration(feed.delay + delay)}"
    )
    cause = f"the loop {' -> '.join([*shown, next(iter(steps))])} stalls: each waits for the one before"
    mend = ", or ".join(mends)
    return Problem(name if nodes[name].added else f"units.{name}", cause, f"{mend[0].upper()}{mend[1:]}.")


def _delayed(feed: Feed, more: int) -> Feed:
    return msgspec.structs.replace(feed, delay=feed.delay + more)


def _runs(steps: Mapping[str, int], waits: Mapping[str, Feed], changeable: list[str]) -> bool:
    """Whether the cycle alone gets through one period with these steps."""
    steps = {name: step if name in changeable else steps[waits[name].node] for name, step in steps.items()}
    clocks = {}
    for name, feed in waits.items():
        delay = -steps[name] if feed.delay < 0 else feed.delay
        clocks[name] = Clock(steps[name], (msgspec.structs.replace(feed, step=steps[feed.node], delay=delay),))
    try:
        schedule(clocks, math.lcm(*steps.values()))
    except Stall:
        return False
    return True
