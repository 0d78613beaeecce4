"""The error and the warning that femkde gives."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_SUBJECT = ContextVar("subject", default="")
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_ALREADY_GIVEN: ContextVar[set[str] | None] = ContextVar("already_given", default=None)
_ABSENT_OPTIONS: ContextVar[frozenset[str]] = ContextVar("absent_options", default=frozenset())


class InputError(ValueError):
    """The input cannot be used. The message says what is wrong, where, and what to do."""


class OptionError(InputError, TypeError):
    """An option is mistyped, missing, or not one that the function takes. Python itself calls that a TypeError."""


class UnfitPointsError(InputError):
    """The points are too few, or lie outside the domain. One such group does not stop the others."""


class FemkdeWarning(UserWarning):
    """The result stands, but something about it should be known."""


def warn(message: str) -> None:
    """Warn, pointing at the first line on the stack that is not femkde's own."""
    noted, already_given = _NOTED.get(), _ALREADY_GIVEN.get()
    if noted is not None:
        noted.append(message)
    message = _SUBJECT.get() + message
    if already_given is not None:
        if message in already_given:
            return
        already_given.add(message)

    package = os.path.dirname(__file__) + os.sep
    own_files = (package, contextlib.__file__)  # its decorators put frames of contextlib among its own
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(own_files):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FemkdeWarning, stacklevel=level)


def group_subject(name: str) -> str:
    """Return the words that go before a message about one group."""
    return f"Group {name!r}"


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Give the block a list, to which each of its warnings is also added, without any subject."""
    noted: list[str] = []
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Give no warning twice in this block, which may repeat its work."""
    token = _ALREADY_GIVEN.set(set())
    try:
        yield
    finally:
        _ALREADY_GIVEN.reset(token)


@contextmanager
def prefixed(subject: str) -> Iterator[None]:
    """Name the subject, such as a group, in the errors and warnings of this block."""
    token = _SUBJECT.set(f"{subject}: ")
    try:
        yield
    except InputError as error:
        error.args = (f"{subject}: {error}",)
        raise
    finally:
        _SUBJECT.reset(token)


@contextmanager
def without_options(*names: str) -> Iterator[None]:
    """Within this block the user has no way to give those options, so no message may advise them."""
    token = _ABSENT_OPTIONS.set(_ABSENT_OPTIONS.get() | set(names))
    try:
        yield
    finally:
        _ABSENT_OPTIONS.reset(token)


def advice(option: str, sentence: str, otherwise: str = "") -> str:
    """Return a sentence that advises an option, or `otherwise` if the function that was called has no such option."""
    return otherwise if option in _ABSENT_OPTIONS.get() else sentence


def sentences(*parts: str) -> str:
    """Join the parts of a message, of which some may be empty."""
    return " ".join(filter(None, parts))


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module}. Install it with: pip install 'femkde[{extra}]'") from error


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in '1 point' and '1,200 points'."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def quoted_list(names: Sequence[str]) -> str:
    """Return the names as a sentence lists them: 'A', 'B' and 'C'."""
    *others, last = map(repr, names)
    return f"{', '.join(others)} and {last}" if others else last
