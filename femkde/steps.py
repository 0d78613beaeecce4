"""The log of the work's steps, under the logger "femkde"."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

LOG = logging.getLogger("femkde")


@contextmanager
def step(name: str) -> Iterator[None]:
    """Log the start of a block or a function at level DEBUG, and its time at level INFO."""
    LOG.debug("%s", name)
    start = time.perf_counter()
    yield
    LOG.info("%s: %.2f s", name, time.perf_counter() - start)
