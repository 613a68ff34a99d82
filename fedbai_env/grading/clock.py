"""The time that a submission has used, whatever else the machine is doing."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_IDLE_SHARE = 0.1
_MOST_SLOWDOWN = 5


class Clock:
    """Counts the processor time of a process and of the thread that serves it.

    Time in which the process sleeps counts too, and so does a fifth of the time on the wall.
    Any thread may ask ``expired``. The rest is for the serving thread.
    """

    def __init__(self, pid: int, seconds: float) -> None:
        self._pid, self._lock = pid, threading.Lock()
        self._theirs = self._work = self._looked = self._used = self._waited = 0.0
        self._pauses = 0
        self.start(seconds)

    def start(self, seconds: float) -> None:
        """Allow ``seconds`` from now."""
        with self._lock:
            self._catch_up()
            self.seconds, self._used, self._waited = seconds, 0.0, 0.0

    def heard(self) -> None:
        """Note that the process has replied."""
        self._ours, self._silent = time.thread_time(), False

    def pause(self, change: int) -> None:
        """Begin a pause with 1, and end it with -1."""
        with self._lock:
            self._catch_up()
            self._pauses += change

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause(1)
        try:
            yield
        finally:
            self.pause(-1)

    def expired(self) -> bool:
        """Whether the time is used up."""
        with self._lock:
            self._count()
            return max(self._used, self._waited / _MOST_SLOWDOWN) > self.seconds

    def _catch_up(self) -> None:
        self.heard()
        self._count()

    def _count(self) -> None:
        with suppress(psutil.Error):
            self._theirs = sum(psutil.Process(self._pid).cpu_times()[:4])
        now, total = time.monotonic(), self._theirs + self._ours
        passed, work = now - self._looked, total - self._work
        if not self._pauses:
            idle = self._silent and work < _IDLE_SHARE * passed and not self._wants_a_core()
            self._used += passed if idle else work
            self._waited += passed
        self._looked, self._work, self._silent = now, total, True

    def _wants_a_core(self) -> bool:
        """Only Linux tells. Other systems call every process running."""
        with suppress(psutil.Error):
            return bool(
                psutil.LINUX and psutil.Process(self._pid).status() == psutil.STATUS_RUNNING
            )
        return False
