"""A run in its folder: attempts until one ends it."""

import dataclasses
import tempfile
from collections.abc import Generator, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

from cosim import InputError, RunError
from cosim.clock import format_duration
from cosim.context import Note
from cosim.errors import suggest
from cosim_master.engine.dispatcher import HostFailed
from cosim_master.engine.listener import Listener
from cosim_master.engine.master import CallersTurn
from cosim_master.plan.nodes import Pace
from cosim_master.plan.placement import MASTER, place
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.claims import RUN_FILES, Task, claim_folder, continue_folder, locked_folder, subject_of
from cosim_master.results.tables import file_name
from cosim_master.running.attempt import Attempt, StopRequested
from cosim_master.running.checkpoint import NO_EFFECT, fingerprints, identity, read_checkpoint
from cosim_master.running.options import Options
from cosim_master.running.realtime import paced
from cosim_master.scenario.caller import Caller
from cosim_master.scenario.document import ScenarioSource, overridden
from cosim_master.scenario.planner import make_plan
from cosim_master.scenario.portable import self_contained, without_units


def run_task(source: ScenarioSource, settings: Mapping[str, Any], inputs: tuple[Path, ...] = ()) -> Task:
    name, subject = ("scenario", "") if isinstance(source, Mapping) else (Path(source).stem, subject_of(source))
    effective = sorted((key, value) for key, value in settings.items() if key not in NO_EFFECT)
    return Task("run", name, subject, effective, RUN_FILES, inputs)


class Run:
    """Making one checks the scenario and the options. Nothing is written or started before ``turns``."""

    def __init__(
        self,
        source: ScenarioSource,
        settings: Mapping[str, Any],
        options: Options,
        listener: Listener,
        caller: Caller | None = None,
        plan: Plan | None = None,
    ) -> None:
        """``plan`` is that of ``source`` and ``settings``, if it is at hand."""
        self.began = perf_counter()
        self.source, self.settings, self.options, self.listener = source, settings, options, listener
        self.plan = plan or make_plan(source, settings, caller)
        if options.realtime is not None:
            self.plan = paced(self.plan, Pace(options.realtime, options.overrun))
        self.hosts = place(self.plan, options.workers)
        names = [name for name in dict.fromkeys(self.hosts.values()) if name != MASTER]
        for name in options.listening.names if options.listening else ():
            if name not in names:
                raise InputError(f"no unit runs on a worker '{name}'", suggest(name, names), place="--remote")
        self.attempt: Attempt | None = None

    def turns(self, folder: Path) -> Generator[CallersTurn, None, None]:
        """Run into ``folder``, pausing whenever it is the caller's turn."""
        known, task = identity(self.plan), run_task(self.source, self.settings, self.plan.inputs())
        tables = dict.fromkeys(name for node in self.plan.nodes.values() for name in node.description.tables)
        task = dataclasses.replace(task, files=(*task.files, *map(file_name, tables)))
        with locked_folder(folder, task):
            is_same = layout.read_summary(folder).get("fingerprint") in fingerprints(known)
            if self.options.resume and layout.read_status(folder) == "complete":
                if not is_same:
                    raise InputError(f"{folder} holds finished results of another scenario", "Choose another --out.")
                continue_folder(folder, task)
            else:
                if self.options.resume and (folder / layout.CHECKPOINT).exists():
                    read_checkpoint(folder, known)
                    continue_folder(folder, task)
                else:
                    # With no checkpoint, --resume starts over, which loses nothing only if the run can be repeated.
                    again = self.options.resume and is_same and self._is_repeatable()
                    claim_folder(folder, task, self.options.force or again)
                try:
                    yield from self._attempts(folder, known)
                except RunError:
                    self._report(folder)
                    raise
                self._add_baseline(folder)
            self._report(folder)

    def _is_repeatable(self) -> bool:
        return not any(node.description.device for node in self.plan.nodes.values())

    def _attempts(self, folder: Path, known: Mapping[str, str]) -> Generator[CallersTurn, None, None]:
        repeatable = self._is_repeatable()
        restarts = self.plan.limits.restarts if repeatable else 0
        while True:
            self.attempt = Attempt(self.plan, self.hosts, folder, known, self.options, self.listener)
            try:
                yield from self.attempt.turns(self.began, may_restart=restarts > 0)
                return
            except HostFailed as failed:
                error = failed.explained(self.plan.start)
                if not (failed.lost and restarts):
                    raise error from failed.__cause__
                restarts -= 1
                count = f"{self.plan.limits.restarts - restarts} of {self.plan.limits.restarts}"
                self.plan.warnings.append(Note("warning", "", f"{error}. The run went back for restart {count}"))
            except StopRequested as stop:
                if not repeatable:
                    return
                self._shorten(stop.note)
                (folder / layout.CHECKPOINT).unlink(missing_ok=True)

    def _shorten(self, note: Note) -> None:
        """Units upstream are past the stop already, so only a run of the shorter length has the right criteria."""
        period, warmup = self.plan.period, self.plan.warmup
        duration = max(-(-(note.time or 0) // period), 1) * period
        shorter = {
            "run.duration": format_duration(duration),
            "run.warmup": format_duration(warmup * (warmup < duration)),
        }
        plan = make_plan(self.source, overridden(self.settings, shorter))
        said = Note("warning", note.unit, f"it ended the run at {format_duration(duration)}: {note.text}")
        self.plan = dataclasses.replace(plan, warnings=[*plan.warnings, said])

    def _add_baseline(self, folder: Path) -> None:
        left_out, summary = self.plan.written.get("report", {}).get("baseline_without"), layout.read_summary(folder)
        if not (left_out and self.options.report and summary["status"] == "complete"):
            return
        try:
            with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
                scenario: dict[str, Any] = without_units(self_contained(self.plan), left_out) | {
                    "record": {"signals": []}
                }
                plain = Run(scenario, {}, Options(workers=0, report=False, tables=False), Listener())
                if not plain._is_repeatable():
                    raise InputError("it has a device, which must not be driven a second time", "Leave that out too.")
                for _ in plain.turns(Path(scratch)):
                    pass
                summary["baseline"] = {"without": left_out, "criteria": layout.read_summary(Path(scratch))["criteria"]}
        except (InputError, RunError) as error:
            summary["warnings"].append(f"report.baseline_without: there is no baseline, since {error}")
            self.listener.warning(summary["warnings"][-1])
        layout.write_json(folder / layout.SUMMARY, summary)

    def _report(self, folder: Path) -> None:
        if self.options.report:
            from cosim_master.report.run_page import write_report

            write_report(folder)
