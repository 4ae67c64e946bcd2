"""Finds and checks the units that a submodel is to hold, and makes its reader wait for their states."""

import fnmatch
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from cosim import CannotSaveState, Input, InputError, Problem, SubmodelRequest
from cosim.clock import format_duration
from cosim.context import Note
from cosim.submodel import SubmodelOutline
from cosim_master.engine.member import Member
from cosim_master.plan.nodes import Feed, Inlet, Node
from cosim_master.plan.plan import Plan
from cosim_master.plan.registry import source_file
from cosim_master.plan.stages import Iterated
from cosim_master.scenario.draft import Draft
from cosim_master.scenario.submodel_plan import is_sensor, order_copies, wired
from cosim_master.scenario.units import node_problems


def outline_submodels(draft: Draft, iterated: Sequence[Iterated]) -> None:
    """Give each unit that asks for a submodel its outline. It must be wired without a problem."""
    for owner in draft.nodes.values():
        if (request := owner.description.submodel) is None or draft.problems:
            continue
        with draft.at(f"units.{owner.name}"):
            if owner.start_state is not None:
                mend = "Give it to the units of the model. Their copies then start from the same states."
                raise InputError("a unit with a model of others starts afresh", mend, place="start_from")
            _average(draft.nodes, owner, request)
            named = _matching(draft, request.units, owner.name)
            units = _felt(draft.nodes, owner, request, named)
            unfelt = [name for name in named if name not in units and name in request.units]
            draft.warn(
                owner.name, (f"model: {name} is left out, as nothing predicted depends on it" for name in unfelt)
            )
            problems = [*_unfit(draft, units, iterated), *_handle_problems(draft, owner, request, units)]
            if problems:
                raise InputError.of(problems)
            plan = wired(draft.nodes, owner.name, units, iterated)
            outside = {name: source for name, source in plan.given.items() if source[0] != owner.name}
            boundary = {name: draft.nodes[node].context.outputs[port] for name, (node, port) in outside.items()}
            owner.context.submodel = SubmodelOutline(units, boundary)
            if request.copies:
                _wait_for(owner, (draft.nodes[name] for name in plan.nodes if name in draft.nodes), plan.histories())


def attach_submodel(plan: Plan, owner: Node, plan_with: Callable[[Mapping[str, Any]], Plan]) -> None:
    """Once every unit is checked. A model that differs is cut out of a second plan, so it gets the same checks."""
    request, outline = owner.description.submodel, owner.context.submodel
    assert request is not None and outline is not None
    twin = plan
    if settings := _settings_of(request, outline.units):
        try:
            twin = plan_with(settings)
        except InputError as error:
            problems = [
                Problem("differences", f"{one.place or one.file}: {one.cause}", one.mend) for one in error.problems
            ]
            raise InputError.of(problems) from None
        news = [note for note in twin.warnings if note not in plan.warnings]
        plan.warnings.extend(Note("warning", owner.name, f"in its model, {one.unit}: {one.text}") for one in news)
    submodel = wired(twin.nodes, owner.name, outline.units, [loop for one in twin.stages for loop in one.iterated])
    inside = [submodel.nodes[name] for name in outline.units]
    both = [*submodel.nodes.values(), *(plan.nodes[name] for name in outline.units)]
    if problems := [*dict.fromkeys(_step_problems(both, request)), *_ending_early(inside), *_other_ports(plan, inside)]:
        raise InputError.of(problems)
    owner.submodel = submodel
    owner.files = tuple(dict.fromkeys([*owner.files, *(file for node in inside for file in node.files)]))
    owner.description = msgspec.structs.replace(
        owner.description,
        isolated=any(node.description.isolated for node in [owner, *inside]),
        repeatable=all(node.description.repeatable for node in [owner, *inside]),
    )
    if request.copies:
        changed = {key.partition(".")[0] for key in settings if key.partition(".")[2] != "step"}
        text = "differences: the state copied from {} may hold its parameters, as an FMU's does, and so undo them"
        foreign = (node.name for node in inside if node.name in changed and node.description.isolated)
        plan.warnings.extend(Note("warning", owner.name, text.format(name)) for name in foreign)
        order_copies(plan.nodes, owner)


def _other_ports(plan: Plan, copies: Iterable[Node]) -> Iterator[Problem]:
    """Rows pass between the system and its copy as they are."""
    for copy in copies:
        for name, port in copy.context.outputs.items():
            own = plan.nodes[copy.name].context.outputs.get(name, port)
            if (own.unit, own.shape, own.labels, own.timing) != (port.unit, port.shape, port.labels, port.timing):
                cause = f"they change the unit or the shape of {copy.name}.{name}"
                yield Problem("differences", cause, "The model must have the system's ports.")
                break


def _ending_early(nodes: Iterable[Node]) -> Iterator[Problem]:
    """The last plans look past the run's end."""
    for node in nodes:
        for problem in node_problems(node) if node.files and not node.inlets else ():
            yield Problem(
                "model", f"{node.name} must last one horizon longer than the run: {problem.cause}", "Give it more data."
            )


def _settings_of(request: SubmodelRequest, units: Sequence[str]) -> dict[str, Any]:
    """``differences``, with patterns written out."""
    settings: dict[str, Any] = {}
    for key, value in request.differences.items():
        pattern, _, rest = key.partition(".")
        found = ["run"] if key == "run.seed" else [name for name in units if fnmatch.fnmatchcase(name, pattern)]
        if not found:
            raise InputError(
                "is no unit of the model", "Name one of them, or run.seed.", place=f"differences.{pattern}"
            )
        settings |= {f"{name}.{rest}": value for name in found}
    return settings


def _average(nodes: Mapping[str, Node], owner: Node, request: SubmodelRequest) -> None:
    """A predicted input gets a flow's mean over the step before. A sample would miss a pump that runs in between."""
    for key in (key for key in request.predicts if key in owner.inlets):
        feeds = []
        for feed in owner.inlets[key].feeds:
            port = nodes[feed.node].context.outputs[feed.port]
            is_finer = feed.step < owner.step and not owner.step % feed.step
            averaged = is_finer and port.timing == "during" and not port.discrete
            feeds.append(
                msgspec.structs.replace(feed, mode="mean", delay=feed.delay + owner.step) if averaged else feed
            )
        owner.inlets[key] = msgspec.structs.replace(owner.inlets[key], feeds=tuple(feeds))


def _matching(draft: Draft, patterns: Iterable[str], owner: str) -> tuple[str, ...]:
    known = [name for name in draft.declared if name != owner]
    found: set[str] = set()
    for pattern in patterns:
        if not (matched := [name for name in known if fnmatch.fnmatchcase(name, pattern)]):
            raise InputError(f"there is no other unit '{pattern}'", draft.hint(pattern, known), place="model")
        found.update(matched)
    return tuple(name for name in known if name in found)


def _felt(nodes: Mapping[str, Node], owner: Node, request: SubmodelRequest, named: Sequence[str]) -> tuple[str, ...]:
    """Those of ``named`` on which a predicted input depends."""
    found: set[str] = set()
    waiting = [feed for key in request.predicts if key in owner.inlets for feed in owner.inlets[key].feeds]
    while waiting:
        feed = waiting.pop()
        if feed.node == owner.name:
            if (key := request.commands.get(feed.port, "")) in owner.inlets and key not in found:
                found.add(key)
                waiting += owner.inlets[key].feeds
        elif feed.node not in found and (feed.node in named or is_sensor(nodes[feed.node])):
            found.add(feed.node)
            waiting += [one for inlet in nodes[feed.node].own_inlets.values() for one in inlet.feeds]
    return tuple(name for name in named if name in found)


def _unfit(draft: Draft, units: Sequence[str], iterated: Sequence[Iterated]) -> Iterator[Problem]:
    for node in (draft.nodes[name] for name in units):
        if why := _why_unsaved(node):
            mend = "Put a unit that can in its place, or leave it out and link a forecast of its outputs."
            yield Problem("model", f"{node.name} cannot save its state ({why})", mend)
        elif node.description.needs_network or node.context.forecasts:
            yield Problem("model", f"{node.name} looks ahead itself", "Leave it out, and link a forecast instead.")
    for loop in iterated:
        named = [name for name in loop.members if not draft.nodes[name].added]
        if (left := [name for name in named if name not in units]) and len(left) < len(named):
            yield Problem("model", f"cuts the iterated loop of {', '.join(named)}", f"Add {', '.join(left)}.")


def _why_unsaved(node: Node) -> str:
    """A user's own class is started to find out, unless it needs a process to itself."""
    if node.description.device:
        return "it is a device"
    if node.description.cannot_save or node.description.isolated or not source_file(node.type):
        return node.description.cannot_save
    member = Member(node)
    try:
        member.initialize()
        member.get_state()
    except CannotSaveState as error:
        return str(error) or "it has no way to"
    except Exception:  # The run reports that, with its cause.
        return ""
    finally:
        member.unit.terminate()
    return ""


def _handle_problems(draft: Draft, owner: Node, request: SubmodelRequest, units: Sequence[str]) -> Iterator[Problem]:
    for trigger in owner.triggers:
        if keys := [
            one.path[0] for one in trigger.actions if one.kind == "set" and one.path[0] in request.commands.values()
        ]:
            draft.warn(
                owner.name, [f"its model does not know that {trigger.label} sets {keys[0]}. Change the rule instead"]
            )
    for command in request.commands:
        links = [link for link in draft.links if (link.source, link.source_port) == (owner.name, command)]
        if links and not any(link.target in units for link in links):
            cause = f"{command} sets {links[0].target}, but nothing in the model passes that on to what is predicted"
            yield Problem("model", cause, f"Add {links[0].target}, and every unit from there to a signal of the cost.")
        for link in links:
            for trigger in draft.nodes[link.target].triggers:
                if any(action.kind == "set" and action.path[0] == link.target_port for action in trigger.actions):
                    cause = f"{command} drives {link.target}.{link.target_port}, which {trigger.label} also sets"
                    yield Problem("handles", cause, "Remove one of the two. A fault on that input is allowed.")


def _step_problems(nodes: Iterable[Node], request: SubmodelRequest) -> Iterator[Problem]:
    for node in nodes:
        if request.period % node.step or request.horizon % node.step:
            cause = f"{node.name} has a step of {format_duration(node.step)}, so it cannot stop where a plan does"
            times = f"{format_duration(request.period)} and {format_duration(request.horizon)}"
            yield Problem("model", cause, f"Give it a step that divides {times}.")


def _wait_for(owner: Node, nodes: Iterable[Node], histories: Mapping[tuple[str, str], int]) -> None:
    """A measurement of any output keeps the reader from passing a time before that node has reached it."""
    assert owner.context.submodel is not None
    outside = {name.partition(".")[0] for name in owner.context.submodel.boundary}
    for node in nodes:
        is_needed = node.name not in outside or any(rows and name == node.name for (name, _), rows in histories.items())
        if node is not owner and is_needed:
            name, port = min(node.context.outputs.items(), key=lambda entry: entry[1].width)
            feed, key = Feed(node.name, name, node.step, "latest"), f"({node.name})"
            owner.context.inputs[key] = Input(None, shape=(port.width,), measurement=True, may_be_missing=True)
            owner.inlets[key] = Inlet((feed,), owner.step, port.width, (port.width,))
