"""The log of the work's steps, under the logger "femkde"."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
LOG = logging.getLogger("femkde")


@contextmanager
def step(name: str) -> Iterator[None]:
    """Log the start of a block or a function at level DEBUG, and its time at level INFO."""
    LOG.debug("%s", name, extra={"begun": name})
    start = time.perf_counter()
    yield
    LOG.info("%s: %.2f s", name, time.perf_counter() - start, extra={"ended": name})


def counting(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items, and log at level DEBUG the share of them that is done."""
    for number, item in enumerate(items):
        if number:
            LOG.debug("%.0f%%", 100 * number / len(items), extra={"done": number / len(items)})
        yield item
