"""Probes a SWMM file for a surrogate, with errors in the terms of ``cosim calibrate``."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from cosim import SECOND, Array, InputError
from cosim_studies.swmm_import.layout import Layout
from cosim_studies.swmm_import.probe import Record, probing
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.working_copy import WorkingCopy, scratch_folder

_OWN_INFLOWS = ("INFLOW", "DWF", "RDII", "FILE")


def accepted(file: Path, step: int) -> tuple[Layout, int]:
    """The layout of a file that SWMM accepts, and the length of its own period in ns."""
    if step % SECOND:
        raise InputError("SWMM needs a whole number of seconds", 'Give a step such as "5 min".', place="step")
    network = Network(file)
    for entry, _, named in network.files_read():
        if not named.is_file():
            place = f"line {entry.index + 1}"
            raise InputError(f"there is no file {named}", "Check the path.", place=place, file=str(file))
    with _scratch(network) as folder, probing(WorkingCopy(network), folder, 60, 60, nodes=(), links=()) as probe:
        return Layout(network), round(probe.own_seconds) * SECOND


def without_inflows(network: Network) -> WorkingCopy:
    """A copy with no rain, inflow or hot start."""
    copy = WorkingCopy(network)
    copy.options |= {"IGNORE_RAINFALL": "YES", "IGNORE_QUALITY": "YES"}
    for section in _OWN_INFLOWS:
        for entry in network.section(section):
            copy.lines[entry.index] = ""
    return copy


@contextlib.contextmanager
def recorded(
    layout: Layout,
    copy: WorkingCopy,
    step: int,
    rows: int,
    nodes: Collection[str],
    links: Collection[str],
    settings: Mapping[tuple[str, str], Array] | None = None,
) -> Iterator[tuple[Record, float]]:
    """The record of ``rows`` steps, and SWMM's processor time. ``settings`` has a series for each ``Engine.setter``."""
    with _scratch(layout.network) as folder:
        with probing(copy, folder, step // SECOND, rows * step // SECOND, nodes=nodes, links=links) as probe:
            setters = [(probe.engine.setter(*key), series) for key, series in (settings or {}).items()]
            for row in range(rows):  # One at a time, so that no routing step lies in two rows.
                for put, series in setters:
                    put(float(series[row]))
                probe.advance(1)
        yield Record(probe.output, layout), probe.processor_seconds


@contextlib.contextmanager
def _scratch(network: Network) -> Iterator[Path]:
    """The engine places its errors at the unit's key ``file``, which is no flag here."""
    try:
        with scratch_folder() as folder:
            yield Path(folder)
    except InputError as error:
        if (problem := error.problems[0]).place != "file":
            raise
        cause = problem.cause.replace(f"refuses {network.file.name}", "refuses it")
        raise InputError(cause, problem.mend, file=str(network.file)) from None
