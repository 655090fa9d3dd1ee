import os
import signal
import time
from contextlib import suppress

import pytest

from sphscan.errors import Stopped
from sphscan.runner.workflow import stopping


def test_a_stop_gets_past_another_handler_and_a_swallowed_interrupt_and_lets_the_cleaning_finish():
    before, steps = signal.getsignal(signal.SIGTERM), []
    with pytest.raises(Stopped) as raised, stopping.stopped_by_signals():
        signal.signal(signal.SIGTERM, lambda *_: None)
        with suppress(KeyboardInterrupt):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        try:
            time.sleep(30)
        except KeyboardInterrupt:
            time.sleep(1)
            steps.append("cleaned up")
    assert (raised.value.signal, steps) == (signal.SIGTERM, ["cleaned up"])
    assert signal.getsignal(signal.SIGTERM) == before


def test_cleaning_up_cannot_take_for_ever(monkeypatch):
    monkeypatch.setattr(stopping, "_SECONDS_TO_CLEAN_UP", 0.5)
    slept_on = []
    with pytest.raises(Stopped), stopping.stopped_by_signals():
        try:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        finally:
            time.sleep(30)
            slept_on.append(True)
    assert not slept_on
