"""An FMU's zip file, opened within limits."""

import contextlib
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from cosim import InputError
from cosim.errors import suggest

LARGEST_UNPACKED = 2 * 2**30
LARGEST_DESCRIPTION = 256 * 2**20
MOST_ENTRIES = 50_000
DESCRIPTION = "modelDescription.xml"


@contextlib.contextmanager
def opened(file: Path, inside: str | None = None) -> Iterator[zipfile.ZipFile]:
    """The FMU at ``file``, or the one ``inside`` it. Whatever is wrong with the archive raises ``InputError``."""
    try:
        with contextlib.ExitStack() as stack:
            archive = _checked(stack.enter_context(zipfile.ZipFile(file)), file.name)
            if inside is not None:
                if inside not in archive.namelist():
                    mend = suggest(inside, archive.namelist())
                    raise InputError(f"{file.name} holds no '{inside}'", mend, place="inside")
                archive = _checked(stack.enter_context(zipfile.ZipFile(io.BytesIO(archive.read(inside)))), inside)
            if DESCRIPTION not in archive.namelist():
                mend = "An FMU has that file at its top. Export it again, or zip the folder's content, not the folder."
                raise InputError(f"{inside or file.name} has no {DESCRIPTION}", mend, place="file")
            if archive.getinfo(DESCRIPTION).file_size > LARGEST_DESCRIPTION:
                cause = f"the {DESCRIPTION} of {inside or file.name} is larger than the limit of 256 MB"
                raise InputError(cause, "Export it without its internal variables.", place="file")
            yield archive
    # RuntimeError is how zipfile refuses encryption and unknown compression.
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as error:
        cause = f"{inside or file.name} cannot be unpacked: {error}"
        raise InputError(cause, "An FMU is a zip archive. Copy or export it again.", place="file") from error


def unpack(file: Path, inside: str | None, folder: Path) -> None:
    """Programs among the resources stay executable."""
    with opened(file, inside) as archive:
        for entry in archive.infolist():
            path = Path(archive.extract(entry, folder))
            if entry.external_attr >> 16 & 0o111:
                path.chmod(path.stat().st_mode | 0o100)


def _checked(archive: zipfile.ZipFile, name: str) -> zipfile.ZipFile:
    entries = archive.infolist()
    for entry in entries:  # Some Windows tools write backslashes.
        entry.filename = entry.filename.replace("\\", "/")
    archive.NameToInfo = {entry.filename: entry for entry in entries}
    # zipfile never gives more bytes than an entry declares, so the declared sizes can be trusted.
    size = sum(entry.file_size for entry in entries)
    if size > LARGEST_UNPACKED or len(entries) > MOST_ENTRIES:
        cause = f"{name} unpacks to {size / 2**20:,.0f} MB in {len(entries):,} files"
        raise InputError(cause, f"The limits are 2,048 MB and {MOST_ENTRIES:,} files. Leave data out.", place="file")
    for entry in entries:
        path = PurePosixPath(entry.filename)
        if path.is_absolute() or ".." in path.parts or ":" in entry.filename:
            cause = f"{name} has the entry {entry.filename!r:.80}, which points outside it"
            raise InputError(cause, "Export it again from a tool that you trust.", place="file")
    return archive
