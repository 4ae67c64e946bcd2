"""What the tests of the SWMM unit share."""

import contextlib
from pathlib import Path

from cosim.testing import Rig
from cosim_master.scenario.examples import examples
from cosim_units.external.swmm import Swmm
from cosim_units.external.swmm.working_copy import scratch_folder

VILLAGE = examples()["swmm"].with_name("village.inp")


@contextlib.contextmanager
def network(file, parameters=None, **options):
    rig = Rig(Swmm, {"file": file, **(parameters or {})}, step="5 min", **options)
    try:
        yield rig
    finally:
        rig.unit.terminate()


@contextlib.contextmanager
def started(copy):
    from cosim_units.external.swmm.engine import Engine

    with scratch_folder() as folder, contextlib.closing(Engine(copy.network, copy.write(Path(folder)))) as engine:
        engine.start(86400)
        yield engine


def changed(folder, edits, encoding="utf-8", newline=None):
    """The village, with each text replaced in turn."""
    text = VILLAGE.read_text()
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "changed.inp").write_text(text, encoding=encoding, newline=newline)
    return folder / "changed.inp"


def volume(rows):
    return rows.sum(axis=0) * 300 / 86400
