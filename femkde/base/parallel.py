"""Work on several cores. Threads suffice: NumPy, GEOS and SuperLU release the interpreter's lock."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from contextvars import copy_context
from itertools import chain, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKER = "femkde-worker"  # work that is already on such a thread stays there
MAX_THREADS = 4  # each holds a chunk in memory, and more of them mostly wait for the interpreter


def ordered_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on threads, in order, reading only a few items ahead."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, MAX_THREADS)
    rest = iter(items)
    first = list(islice(rest, 2))
    if threads == 1 or len(first) < 2 or threading.current_thread().name.startswith(WORKER):
        yield from map(work, chain(first, rest))
        return
    pool = ThreadPoolExecutor(threads, WORKER)
    pending: deque[Future[Result]] = deque()
    try:
        for item in chain(first, rest):
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start the work on a thread of its own. The block gets a function that waits for its result."""
    with ThreadPoolExecutor(1, WORKER if threading.current_thread().name.startswith(WORKER) else "femkde") as pool:
        yield pool.submit(copy_context().run, work).result


class _OneBlasThread(ContextDecorator):
    """While any such block runs, BLAS has one thread. Its others would only spin against ours, and halve the speed."""

    def __init__(self) -> None:
        self._lock, self._blocks = threading.Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._libraries = self._libraries or ThreadpoolController()
            if not self._blocks:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
