"""A wall-clock limit that also ends an agent stuck inside one decision."""

import ctypes
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from types import FrameType


class TimeUp(BaseException):
    """The limit has passed. It is no ``Exception``, so an agent's own handlers let it through."""


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Raise ``TimeUp`` in the body after ``seconds``, and again each second until it gives up.

    A signal does that where it can. On Windows and off the main thread, another thread does, which
    cannot cut a blocking call short.
    """
    main = threading.current_thread() is threading.main_thread()
    timer = _alarm if main and hasattr(signal, "setitimer") else _watchdog
    with nullcontext() if seconds is None else timer(seconds):
        yield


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


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(number: int, frame: FrameType | None) -> None:
        if not _compiling(frame):
            raise TimeUp
        signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)

    start = time.monotonic()
    handler = signal.signal(signal.SIGALRM, ring)
    outer, interval = signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        if outer > 0:  # Someone else's timer, such as a test runner's.
            left = max(outer - (time.monotonic() - start), 1e-3)
            signal.setitimer(signal.ITIMER_REAL, left, interval)
