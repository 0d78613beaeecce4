"""Zip files and their kin, with limits on what they unpack to."""

from __future__ import annotations

import re
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from femkde.errors import InputError

MEGABYTE = 2**20
MAX_TABLE = 16 * 2**30  # bytes of a table, which is streamed and so needs only room on the disk
MAX_WHOLE = 2**30  # bytes of a file that is read whole, and so must fit in memory
MAX_RATIO = 200  # of the unpacked size to the packed one: no real table of points packs that well
HARMLESS_SIZE = 50 * MEGABYTE  # up to which any ratio is allowed
HIDDEN = re.compile(r"__MACOSX|(^|/)\.[^/]*$")


def check_unpacked(path: Path, size: int, limit: int) -> None:
    """Refuse a file that unpacks to `size` bytes, if that is over the limit or out of all proportion."""
    is_out_of_proportion = path.is_file() and size > max(HARMLESS_SIZE, MAX_RATIO * path.stat().st_size)
    if size > limit or is_out_of_proportion:
        raise InputError(
            f"{path} unpacks to {size // MEGABYTE:,} MB or more. The limit is {limit // MEGABYTE:,} MB, and "
            f"{MAX_RATIO} times the packed size. If the file is sound, unpack it yourself, or save it as Parquet or "
            "GeoPackage."
        )


def members(path: Path, suffixes: tuple[str, ...], limit: int) -> list[str]:
    """Return the names of the files in a zip file that have one of the suffixes.

    They are refused if they unpack to more than `limit` bytes, together with the files that share their stems, as the
    parts of a Shapefile do.
    """
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    names = [entry.filename for entry in entries if entry.filename.lower().endswith(suffixes)]
    names = [name for name in names if not HIDDEN.search(name)]
    stems = {PurePosixPath(name).stem for name in names}
    size = sum(entry.file_size for entry in entries if PurePosixPath(entry.filename).stem in stems)
    check_unpacked(path, size, limit)
    return names


def unpack(path: Path, member: str, target: Path) -> Path:
    """Copy a member to the target, a block at a time. No more than its stated size is read."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy, MEGABYTE)
    return target
