"""Paths: checks before the work starts, and outputs that are written whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from femkde.base.aliases import PathLike
from femkde.errors import InputError

SIDECARS = (".ovr", ".aux.xml", ".aux", ".msk", "-wal", "-shm")  # what GIS programs keep beside a file, of its content
# The files that share a Shapefile's stem: its own parts, and the indexes and metadata that GIS programs add.
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
SHAPEFILE_EXTRAS = (".qpj", ".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".idm", ".ind", ".shp.xml")

_PENDING: ContextVar[tuple[ExitStack, list[tuple[Path, Path]]] | None] = ContextVar("pending", default=None)


def existing(path: PathLike, folder_allowed: bool = False) -> Path:
    """The path of an input that can be read."""
    found = Path(path).expanduser()
    if not os.path.exists(found):
        raise InputError(f"There is no file {found}. Check its name and the current folder.")
    if found.is_dir() and not folder_allowed:
        raise InputError(f"{found} is a folder. Name a file in it.")
    if not os.access(found, os.R_OK):
        raise InputError(f"Cannot read {found}. Check its permissions.")
    if found.is_file() and not found.stat().st_size:
        raise InputError(f"{found} is empty. Save it again.")
    return found


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn the many ways in which libraries fail on a damaged file into one error."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"Cannot read {path} as {kind} ({cause}). Check the file, or save it again.") from error


@contextmanager
def plain_name(path: Path) -> Iterator[str]:
    """An absolute name for the file, with its companions beside it, that holds no sign which GDAL's wrappers parse."""
    name = os.path.abspath(path)
    if not set(name) & set(";!?#"):
        yield name
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.name.startswith(path.stem + ".") and file.is_file():
                (os.symlink if os.name == "posix" else shutil.copy)(
                    file.resolve(), f"{folder}/input{file.name[len(path.stem) :]}"
                )
        yield f"{folder}/input{path.suffix}"


def writable(path: PathLike, suffixes: Collection[str]) -> Path:
    """The path of an output with one of the suffixes, in a folder that takes it."""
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
    """A path to write in place of `target`. It, and any files written beside it, move there only on success."""
    with together() as (folders, drafts), _writing(target):
        folder = folders.enter_context(tempfile.TemporaryDirectory(prefix=".femkde-", dir=target.parent))
        draft = Path(folder, "new", target.name).absolute()
        draft.parent.mkdir()
        yield draft
        drafts.append((draft, target))


@contextmanager
def together() -> Iterator[tuple[ExitStack, list[tuple[Path, Path]]]]:
    """Hold back all that is written `atomic` in this block, until the last of it has succeeded."""
    if (pending := _PENDING.get()) is not None:
        yield pending
        return
    with ExitStack() as folders:
        drafts: list[tuple[Path, Path]] = []
        token = _PENDING.set((folders, drafts))
        try:
            yield folders, drafts
        finally:
            _PENDING.reset(token)
        with ExitStack() as undo:
            for draft, target in drafts:
                _move(draft, target, undo)
            undo.pop_all()


def _move(draft: Path, target: Path, undo: ExitStack) -> None:
    """Put a draft and the files beside it in place. What they outdate is set aside, for `undo` to put back."""
    files = sorted(draft.parent.iterdir(), key=lambda file: file == draft)
    with _writing(target):
        for number, name in enumerate([*_outdated(target), *(file.name for file in files)]):
            if (old := target.with_name(name)).is_file():
                os.replace(old, aside := draft.parents[1] / str(number))
                undo.callback(os.rename, aside, old)
        for file in files:
            os.replace(file, new := target.with_name(file.name))
            undo.callback(os.remove, new)


def check_sidecars(target: Path) -> None:
    """Refuse a Shapefile whose .prj would replace that of a grid with the same name, such as population.asc."""
    if target.suffix.lower() == ".shp" and target.with_suffix(".prj").exists():
        for grid in (target.with_suffix(suffix) for suffix in (".asc", ".ASC", ".bil", ".flt")):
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
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Check the folder and the disk.") from error
