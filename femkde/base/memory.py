"""Memory that was freed, but that the C library keeps for the thread which used it."""

from __future__ import annotations

import ctypes
import sys


def give_back_memory() -> None:
    """Return it to the system, between two steps that each need hundreds of megabytes. Only glibc needs this."""
    if sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim is not None:
            trim(ctypes.c_size_t(0))
