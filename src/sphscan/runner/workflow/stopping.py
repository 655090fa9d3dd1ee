"""Makes a signal stop the workflow and its jobs.

Snakemake takes SIGTERM for itself, and then lets running jobs finish, which can take hours. On an interrupt
it cancels a cluster's jobs, but waits for the local ones.
"""

import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil

from sphscan.errors import Stopped

_STOPS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
# Carries a stop to the main thread. Snakemake leaves this one alone.
_RELAY = signal.SIGUSR1
_SECONDS_BETWEEN_TRIES = 0.3
# After cancelling a cluster's jobs, Snakemake can sleep for minutes.
_SECONDS_TO_CLEAN_UP = 20


@contextmanager
def stopped_by_signals() -> Iterator[None]:
    """Interrupts the work within, and ends this process's jobs, until it has ended. Raises `Stopped`."""
    received: list[tuple[int, float]] = []  # The signal, and when it came.
    ended = threading.Event()
    heeded = [number for number in (*_STOPS, _RELAY) if signal.getsignal(number) != signal.SIG_IGN]
    listener, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        while (byte := listener.recv(1)) and byte[0] not in heeded:
            pass
        if byte:
            received.append((byte[0], time.monotonic()))
            # Again and again: Snakemake swallows an interrupt that finds it logging, and may start a job yet.
            while not ended.is_set():
                signal.pthread_kill(main_thread, _RELAY)
                ended.wait(_SECONDS_BETWEEN_TRIES)
                _end_jobs()

    def interrupt(*_: object) -> None:
        if received and not ended.is_set():
            is_overdue = time.monotonic() > received[0][1] + _SECONDS_TO_CLEAN_UP
            if is_overdue or not _is_cleaning_up(sys.exception()):
                raise KeyboardInterrupt

    main_thread, watcher = threading.get_ident(), threading.Thread(target=watch, daemon=True)
    with listener, sender, ExitStack() as restore:
        # Python reports each signal here, whoever's handler it has.
        restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sender.fileno()))
        for number, handler in (dict.fromkeys(heeded, lambda *_: None) | {_RELAY: interrupt}).items():
            restore.callback(signal.signal, number, signal.signal(number, handler))
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            sender.shutdown(socket.SHUT_WR)
            watcher.join()
            if received:
                raise Stopped(received[0][0])


def _is_cleaning_up(handled: BaseException | None) -> bool:
    return handled is not None and (
        isinstance(handled, KeyboardInterrupt) or _is_cleaning_up(handled.__context__)
    )


def _end_jobs() -> None:
    """Kills only the jobs, since another child may be the one that cancels a cluster's."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if child.cmdline()[2:5] == ["-m", "sphscan", "stage"]:
                child.kill()
