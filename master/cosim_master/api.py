"""``run`` and ``check``: what the commands do, from Python."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim import InputError
from cosim_master.engine.listener import Listener
from cosim_master.plan.placement import Workers
from cosim_master.results.reader import Results
from cosim_master.running.options import Options, Overrun
from cosim_master.running.run import Run
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.transport.router import Listening


def run(
    scenario: ScenarioSource,
    out: str | Path | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    duration: str | None = None,
    seed: int | None = None,
    workers: Workers = None,
    max_block: int | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    realtime: float | None = None,
    overrun: Overrun = "catch-up",
    listen: str | None = None,
    remote: Sequence[str] = (),
    keys: str | Path | None = None,
    listener: Listener | None = None,
) -> Results:
    """Run a scenario: a file, an example's name, or a dict shaped like the file.

    The keywords are the options of ``cosim run``, and ``set`` maps ``"unit.key"`` to a value. Without ``out``, the
    results live in a temporary folder for as long as the returned object does. Raises ``InputError`` for bad input
    and ``RunError`` for a run that fails::

        results = run("town", set={"tank.volume": "3000 m3"}, duration="60 d")
        results.criteria["overflow"]["V_ovf"]
    """
    options = Options(
        workers=workers,
        max_block=max_block,
        force=force,
        resume=resume,
        report=report,
        listening=_listening(listen, remote, keys),
        realtime=realtime,
        overrun=overrun,
    )
    planned = Run(scenario, settings_for(set, duration, seed), options, listener or Listener())
    folder = Folder(out)
    for _ in planned.turns(folder.path):
        pass
    return folder.results()


def check(scenario: ScenarioSource, *, set: Mapping[str, Any] | None = None, duration: str | None = None) -> list[str]:
    """Check a scenario without running it. Raises ``InputError`` with every problem; returns the warnings."""
    plan = make_plan(scenario, settings_for(set, duration, None))
    return [f"{note.unit}: {note.text}" for note in plan.warnings]


def settings_for(settings: Mapping[str, Any] | None, duration: str | None, seed: int | None) -> dict[str, Any]:
    shorthands = {"run.duration": duration, "run.seed": seed}
    return dict(settings or {}) | {key: value for key, value in shorthands.items() if value is not None}


def _listening(listen: str | None, remote: Sequence[str], keys: str | Path | None) -> Listening | None:
    if listen is None and not remote and keys is None:
        return None
    if listen is None or not remote:
        raise InputError("remote workers need an address and their names", "Give both --listen and --remote.")
    return Listening(listen, tuple(dict.fromkeys(remote)), None if keys is None else Path(keys))


class Folder:
    """The user's folder, or a temporary one that lasts as long as this object or its results."""

    def __init__(self, out: str | Path | None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cosim-") if out is None else out).absolute()
        if out is None:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def results(self) -> Results:
        results = Results(self.path)
        weakref.finalize(results, id, self)  # Holds on to this object until the results are gone.
        return results
