"""The steps of a run, on standard error."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from femkde.base.steps import LOG

QUIET, REFRESH = 1.0, 0.2  # seconds before the line first shows, and between its updates
WIDEST = 78  # letters, so that the line does not wrap on a terminal
_LOCK = threading.Lock()


class _Line(logging.Handler):
    """One line of a terminal that names the current step."""

    width = 0  # of the text that stands on it

    def __init__(self) -> None:
        super().__init__()
        self.open_steps: list[str] = []
        self.current = "starting"
        self.done = ""  # the share of the current step that is done, if it says
        self.start = time.perf_counter()
        self.stopped = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        begun, ended = getattr(record, "begun", None), getattr(record, "ended", None)
        if begun:
            self.open_steps.append(begun)
        if ended in self.open_steps:
            self.open_steps.remove(ended)
        if self.open_steps:
            self.current = self.open_steps[-1]
        self.done = f" {record.getMessage()}" if hasattr(record, "done") else ""

    def run(self) -> None:
        """Keep the line up to date until it is stopped."""
        while not self.stopped.wait(REFRESH):
            seconds = time.perf_counter() - self.start
            if seconds > QUIET:
                _show(f"femkde: {self.current}{self.done}, {seconds:.0f} s"[:WIDEST])


def _show(text: str) -> None:
    """Write over the line."""
    with _LOCK:
        if text or _Line.width:
            print(f"\r{text.ljust(_Line.width)}\r", end="", file=sys.stderr, flush=True)
        _Line.width = len(text)


def say(text: str) -> None:
    """Print a line in place of the one that names the step."""
    _show("")
    sys.stderr.write(f"{text}\n")  # in one piece, as another thread may be writing too


def showing_steps(verbose: bool) -> AbstractContextManager[None]:
    """Return a context that lists each step with its time if asked, and else on a terminal names the current one."""
    if verbose:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("femkde: %(message)s"))
        return _logging_to(handler, logging.INFO)
    return _updating_a_line() if sys.stderr.isatty() else nullcontext()


@contextmanager
def _updating_a_line() -> Iterator[None]:
    line = _Line()
    thread = threading.Thread(target=line.run, daemon=True)
    with _logging_to(line, logging.DEBUG):
        thread.start()
        try:
            yield
        finally:
            line.stopped.set()
            thread.join()
            _show("")


@contextmanager
def _logging_to(handler: logging.Handler, level: int) -> Iterator[None]:
    level_before = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(level)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level_before)
