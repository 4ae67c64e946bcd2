"""One go at a run, from its start or its checkpoint to its end or its first failure."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from time import perf_counter

from cosim import SECOND
from cosim.context import Note
from cosim.state import decode_state
from cosim_master.engine.calls import Clear
from cosim_master.engine.collector import rest_collector
from cosim_master.engine.dispatcher import Dispatcher, HostFailed
from cosim_master.engine.host import Host
from cosim_master.engine.listener import Listener
from cosim_master.engine.master import CallersTurn, Master
from cosim_master.engine.member import UnitFailed
from cosim_master.engine.stopping import STOP
from cosim_master.plan.nodes import CALLER
from cosim_master.plan.placement import MASTER
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.event_log import EventLog
from cosim_master.results.recorder import Recorder
from cosim_master.results.states import write_final_states
from cosim_master.results.tables import Columns, write_tables
from cosim_master.running.checkpoint import fingerprint, read_checkpoint, write_checkpoint
from cosim_master.running.options import Options
from cosim_master.running.preview import preview
from cosim_master.running.realtime import rehearse
from cosim_master.running.summary import balance_warnings, findings, opening_summary, verdicts, write_scenario
from cosim_master.running.watchdog import Watchdog
from cosim_master.transport.hub import Hub


class StopRequested(Exception):
    """A unit asked to end the run before its last period."""

    def __init__(self, note: Note) -> None:
        super().__init__(note.text)
        self.note = note


class Attempt:
    """Starts the processes, drives the master, cuts checkpoints and closes the folder."""

    def __init__(
        self,
        plan: Plan,
        hosts: dict[str, str],
        folder: Path,
        known: Mapping[str, str],
        options: Options,
        listener: Listener,
    ) -> None:
        self.plan, self.hosts, self.folder, self.known = plan, hosts, folder, known
        self.options, self.listener = options, listener
        self.checkpoint = read_checkpoint(folder, known)
        self.host, self.recorder, self.log = Host(), Recorder(plan, folder), EventLog(plan, folder, listener.warning)
        self.watchdog = Watchdog(self.host, plan.limits.deadline, listener)
        self.summary = opening_summary(plan, fingerprint(known), self.recorder.index())
        self.reached: int | None = None
        """How far the series and the log are whole. None until they have been begun or restored."""
        self.tables: dict[str, dict[str, Columns]] = {}
        """Each unit's tables, once the run is complete."""
        self.last_moment = plan.duration
        """A caller that leaves its loop early lowers this."""

    def turns(self, began: float, *, may_restart: bool) -> Iterator[CallersTurn]:
        """Run, pausing whenever it is the caller's turn. However it ends, the folder is readable and says how."""
        layout.write_json(self.folder / layout.SUMMARY, self.summary)
        write_scenario(self.folder, self.plan, self.hosts)
        try:
            with self._hosts(may_restart) as hub, self.watchdog.watching(hub.warn_of_stop if hub else lambda: None):
                master = self._start(hub)
                self.summary["timing"]["setup_s"] = perf_counter() - began
                yield from self._advance(master)
        except UnitFailed as error:
            raise self._failed(HostFailed(error.failure)) from error.__cause__
        except (KeyboardInterrupt, GeneratorExit, StopRequested):
            self._close("interrupted")
            raise
        except Exception as error:
            if STOP.asked is not None:  # The signal that stops the run has also ended a part of it.
                self._close("interrupted")
                raise KeyboardInterrupt from error
            self._failed(error)
            raise
        else:
            self._close("complete" if "headline" in self.summary else "interrupted")
        finally:
            self.log.close()

    @contextlib.contextmanager
    def _hosts(self, may_restart: bool) -> Iterator[Hub | None]:
        names = [name for name in dict.fromkeys(self.hosts.values()) if name not in (MASTER, CALLER)]
        files = (name for node in self.plan.nodes.values() for name in node.files)
        hub = Hub(names, self.options.listening, self.plan.limits, self.listener, files) if names else None
        dismiss = True
        try:
            yield hub
        except HostFailed as error:
            dismiss = not (error.lost and may_restart)
            raise
        finally:
            try:
                self.host.clear()
            finally:
                if hub is not None:
                    hub.close(dismiss=dismiss)

    def _start(self, hub: Hub | None) -> Master:
        plan, hosts = self.plan, self.hosts
        if self.checkpoint is None:
            self.log.begin()
        else:
            self.log.set_state(self.checkpoint["journal"])
            self.recorder.set_state(self.checkpoint["recorder"])
        self.log.add(plan.warnings)
        if hub is not None:
            hub.gather()
            self._send_files(hub)
        if preview(plan, hosts, Dispatcher(self.host, hub, lambda _: None)):
            write_scenario(self.folder, plan, hosts)
        if any(node.pace for node in plan.nodes.values()):
            rehearse(plan, hosts, Dispatcher(self.host, hub, lambda _: None))
        # What units say while they start is in a checkpoint's log already.
        dispatcher = Dispatcher(self.host, hub, (lambda _: None) if self.checkpoint else self.log.add)
        master = Master(plan, hosts, dispatcher, self.recorder.add, self.options.max_block)
        master.start(self.checkpoint and self.checkpoint["master"])
        dispatcher.on_notes = self.log.add
        if self.checkpoint is None:
            self.recorder.begin({name: started.outputs for name, started in master.started.items()})
        self.reached = master.time
        unsaved = {name: started.cannot_save for name, started in master.started.items() if started.cannot_save}
        self.saves = bool(plan.limits.checkpoint) and CALLER not in hosts
        if self.saves and unsaved:
            text = "it cannot save its state ({}), so this run writes no checkpoints"
            self.log.add(Note("warning", name, text.format(why)) for name, why in unsaved.items())
            self.saves = False
        return master

    def _send_files(self, hub: Hub) -> None:
        dispatcher = Dispatcher(self.host, hub, lambda _: None)
        for worker in hub.remote:
            nodes = (node for name, node in self.plan.nodes.items() if self.hosts[name] == worker)
            for call in hub.mirror.file_calls(name for node in nodes for name in node.files):
                dispatcher.ask([(worker, call)])

    def _advance(self, master: Master) -> Iterator[CallersTurn]:
        plan, timing = self.plan, self.summary["timing"]
        self.listener.progress(master.time, plan.duration)
        STOP.gentle, saved, began, period = CALLER not in self.hosts, perf_counter(), perf_counter(), plan.period
        rest_collector()
        for turn in master.run():
            if turn is not None:
                yield turn
                continue
            self.reached, timing["run_s"] = min(master.time, self.last_moment), perf_counter() - began
            self.recorder.write_full_parts(self.reached)
            self.log.write_before(self.reached)
            self.listener.progress(master.time, plan.duration)
            if (stop := self.log.stop) and max(stop.time or 0, 1) <= min(plan.duration - period, master.time):
                raise StopRequested(stop)
            if master.time > self.last_moment:
                return
            due = self.saves and perf_counter() - saved > plan.limits.checkpoint
            master.holding = due or STOP.asked is not None
            if master.holding and not master.windows and master.time < plan.duration:
                if self.saves:
                    self._save(master)
                if STOP.asked is not None:
                    raise KeyboardInterrupt
                master.holding, saved = False, perf_counter()
        self._finish(master)
        timing["run_s"] = perf_counter() - began

    def _save(self, master: Master) -> None:
        began, timing = perf_counter(), self.summary["timing"]
        state = master.get_state()
        parts = {"master": state, "recorder": self.recorder.get_state(master.time), "journal": self.log.get_state()}
        try:
            write_checkpoint(self.folder, self.known, parts)
        except PermissionError as error:
            self.log.add([Note("warning", "", f"a checkpoint was skipped, since {error.filename} is in use")])
        timing["checkpoints_s"] = timing.get("checkpoints_s", 0.0) + perf_counter() - began

    def _finish(self, master: Master) -> None:
        finished = master.finish()
        master.dispatcher.ask((host, Clear()) for host in set(self.hosts.values()))
        accounts = master.balance.close({name: one.outcome.ledger for name, one in finished.items()})
        self.log.add(balance_warnings(accounts))
        self.recorder.write_all(self.plan.duration)
        write_final_states(
            self.folder, {name: one.outcome.state for name, one in finished.items() if one.outcome.state}
        )
        self.tables = {name: decode_state(one.outcome.tables) for name, one in finished.items() if one.outcome.tables}
        titles = {name: title for node in self.plan.nodes.values() for name, title in node.description.tables.items()}
        written = write_tables(self.folder, self.plan.start, self.tables) if self.options.tables else []
        limits, unknown = verdicts(finished, self.plan.written.get("report", {}).get("limits", []))
        self.log.add(unknown)
        self.summary |= findings(finished, accounts) | {
            "limits": limits,
            "tables": {name: titles[name] for name in written},
        }
        self.summary["timing"]["units_s"] = {name: one.seconds for name, one in finished.items()}

    def _failed(self, error: Exception) -> Exception:
        shown = error.explained(self.plan.start) if isinstance(error, HostFailed) else error
        self.summary["error"] = str(shown)
        with contextlib.suppress(OSError):  # A full disk may be the very cause.
            self._close("failed")
        return error

    def _close(self, status: str) -> None:
        if self.reached is not None:
            self.recorder.write_all(self.reached)
            self.log.write_before(self.reached + 1 if status != "failed" else self.plan.duration + 1)
            self.summary |= {"reached_s": self.reached / SECOND, "digest": self.recorder.digest.hex()}
        self.summary |= {"status": status, "warnings": list(self.log.warnings.values())}
        layout.write_json(self.folder / layout.SUMMARY, self.summary)
        if status == "complete":
            with contextlib.suppress(OSError):
                (self.folder / layout.CHECKPOINT).unlink()
