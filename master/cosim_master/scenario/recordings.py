"""Chooses what is recorded."""

import contextlib

import msgspec

from cosim import InputError, Problem
from cosim.clock import format_duration
from cosim_master.plan.nodes import CALLER
from cosim_master.plan.plan import Recording
from cosim_master.plan.signals import elements, signal_name
from cosim_master.results.patterns import Patterns
from cosim_master.scenario.draft import Draft, Unjudged
from cosim_master.scenario.link_sources import find_source
from cosim_master.scenario.schema import Record


def choose_recordings(draft: Draft, record: Record) -> list[Recording]:
    for name in record.signals or ():  # A unit may make an output on demand, as an FMU does for a local variable.
        with contextlib.suppress(InputError, Unjudged):
            if name.partition(".")[0] in draft.nodes and "." in name and "*" not in name:
                find_source(draft, name)
    _spare_unread(draft)
    patterns = Patterns(record.signals or ())
    unused, known, misfits, recordings = dict.fromkeys(record.signals or ()), list[str](), {}, []
    for node in draft.nodes.values():
        every = max(record.every or node.step, node.step)
        for port_name, port in node.context.outputs.items():
            parts = {signal_name(node.name, port_name, part): element for part, element in elements(port).items()}
            known += parts
            chosen = dict(parts) if record.signals is None and port.recorded else {}
            for pattern, name in patterns.matches(parts):
                chosen[name] = parts[name]
                unused.pop(pattern, None)
            if chosen:
                columns, units = zip(
                    *((element.column, element.unit or "") for element in chosen.values()), strict=True
                )
                recordings.append(
                    Recording((node.name, port_name), port, node.step, every, columns, tuple(chosen), units)
                )
                if every % node.step:
                    misfits[node.step] = f"{node.name} ({format_duration(node.step)})"
    if misfits:
        cause = f"is not a whole number of the steps of {', '.join(misfits.values())}"
        draft.problems.append(Problem("record.every", cause, "Use a multiple of them."))
    if all(name in draft.nodes and name not in draft.patched for name in draft.declared):
        draft.problems += [
            Problem("record.signals", f"'{name}' matches nothing", draft.hint(name, known)) for name in unused
        ]
    return recordings


def _spare_unread(draft: Draft) -> None:
    """An output that may be undefined is recorded with gaps, unless an input needs its values."""
    needed = {feed.source for node in draft.nodes.values() for feed in node.feeds if node.name != CALLER}
    for node in draft.nodes.values():
        for name, port in node.context.outputs.items():
            if port.undefined_if_unread and (node.name, name) not in needed:
                node.context.outputs[name] = msgspec.structs.replace(port, may_be_missing=True)
