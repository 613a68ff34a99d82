"""A wall-clock limit that also ends an agent stuck inside one decision."""

import ctypes
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from types import FrameType
from typing import ClassVar


class TimeUp(BaseException):
    """The limit has passed. It is no ``Exception``, so an agent's own handlers let it through."""


def deadline(seconds: float | None) -> AbstractContextManager[None]:
    """Raise ``TimeUp`` in the body after ``seconds``, and again each second until it gives up.

    A signal does that where it can. On Windows and off the main thread, another thread does, which
    cannot cut a blocking call short.
    """
    if seconds is None:
        return nullcontext()
    return _Alarm(seconds) if _has_alarm() else _watchdog(seconds)


def many_deadlines(seconds: float | None) -> AbstractContextManager[None]:
    """Around a loop, this makes each ``deadline`` cheaper: the signal's handler stays in place."""
    return _Alarm(0.0) if seconds is not None and _has_alarm() else nullcontext()


def _has_alarm() -> bool:
    return threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")


def _compiling(frame: FrameType | None) -> bool:
    """Compiling is not the agent's time."""
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    return any(str(name).startswith("numba.") for name in modules)


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    target, done, lock = threading.get_ident(), threading.Event(), threading.Lock()
    throw = partial(ctypes.pythonapi.PyThreadState_SetAsyncExc, ctypes.c_ulong(target))

    def watch() -> None:
        pause = seconds
        while not done.wait(pause):
            with lock:
                frame = sys._current_frames().get(target)
                pause = seconds if _compiling(frame) else 1.0
                if not (done.is_set() or _compiling(frame)):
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

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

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
        if not _compiling(frame):
            raise TimeUp
        signal.setitimer(signal.ITIMER_REAL, self._open[-1]._seconds, 1.0)
