"""Paths: checks before the work starts, and outputs that are written whole or not at all."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from femkde.errors import InputError

PathLike = str | os.PathLike[str]

_PENDING: ContextVar[ExitStack | None] = ContextVar("pending", default=None)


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


def writable(path: PathLike, suffixes: Collection[str]) -> Path:
    """The path of an output with one of the suffixes, in a folder that takes it."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {target}: unknown suffix {target.suffix!r}. Use one of {', '.join(suffixes)}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}. Create it first.")
    if os.path.isdir(target) or not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: it is a folder, or its folder is read-only. Choose another path.")
    return target


@contextmanager
def whole(target: Path) -> Iterator[Path]:
    """A path to write in place of `target`. It, and any files written beside it, move there only on success."""
    with ExitStack() as own:
        yield (_PENDING.get() or own).enter_context(_draft(target))


@contextmanager
def together() -> Iterator[None]:
    """Hold back all that is written `whole` in this block, until the last of it has succeeded."""
    with ExitStack() as pending:
        token = _PENDING.set(pending)
        try:
            yield
        finally:
            _PENDING.reset(token)


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix=".femkde-", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            yield draft
            for file in sorted(Path(folder).iterdir(), key=lambda file: file == draft):
                os.replace(file, target.with_name(file.name))
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Check the folder and the disk.") from error
