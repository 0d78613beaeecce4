"""The error and the warning that femkde gives."""

from __future__ import annotations

import importlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_SUBJECT = ContextVar("subject", default="")


class InputError(ValueError):
    """The input cannot be used. The message says what is wrong, where, and what to do."""


class FemkdeWarning(UserWarning):
    """The result stands, but something about it should be known."""


def warn(message: str) -> None:
    """Warn, pointing at the first line on the stack that is not femkde's own."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(_SUBJECT.get() + message, FemkdeWarning, stacklevel=level)


@contextmanager
def prefixed(subject: str) -> Iterator[None]:
    """Name the subject, such as a group, in the errors and warnings of this block."""
    token = _SUBJECT.set(f"{subject}: ")
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
    finally:
        _SUBJECT.reset(token)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module}. Install it with: pip install 'femkde[{extra}]'") from error


def counted(number: int, noun: str) -> str:
    """'1 point', '1,200 points'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
