"""What the tests of the series reader share."""

import datetime

import numpy as np

from cosim import HOUR
from cosim.loading import load_parameters
from cosim.series import RainOptions
from cosim.testing import Rig
from cosim_studies.inspection.series import inspect_series
from cosim_units.sources.water_series import WaterSeriesSource
from support import ROOT

FILES = ROOT / "tests" / "fixtures" / "data-files"
MAY_13 = datetime.datetime(2023, 5, 13)


def options(file, **written):
    return load_parameters(RainOptions, written | {"file": file})


def inspected(file, **written):
    return inspect_series(options(file, **written)).summary


def watered(file, duration="6 h", **written):
    """The mean water of a run from 13 May 2023, and the run's warnings."""
    rig = Rig(WaterSeriesSource, written | {"file": file}, step=duration, duration=duration, start=MAY_13)
    return rig.unit.components.water(rig.advance(1)["out"][0]), " ".join(note.text for note in rig.context.notes)


def depth_between(rain, *moments):
    edges = np.array(moments, "datetime64[ns]").astype(np.int64)
    return (rain.curve.means(edges) * np.diff(edges) / HOUR).tolist()


def rows(header, *columns, minutes=60, time="{:%Y-%m-%d %H:%M}"):
    """A table from 13 May 2023. With ``time=None`` it has only the given columns."""
    lines = []
    for k, cells in enumerate(zip(*columns, strict=True)):
        stamp = [time.format(MAY_13 + datetime.timedelta(minutes=minutes * k))] if time else []
        lines.append(",".join([*stamp, *map(str, cells)]) + "\n")
    return header + "\n" * bool(header) + "".join(lines)
