"""Zip files and their kin, with limits on what they unpack to."""

from __future__ import annotations

import re
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from femkde.errors import InputError

MAX_TABLE, MAX_WHOLE = 16 * 2**30, 2**30  # bytes: of a table, which is streamed, and of what is read whole
MAX_RATIO, SMALL = 200, 50 * 2**20  # no table of points packs that well, though a small file may
HIDDEN = re.compile(r"__MACOSX|(^|/)\.[^/]*$")


def check_unpacked(path: Path, size: int, limit: int) -> None:
    """Refuse a file that unpacks to that many bytes, if they are too many."""
    if size > limit or (path.is_file() and size > max(SMALL, MAX_RATIO * path.stat().st_size)):
        raise InputError(
            f"{path} unpacks to {size >> 20:,} MB or more. The limit is {limit >> 20:,} MB, and {MAX_RATIO} times the "
            "packed size. If the file is sound, unpack it yourself, or save it as Parquet or GeoPackage."
        )


def members(path: Path, suffixes: tuple[str, ...], limit: int) -> list[str]:
    """The names of the files with those suffixes. If there are any, all that belongs to them must be in limit."""
    with zipfile.ZipFile(path) as archive:
        found = [
            m for m in archive.infolist() if m.filename.lower().endswith(suffixes) and not HIDDEN.search(m.filename)
        ]
        stems = {PurePosixPath(m.filename).stem for m in found}
        check_unpacked(
            path, sum(m.file_size for m in archive.infolist() if PurePosixPath(m.filename).stem in stems), limit
        )
    return [member.filename for member in found]


def unpack(path: Path, member: str, target: Path) -> Path:
    """Copy a member to the target, a block at a time. No more than its stated size is read."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy, 2**20)
    return target
