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
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

WORKER = "femkde-worker"  # the name of a pool's threads; work that is already on one starts no further pool
MAX_THREADS = 4  # each holds a chunk in memory, and more of them mostly wait for the interpreter
READ_AHEAD = 2  # items for each thread, so that none waits while the oldest result is being used


class Lock:
    """A lock for an object that may be pickled, as Dask does to send it to a worker. Each copy has its own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type[Lock], tuple[()]]:
        return Lock, ()


def ordered_map(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Yield the result of `work` on each item in order, as `map` does, but on threads and a few items ahead."""
    threads = min(_usable_cores(), MAX_THREADS)
    rest = iter(items)
    first_two = list(islice(rest, 2))
    items = chain(first_two, rest)
    if threads == 1 or len(first_two) < 2 or _on_a_worker():
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads, WORKER)
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > READ_AHEAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], Outcome]) -> Iterator[Callable[[], Outcome]]:
    """Start the work on a thread of its own. The block gets a function that waits for its result."""
    name = WORKER if _on_a_worker() else "femkde"
    with ThreadPoolExecutor(1, name) as pool:
        yield pool.submit(copy_context().run, work).result


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_a_worker() -> bool:
    return threading.current_thread().name.startswith(WORKER)


class _OneBlasThread(ContextDecorator):
    """While any such block runs, BLAS has one thread. Its others would only spin against ours, and halve the speed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._controller: ThreadpoolController | None = None  # made on first use, once the libraries are loaded

    def __enter__(self) -> None:
        with self._lock:
            if self._controller is None:
                self._controller = ThreadpoolController()
            if not self._open_blocks:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._open_blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
