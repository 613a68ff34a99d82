"""The time that a submission has used, whatever else the machine is doing."""

import time
from contextlib import suppress

import psutil

_INTERVAL = 0.25
_IDLE_SHARE = 0.1
_MOST_SLOWDOWN = 5


class Clock:
    """Counts the processor time of a process and of the thread that serves it.

    Time in which the process sleeps counts too, and so does a fifth of the time on the wall.
    """

    def __init__(self, pid: int) -> None:
        self._process, self._theirs = psutil.Process(pid), 0.0
        self.start(0.0)

    def start(self, seconds: float) -> None:
        """Allow ``seconds`` from now."""
        self.seconds, self._used = seconds, 0.0
        self._started = self._looked = time.monotonic()
        self._work = self._worked()

    def expired(self) -> bool:
        """Whether the time is used up. It is cheap to ask often."""
        now = time.monotonic()
        if (passed := now - self._looked) >= _INTERVAL:
            before, self._work, self._looked = self._work, self._worked(), now
            work = self._work - before
            self._used += passed if work < _IDLE_SHARE * passed and self._asleep() else work
        return max(self._used, (now - self._started) / _MOST_SLOWDOWN) > self.seconds

    def _worked(self) -> float:
        with suppress(psutil.Error):
            self._theirs = sum(self._process.cpu_times()[:4])
        return self._theirs + time.thread_time()

    def _asleep(self) -> bool:
        with suppress(psutil.Error):
            return bool(self._process.status() != psutil.STATUS_RUNNING)
        return True
