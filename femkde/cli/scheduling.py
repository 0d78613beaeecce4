"""The Dask scheduler that --scheduler names."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from femkde.errors import InputError, require

LOCAL = ("threads", "processes", "synchronous")
CONNECT_SECONDS = 10


def scheduled(scheduler: str | None) -> AbstractContextManager[Any]:
    """Return a context within which Dask uses that scheduler, if one is named."""
    if scheduler is None:
        return nullcontext()
    dask = require("dask", "dask", "--scheduler")
    if scheduler in LOCAL:
        return dask.config.set(scheduler=scheduler)
    distributed = require("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Give its address, as tcp://host:8786, or 'processes'."
        ) from error
