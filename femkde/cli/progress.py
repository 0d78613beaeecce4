"""The steps of a run, on standard error."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from femkde.base.steps import LOG

QUIET, REFRESH = 1.0, 0.2  # seconds before the line first shows, and between its updates
_LOCK = threading.Lock()


class _Line(logging.Handler):
    """One line of a terminal that names the present step."""

    width = 0  # of what stands on it

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[str] = []
        self.latest, self.done, self.start = "starting", "", time.perf_counter()
        self.stopped = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        if name := getattr(record, "begun", None):
            self.steps.append(name)
        if (name := getattr(record, "ended", None)) in self.steps:
            self.steps.remove(name)
        self.latest = self.steps[-1] if self.steps else self.latest
        self.done = f" {record.getMessage()}" if hasattr(record, "done") else ""

    def run(self) -> None:
        while not self.stopped.wait(REFRESH):
            if (seconds := time.perf_counter() - self.start) > QUIET:
                _show(f"femkde: {self.latest}{self.done}, {seconds:.0f} s"[:78])


def _show(text: str) -> None:
    with _LOCK:
        if text or _Line.width:
            print(f"\r{text.ljust(_Line.width)}\r", end="", file=sys.stderr, flush=True)
        _Line.width = len(text)


def say(text: str) -> None:
    """Print a line in place of the one that names the step."""
    _show("")
    print(text, file=sys.stderr)


@contextmanager
def showing_steps(verbose: bool) -> Iterator[None]:
    """Show each step with its time if asked, and else on a terminal the present one."""
    if not (verbose or sys.stderr.isatty()):
        yield
        return
    line, level = _Line(), LOG.level
    handler, thread = logging.StreamHandler() if verbose else line, threading.Thread(target=line.run, daemon=True)
    if verbose:
        handler.setFormatter(logging.Formatter("femkde: %(message)s"))
        line.stopped.set()
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO if verbose else logging.DEBUG)
    thread.start()
    try:
        yield
    finally:
        line.stopped.set()
        thread.join()
        _show("")
        LOG.removeHandler(handler)
        LOG.setLevel(level)
