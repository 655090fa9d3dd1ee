"""Threads for kernels that release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


_own = threading.local()


def end_pauses_on(cancelled: threading.Event) -> None:
    """Makes `cancelled` end this thread's waits. Only the main thread gets Ctrl-C, and joins the others."""
    _own.cancelled = cancelled


def pause(seconds: float) -> None:
    if getattr(_own, "cancelled", threading.Event()).wait(seconds):
        raise CancelledError


def stop_if_cancelled() -> None:
    if hasattr(_own, "cancelled") and _own.cancelled.is_set():
        raise CancelledError


def wait_on(condition: threading.Condition) -> None:
    """Waits briefly on a condition, so that a cancelled thread can end. The caller holds it, and loops."""
    condition.wait(0.1)
    stop_if_cancelled()


def available_threads() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def divide(start: int, end: int, count: int) -> list[tuple[int, int]]:
    """A range split into `count` parts, as equal as possible."""
    return list(pairwise(start + (end - start) * index // count for index in range(count + 1)))


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """Like `map`, in order, with few results held at a time however many items there are.

    Maps that one thread runs at the same time, as when one feeds another, share their `threads`.
    """
    if threads <= 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with _shared_pool(threads) as pool:
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait([future for future in pending if not future.cancel()])


@contextmanager
def _shared_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """This thread's pool of that size, which ends when its last user does."""
    users: list[tuple[int, ThreadPoolExecutor]] = vars(_own).setdefault("pools", [])
    pool = dict(users).get(threads) or ThreadPoolExecutor(threads)
    users.append((threads, pool))
    try:
        yield pool
    finally:
        users.remove((threads, pool))
        if (threads, pool) not in users:
            pool.shutdown()


def work_and_deliver(
    work: Callable[[Item], Result], deliver: Callable[[Result], None], items: Iterable[Item], threads: int
) -> None:
    """Delivers each item's result, in order and one at a time, on the same `threads` that do the work."""
    ready: dict[int, Result] = {}
    turn = threading.Lock()
    next_place = 0

    def task(numbered: tuple[int, Item]) -> None:
        nonlocal next_place
        ready[numbered[0]] = work(numbered[1])
        # No thread waits for its turn: the one that has it looks again after giving it up.
        while next_place in ready and turn.acquire(blocking=False):
            try:
                if next_place in ready:
                    deliver(ready.pop(next_place))
                    next_place += 1
            finally:
                turn.release()

    deque(map_in_threads(task, enumerate(items), threads), maxlen=0)
