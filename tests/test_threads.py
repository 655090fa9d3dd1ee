import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest

from sphscan.threads import end_pauses_on, map_in_threads, pause, work_and_deliver


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_results_are_delivered_in_order_one_at_a_time_and_do_not_pile_up(threads):
    pauses = np.random.default_rng(threads).exponential(2e-4, (2, 500))
    begun, delivered = [], []

    def work(item):
        begun.append(item)
        time.sleep(pauses[0, item])
        return item

    def deliver(item):
        assert item == len(delivered) > len(begun) - threads - 4
        time.sleep(pauses[1, item])
        delivered.append(item)

    work_and_deliver(work, deliver, range(500), threads)
    assert delivered == list(range(500))


def test_maps_that_feed_each_other_share_their_threads_and_leave_none():
    workers, n_before = set(), threading.active_count()

    def work(item):
        workers.add(threading.current_thread())
        time.sleep(1e-3)
        return item + 1

    assert list(map_in_threads(work, map_in_threads(work, range(50), 2), 2)) == list(range(2, 52))
    assert len(workers) == 2 and threading.active_count() == n_before
    with pytest.raises(ZeroDivisionError):
        list(map_in_threads(lambda item: 1 / (item - 9), map_in_threads(work, range(50), 2), 2))


def test_a_failed_delivery_is_raised_and_is_the_last():
    delivered = []

    def deliver(item):
        if item == 5:
            raise OSError("the disk is full")
        delivered.append(item)

    with pytest.raises(OSError, match="full"):
        work_and_deliver(int, deliver, range(100), 3)
    assert delivered == list(range(5))


def test_a_pause_ends_when_its_thread_is_cancelled():
    cancelled = threading.Event()
    with ThreadPoolExecutor(1, initializer=end_pauses_on, initargs=[cancelled]) as pool:
        pool.submit(pause, 0).result()
        paused = pool.submit(pause, 30)
        cancelled.set()
        with pytest.raises(CancelledError):
            paused.result()
