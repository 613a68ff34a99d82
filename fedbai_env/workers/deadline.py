"""A wall-clock limit that also ends an agent stuck inside one decision."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from types import FrameType
from typing import ClassVar

_SHORTEST_REPRIEVE = 0.002


class TimeUp(BaseException):
    """The limit has passed. It is no ``Exception``, so an agent's own handlers let it through."""


def deadline(seconds: float | None) -> AbstractContextManager[None]:
    """Raise ``TimeUp`` in the body after ``seconds``, and again each second until it gives up.

    A signal does that where it can. On Windows and off the main thread, another thread does, which
    cannot cut a blocking call short.
    """
    if seconds is None:
        return nullcontext()
    return (_Alarm if _has_alarm() else _watchdog)(seconds, sys._getframe(1))


def many_deadlines(seconds: float | None) -> AbstractContextManager[None]:
    """Around a loop, this makes each ``deadline`` cheaper: the signal's handler stays in place."""
    return _Alarm(0.0, None) if seconds is not None and _has_alarm() else nullcontext()


def _has_alarm() -> bool:
    return threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")


def _reprieved(frame: FrameType | None, owner: FrameType | None) -> bool:
    """Compiling and importing are not the agent's time, and must not be left half done."""
    while frame is not None and frame is not owner:
        if str(frame.f_globals.get("__name__")).startswith(("numba.", "importlib.", __name__)):
            return True
        frame = frame.f_back
    return False


@contextmanager
def _watchdog(seconds: float, owner: FrameType) -> Iterator[None]:
    target, done, lock = threading.get_ident(), threading.Event(), threading.Lock()
    throw = partial(ctypes.pythonapi.PyThreadState_SetAsyncExc, ctypes.c_ulong(target))

    def watch() -> None:
        pause = seconds
        while not done.wait(pause):
            with lock:
                reprieved = _reprieved(sys._current_frames().get(target), owner)
                pause = max(seconds, _SHORTEST_REPRIEVE) if reprieved else 1.0
                if not (done.is_set() or reprieved):
                    throw(ctypes.py_object(TimeUp))

    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    finally:
        while not done.is_set():  # A throw that comes now must not leave the watchdog running.
            with suppress(TimeUp), lock:
                done.set()


class _Alarm:
    """The outermost of these installs the handler. With no ``seconds``, that is all it does."""

    _open: ClassVar[list["_Alarm"]] = []

    def __init__(self, seconds: float, owner: FrameType | None) -> None:
        self._seconds, self._owner = seconds, owner

    def __enter__(self) -> None:
        self._start = time.monotonic()
        if not self._open:
            self._handler = signal.signal(signal.SIGALRM, self._ring)
        self._open.append(self)
        self._outer = signal.setitimer(signal.ITIMER_REAL, self._seconds, 1.0)

    def __exit__(self, *error: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        del self._open[self._open.index(self) :]
        if not self._open:
            signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)
        left, interval = self._outer
        if left > 0:  # Another timer, such as a test runner's.
            left -= time.monotonic() - self._start
            signal.setitimer(signal.ITIMER_REAL, max(left, 1e-3), interval)

    def _ring(self, number: int, frame: FrameType | None) -> None:
        alarm = self._open[-1] if self._open else self
        if not alarm._seconds or (frame and frame.f_code is _Alarm.__exit__.__code__):
            return  # The body has ended already.
        if not _reprieved(frame, alarm._owner):
            raise TimeUp
        signal.setitimer(signal.ITIMER_REAL, max(alarm._seconds, _SHORTEST_REPRIEVE), 1.0)
