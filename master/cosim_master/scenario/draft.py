"""A plan under construction, with the problems found so far."""

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cosim import Context, Description, Input, InputError, Output, Problem, Unit
from cosim.context import Note
from cosim.errors import suggest
from cosim.loading import Table, dump_value, load_parameters
from cosim.network import NetworkLink
from cosim.parameters import fields_of
from cosim.unit import parameters_of
from cosim_master.plan.nodes import Node, PortKey
from cosim_master.plan.registry import describe_error, source_file, use_components
from cosim_master.plan.user_modules import imported_files
from cosim_master.scenario.cautions import Unused, table_cautions, unused_in
from cosim_master.scenario.schema import Run

_MOST_HINTS = 10


class Unjudged(Exception):
    """Something cannot be checked, because of a problem that has been reported already."""


class ClosingLink(NamedTuple):
    """A link with ``iterate``: its place in the scenario, its receiver, and the outputs that it reads."""

    place: str
    unit: str
    input: str
    sources: set[PortKey]
    tolerance: float | None


@dataclass
class Draft:
    """What the planner has made of a scenario so far."""

    run: Run
    problems: list[Problem] = field(default_factory=list)
    nodes: dict[str, Node] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    """The instances that describe and check. They never run."""
    declared: dict[str, None] = field(default_factory=dict)
    """Every unit of the scenario, also those too broken to become a node."""
    patched: set[str] = field(default_factory=set)
    """Units that were described with stand-ins for their bad parameters."""
    links: list[NetworkLink] = field(default_factory=list)
    closing: list[ClosingLink] = field(default_factory=list)
    fed: set[tuple[str, str]] = field(default_factory=set)
    """The inputs that a link or an event at the start means to feed, rightly or not."""
    warnings: list[Note] = field(default_factory=list)
    unused: dict[str, Unused] = field(default_factory=dict)
    """By unit."""
    _hints: dict[tuple[str, int], str] = field(default_factory=dict)

    def hint(self, name: str, known: Collection[str]) -> str:
        """``suggest`` for a list as long as the scenario. Only the first few names get a search."""
        if (key := (name, id(known))) not in self._hints and (len(self._hints) < _MOST_HINTS or len(known) < 40):
            self._hints[key] = suggest(name, known)
        return self._hints.get(key, "Check the name.")

    def warn(self, who: str, texts: Iterable[str]) -> None:
        self.warnings += (Note("warning", who, text) for text in texts)

    @contextlib.contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Collect what goes wrong inside as problems at ``place``."""
        try:
            yield
        except InputError as error:
            self.problems += [problem if problem.file else problem.under(place) for problem in error.problems]
        except Unjudged:
            pass

    def node(self, name: str) -> Node:
        if name in self.declared and name not in self.nodes:
            raise Unjudged
        if name not in self.declared:
            raise InputError(f"there is no unit '{name}'", self.hint(name, self.declared))
        return self.nodes[name]

    def add(self, name: str, type_name: str, unit: Unit, step: int | None, *, added: bool = False) -> Node:
        """Describe ``unit`` and make it a node."""
        with unit_code():
            description = unit.describe()
            _check_ports(description)
        run, files = self.run, list(description.files)
        use_components(description.inputs, description.outputs)

        def note_file(path: object) -> str:
            files.append(str(path))
            return str(path)

        parameters = dump_value(parameters_of(type(unit)), unit.parameters, note_file)
        files += filter(None, [source_file(type_name)])
        modules = [str(found) for file in files if file.endswith(".py") for found in imported_files(Path(file))]
        unit.context = Context(
            name=name,
            start=run.start,
            step=step or description.step or run.step,
            duration=run.duration,
            until=run.duration,
            warmup=run.warmup,
            seed=run.seed,
            inputs=dict(description.inputs),
            outputs=dict(description.outputs),
        )
        self.units[name] = unit
        self.nodes[name] = Node(
            name=name,
            type=type_name,
            parameters=parameters,
            description=description,
            context=unit.context,
            files=tuple(dict.fromkeys([*files, *modules])),
            modules=tuple(module for module in modules if module not in files),
            added=added,
        )
        return self.nodes[name]

    def add_own(self, name: str, unit: Unit, step: int) -> Node:
        """Add one of the master's own units."""
        return self.add(name, f"{type(unit).__module__}:{type(unit).__name__}", unit, step, added=True)

    def load(self, table: type[Table], written: Any, place: str, stand_ins: Mapping[str, Any] = {}) -> Table | None:
        """Load a table. Keys with errors are reported, then left out or replaced, so that checking can go on."""
        if not isinstance(written, Mapping):
            self.problems.append(Problem(place, f"{written!r:.40} is not a table", "Write its keys under a header."))
            return None
        known = len(self.problems)
        with self.at(place):
            loaded = load_parameters(table, written)
            if not place.startswith("units."):  # A unit's keys are judged once it is wired.
                self.warn(place, table_cautions(loaded, written, unused_in(loaded)))
            return loaded
        bad = {p.place.removeprefix(f"{place}.").split(".")[0].split("[")[0] for p in self.problems[known:]}
        fields = fields_of(table)
        kept = {key: value for key, value in written.items() if key not in bad}
        for patch in (
            {key: stand_ins.get(key, 1) for key in bad if key in fields and fields[key].required},
            {key: stand_ins.get(key, 1) for key in bad if key in fields},
        ):
            with contextlib.suppress(InputError):
                return load_parameters(table, kept | patch)
        return None


def _check_ports(description: Description) -> None:
    """What the author of a unit may have got wrong in declaring them."""
    for name in description.tables:
        if not re.fullmatch(r"[A-Za-z][\w-]*", name) or name.casefold() == "events":
            raise InputError(f"'{name}' cannot name a table", "Use letters, digits, _ and -, and not 'events'.")
    for kind, ports in ((Input, description.inputs), (Output, description.outputs)):
        for name, port in ports.items():
            if not isinstance(port, kind):
                raise InputError(
                    f"its port '{name}' is {port!r:.40}", f'Declare it as {kind.__name__}("m"), with its unit.'
                )
            if not isinstance(port.shape, tuple) or not all(size > 0 for size in port.shape):
                raise InputError(
                    f"its port '{name}' has the shape {port.shape}", "Give a tuple of sizes, such as (3,)."
                )
            if port.labels and len(port.labels) != port.width:
                raise InputError(f"its port '{name}' has {len(port.labels)} labels", f"Give {port.width}, or none.")


@contextlib.contextmanager
def unit_code() -> Iterator[None]:
    """Report a crash in a unit's own code as a problem of that unit."""
    try:
        yield
    except (InputError, Unjudged):
        raise
    except Exception as error:
        raise InputError(f"the unit raised {describe_error(error)}", "Mend the unit, or its parameters.") from error
