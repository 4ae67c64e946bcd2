"""The stored series: for each interval and timing, a folder of closed Parquet parts."""

import datetime
import hashlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cosim import Array
from cosim_master.results import folder as layout

TIME = "time"


def part_path(folder: Path, table: str, number: int) -> Path:
    return folder / layout.SERIES / table / f"part-{number:06d}.parquet"


def part_paths(folder: Path, table: str) -> list[Path]:
    return sorted((folder / layout.SERIES / table).glob(f"part-{'[0-9]' * 6}.parquet"))


def write_part(
    path: Path, start: datetime.datetime, times: Any, columns: Mapping[str, Array], units: Iterable[str]
) -> None:
    """``times`` are nanoseconds since ``start``. A start with a zone is stored in UTC."""
    naive = start.astimezone(datetime.UTC).replace(tzinfo=None) if start.tzinfo else start
    stamps = times + np.datetime64(naive, "ns").astype(np.int64)
    fields = [pa.field(TIME, pa.timestamp("ns", "UTC" if start.tzinfo else None), nullable=False)]
    fields += [pa.field(name, pa.float64(), False, {"unit": unit}) for name, unit in zip(columns, units, strict=True)]
    # From buffers, because pa.array would import pandas.
    arrays = [
        pa.Array.from_buffers(field.type, len(values), [None, pa.py_buffer(values)])
        for field, values in zip(fields, (stamps, *columns.values()), strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    with layout.replacing(path) as scratch:
        table = pa.Table.from_arrays(arrays, schema=pa.schema(fields))
        pq.write_table(table, scratch, compression="snappy", use_dictionary=False, write_statistics=False)


def count_rows(path: Path) -> int:
    return int(pq.read_metadata(path).num_rows)


def read_part(path: Path, names: Collection[str] | None = None) -> dict[str, Any]:
    """The named columns, or all, with ``time`` as datetime64."""
    with pq.ParquetFile(path) as file:
        table = file.read(None if names is None else [TIME, *names], use_threads=False)
    columns = {}
    for name in table.column_names if names is None else [TIME, *names]:
        chunk = table.column(name).combine_chunks()
        columns[name] = np.frombuffer(chunk.buffers()[1], "datetime64[ns]" if name == TIME else np.float64, len(chunk))
    return columns


class Digest:
    """SHA-256 over each signal's name and the SHA-256 of its values, in name order, however they came in parts."""

    def __init__(self, names: Iterable[str]) -> None:
        self._hashes = {name: hashlib.sha256() for name in sorted(names)}

    def add(self, columns: Mapping[str, Array]) -> None:
        for name, values in columns.items():
            if name in self._hashes:
                self._hashes[name].update(values.astype("<f8", copy=False).data)

    def hex(self) -> str:
        return hashlib.sha256(
            b"".join(name.encode() + b"\0" + own.digest() for name, own in self._hashes.items())
        ).hexdigest()
