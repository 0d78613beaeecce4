"""The steps of a run, on standard error."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from femkde.steps import LOG


@contextmanager
def showing_steps(verbose: bool) -> Iterator[None]:
    """Show each step with its time, if asked."""
    handler, level = logging.StreamHandler(), LOG.level
    handler.setFormatter(logging.Formatter("femkde: %(message)s"))
    if verbose:
        LOG.addHandler(handler)
        LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
