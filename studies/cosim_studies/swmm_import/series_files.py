"""Reads SWMM's time series, in its input file or in files of their own, and its rain files."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim import Array, InputError
from cosim.errors import listing, suggest
from cosim_units.external.swmm.files import is_there, read_text
from cosim_units.external.swmm.network import Entry, Network
from cosim_units.external.swmm.words import EPOCH, date_seconds, is_date, number, time_seconds

_AGENCY = re.compile(r"(?:^|[ ,\d])(?:HPCP|QPCP|QGAG)|^COOP:|^\w{7}\d{7,8}(?:123|159)[-\d ].{160}", re.MULTILINE)
"""The element codes of the NCDC's formats, and the long fixed records of Environment Canada's."""


class MissingFile(InputError):
    """A file that the input file names is not there."""

    def __init__(self, path: Path, file: str, line: int) -> None:
        super().__init__(f"{path} does not exist", "Put the file there.", place=f"line {line}", file=file)
        self.path = path


def file_of(network: Network, entry: Entry) -> Path:
    """The file that this line names."""
    path = [path for line, _, path in network.files_read() if line == entry][0]  # noqa: RUF015
    if not is_there(path):
        raise MissingFile(path, network.file.name, entry.index + 1)
    return path


def read_time_series(network: Network, name: str, start: float) -> tuple[Array, Array]:
    """Seconds since 1970, and values. A time counts from the last date before it, or else from ``start``."""
    key = name.upper()
    entries = [entry for entry in network.section("TIMESERIES") if entry.word(0) == key]
    if not entries:
        raise InputError(f"there is no time series '{name}'", suggest(name, dict.fromkeys(network.names("TIMESERIES"))))
    file, lines = network.file, ((entry.index + 1, entry.words[1:]) for entry in entries)
    if external := [entry for entry in entries if entry.word(1) == "FILE"]:
        file = file_of(network, external[-1])
        lines = ((line, words[:3]) for line, words in _lines(read_text(file)[0]))
    times: list[float] = []
    values, line = [], 0
    try:
        for line, words in lines:  # noqa: B007
            while words:
                if is_date(words[0]):
                    start, words = date_seconds(words[0]), words[1:]
                if len(words) < 2:
                    raise InputError("a time has no value", "Write an optional date, a time and a value.")
                times.append(start + time_seconds(words[0]))
                values.append(number(words[1]))
                words = words[2:]
                if len(times) > 1 and times[-1] <= times[-2]:
                    raise InputError(f"the time series {name} does not move on in time", "Put its values in order.")
    except InputError as error:
        raise InputError(
            error.problems[0].cause, error.problems[0].mend, place=f"line {line}", file=file.name
        ) from None
    if not times:
        raise InputError(f"has no values for the time series {name}", "Check the file.", file=file.name)
    return np.array(times), np.array(values)


def read_station(file: Path, station: str, since: float) -> tuple[Array, Array, list[str]]:
    """Seconds since 1970, values and notes, from lines of station, year, month, day, hour, minute and value."""
    text, _ = read_text(file)
    times: list[float] = []
    stations: dict[str, None] = {}
    values, unread, key = [], [], station.upper()
    for line, words in _lines(text):
        try:
            year, month, day, hour, minute = map(int, words[1:6])
            time = (datetime.datetime(year, month, day) - EPOCH).total_seconds() + 3600 * hour + 60 * minute
            value = number(words[6])
        except (ValueError, OverflowError, IndexError, InputError):
            unread += [str(line)] * (words[0].upper() == key)
            continue
        stations[words[0]] = None
        if words[0].upper() == key and time >= since:
            if times and time <= times[-1]:
                raise InputError("is out of order", "Sort the lines by time.", place=f"line {line}", file=file.name)
            times.append(time)
            values.append(value)
    mend = "Save the rain as lines of station, year, month, day, hour, minute and value, with spaces between."
    if key not in map(str.upper, stations) and _AGENCY.search(text[:4000]):
        cause = "is in a format of the NCDC or of Environment Canada, which the import does not read"
        raise InputError(cause, mend, file=file.name)
    if not stations:
        raise InputError("is not a rain file that SWMM reads", mend, file=file.name)
    if key not in map(str.upper, stations):
        raise InputError(f"has no station '{station}'", suggest(station, stations), file=file.name)
    notes = [f"Lines of {file.name} that cannot be read are left out ({listing(unread)})."] if unread else []
    return np.array(times), np.array(values), notes


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, content in enumerate(text.splitlines(), start=1):
        if words := content.partition(";")[0].split():
            yield line, words
