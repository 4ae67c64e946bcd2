"""Warnings about events that can have no effect."""

from collections.abc import Iterator, Mapping

from cosim.context import Note
from cosim.errors import listing
from cosim_master.plan.nodes import Node, Target, Trigger
from cosim_master.scenario.cautions import Unused

_FIRINGS_TRIED = 100


def idle_events(nodes: Mapping[str, Node], unused: Mapping[str, Unused]) -> Iterator[Note]:
    late: dict[str, None] = {}
    for node in nodes.values():
        texts = [*_replaced(node), *_tuned_in_vain(node, unused.get(node.name, {}))]
        for trigger in (trigger for trigger in node.triggers if not trigger.watch):
            if trigger.until is not None and trigger.until < trigger.at:
                texts.append(f"{trigger.label} never fires, since until is before at")
            elif _boundary(trigger.at, node.step) >= node.context.until:
                late[trigger.label] = None
            elif _is_too_short(trigger, node):
                texts.append(trigger.too_short(node.step))
        yield from (Note("warning", node.name, text) for text in texts)
    if late:
        yield Note("warning", "events", f"the run ends before {listing(late)} can act")


def _boundary(time: int, step: int) -> int:
    return -(-time // step) * step


def _is_too_short(trigger: Trigger, node: Node) -> bool:
    """A later firing that is too short is reported by the run."""
    last = min(node.context.until, node.context.until if trigger.until is None else trigger.until)
    times = range(trigger.at, last + 1, trigger.every)[:_FIRINGS_TRIED] if trigger.every else [trigger.at]
    return 0 < trigger.lasts < node.step and any(at + trigger.lasts <= _boundary(at, node.step) for at in times)


def _replaced(node: Node) -> Iterator[str]:
    """Single events that another replaces for good, in the very step in which they begin."""
    before: dict[tuple[int, Target], str] = {}
    for trigger in sorted((one for one in node.triggers if not one.every), key=lambda one: one.at):
        for action in (action for action in trigger.actions if action.kind not in ("release", "repair")):
            key = _boundary(trigger.at, node.step), action.target
            if before.get(key, trigger.label) != trigger.label and not action.ending:
                yield f"{before[key]} has no effect on {'.'.join(action.path)}: {trigger.label} replaces it at once"
            before[key] = trigger.label


def _tuned_in_vain(node: Node, unused: Unused) -> Iterator[str]:
    tuned = {".".join(action.path) for one in node.triggers for action in one.actions if action.kind == "tune"}
    if tuned <= unused.keys():  # Or else one of the others may bring them into use.
        yield from (f"the events on {key} have no effect: {unused[key]}" for key in sorted(tuned))
