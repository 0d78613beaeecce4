"""The log of the work's steps, under the logger "femkde"."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from femkde.base.memory import give_back_memory

Item = TypeVar("Item")
LOG = logging.getLogger("femkde")
LONG = 0.5  # seconds: such a step may have freed hundreds of megabytes, and hardly notices the time to return them


@contextmanager
def step(name: str) -> Iterator[None]:
    """Log the start of a block or a function at level DEBUG, and its time at level INFO.

    After a long one, the memory that it freed goes back to the system.
    """
    LOG.debug("%s", name, extra={"begun": name})
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    LOG.info("%s: %.2f s", name, seconds, extra={"ended": name})
    if seconds > LONG:
        give_back_memory()


def counting(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items, and log at level DEBUG the share of them that is done."""
    for number, item in enumerate(items):
        if number:
            LOG.debug("%.0f%%", 100 * number / len(items), extra={"done": number / len(items)})
        yield item
