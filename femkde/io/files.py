"""Paths: checks before the work starts, and outputs that are written whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from femkde.base.aliases import PathLike
from femkde.errors import InputError

SIDECARS = (".ovr", ".aux.xml", ".aux", ".msk", "-wal", "-shm")  # what GIS programs keep beside a file, of its content
# The files that share a Shapefile's stem: its own parts, and the indexes and metadata that GIS programs add.
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
SHAPEFILE_EXTRAS = (".qpj", ".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".idm", ".ind", ".shp.xml")
GRIDS_WITH_PRJ = (".asc", ".ASC", ".bil", ".flt")  # rasters that keep their system in a .prj, as a Shapefile does
PARSED_SIGNS = ";!?#"  # which GDAL's wrappers take for parts of a URL
CAUSE_LENGTH = 200  # characters of a library's own message that an error repeats, as some quote the whole file


class Draft(NamedTuple):
    """An output that is first written in a `scratch` folder, and later moved to its `target`."""

    target: Path
    scratch: Path

    @property
    def path(self) -> Path:
        """The file to write. It has a folder to itself, so that all its companions can be found."""
        return self.scratch / "new" / self.target.name


class Pending(NamedTuple):
    """The finished `drafts` of a block that writes `together`, and the `cleanup` that removes their folders."""

    drafts: list[Draft]
    cleanup: ExitStack


_PENDING: ContextVar[Pending | None] = ContextVar("pending", default=None)


def existing(path: PathLike, folder_allowed: bool = False) -> Path:
    """Return the path of an input, or refuse it if it cannot be read."""
    path = Path(path).expanduser()
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check its name and the current folder.")
    if path.is_dir() and not folder_allowed:
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not os.access(path, os.R_OK):
        raise InputError(f"Cannot read {path}. Check its permissions.")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Save it again.")
    return path


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn the many ways in which libraries fail on a damaged file into one error."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        cause = first_line[:CAUSE_LENGTH] or type(error).__name__
        raise InputError(f"Cannot read {path} as {kind} ({cause}). Check the file, or save it again.") from error


@contextmanager
def plain_name(path: Path) -> Iterator[str]:
    """Give an absolute name for the file, with its companions beside it, that has none of the `PARSED_SIGNS`."""
    name = os.path.abspath(path)
    if not any(sign in name for sign in PARSED_SIGNS):
        yield name
        return
    link_or_copy = os.symlink if os.name == "posix" else shutil.copy
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.name.startswith(path.stem + ".") and file.is_file():
                ending = file.name.removeprefix(path.stem)
                link_or_copy(file.resolve(), f"{folder}/input{ending}")
        yield f"{folder}/input{path.suffix}"


def writable(path: PathLike, suffixes: Collection[str]) -> Path:
    """Return the path of an output, or refuse it unless it has one of the suffixes and its folder takes it."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {target}: unknown suffix {target.suffix!r}. Use one of {', '.join(suffixes)}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}. Create it first.")
    if os.path.isdir(target) or not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: it is a folder, or its folder is read-only. Choose another path.")
    check_sidecars(target)
    return target


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Give a path to write in place of `target`. It, and any files written beside it, move there only on success."""
    with together() as pending, _writing(target):
        # Beside the target it is on the same file system, where a move cannot be left half done.
        scratch = pending.cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".femkde-", dir=target.parent))
        draft = Draft(target, Path(scratch).absolute())
        draft.path.parent.mkdir()
        yield draft.path
        pending.drafts.append(draft)


@contextmanager
def together() -> Iterator[Pending]:
    """Hold back all that is written `atomic` in this block, until the last of it has succeeded."""
    outer = _PENDING.get()
    if outer is not None:
        yield outer
        return
    with ExitStack() as cleanup:
        pending = Pending([], cleanup)
        token = _PENDING.set(pending)
        try:
            yield pending
        finally:
            _PENDING.reset(token)
        with ExitStack() as undo:
            for draft in pending.drafts:
                _move_into_place(draft, undo)
            undo.pop_all()  # all have moved, so nothing is undone


def _move_into_place(draft: Draft, undo: ExitStack) -> None:
    """Put a draft and the files beside it in place. What they outdate is set aside, for `undo` to put back."""
    target = draft.target
    # The main file comes last, so that no program sees it without its companions.
    new_files = sorted(draft.path.parent.iterdir(), key=lambda file: file == draft.path)
    old_names = [*_outdated(target), *(file.name for file in new_files)]
    with _writing(target):
        for number, name in enumerate(old_names):
            old = target.with_name(name)
            if old.is_file():
                aside = draft.scratch / str(number)
                os.replace(old, aside)
                undo.callback(os.rename, aside, old)
        for file in new_files:
            destination = target.with_name(file.name)
            os.replace(file, destination)
            undo.callback(os.remove, destination)


def check_sidecars(target: Path) -> None:
    """Refuse a Shapefile whose .prj would replace that of a grid with the same name, such as population.asc."""
    if target.suffix.lower() == ".shp" and target.with_suffix(".prj").exists():
        for grid in map(target.with_suffix, GRIDS_WITH_PRJ):
            if grid.exists():
                raise InputError(f"Cannot write {target}: it would replace the .prj of {grid}. Choose another name.")


def _outdated(target: Path) -> list[str]:
    """Name the files that may lie beside an output, and would describe its old content."""
    suffix = target.suffix.lower()
    if suffix == ".shp":
        endings = SHAPEFILE_PARTS + SHAPEFILE_EXTRAS
        return [target.stem + spelling for ending in endings for spelling in (ending, ending.upper())]
    if suffix in (".tif", ".tiff", ".gpkg"):
        return [target.name + ending for ending in SIDECARS]
    return []


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Check the folder and the disk.") from error
