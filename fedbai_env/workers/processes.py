"""Where trials run: in this process, or in worker processes."""

import io
import marshal
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from types import CodeType
from typing import Any, TypeVar

import cloudpickle
import psutil

from ..errors import InputError

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLost(Exception):
    """A worker process died, through its agent's fault or not."""


class Pool:
    """Runs each call at once, in this process."""

    @property
    def slots(self) -> int:
        """How many calls to keep under way."""
        return 1

    def pack(self, value: object) -> object:
        """Prepare an argument for ``submit``. The called function must ``unpack`` it."""
        return value

    def submit(self, function: Callable[..., T], *args: object) -> Future[T]:
        """Start a call."""
        future: Future[T] = Future()
        future.set_result(function(*args))
        return future

    def result(self, future: Future[T]) -> T:
        """Wait for a call's result, or raise ``WorkerLost``."""
        return future.result()

    def abandon(self) -> None:
        """Free the workers from calls whose results are no longer wanted, if possible."""

    def close(self) -> None:
        """End all work."""


def unpack(value: Any) -> Any:
    """Undo ``Pool.pack``."""
    return cloudpickle.loads(value) if isinstance(value, bytes) else value


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops, so that tracebacks stay useful."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class RemotePool(Pool):
    """A pool whose calls run in other processes."""

    def pack(self, value: object) -> object:
        try:
            file = io.BytesIO()
            _Pickler(file).dump(value)
            return file.getvalue()
        except Exception as error:
            raise InputError(
                f"The agent cannot be sent to worker processes ({error}). Create open files, "
                "locks and the like in reset, not in __init__ or at the top of the module."
            ) from None


class ProcessPool(RemotePool):
    """Worker processes on this machine, which end when this process does."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executor = self._start()

    @property
    def slots(self) -> int:
        return 2 * self._workers

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._workers, initializer=_become_worker, initargs=(os.getpid(),), env=ONE_THREAD
        )

    def submit(self, function: Callable[..., T], *args: object) -> Future[T]:
        for _ in range(2):
            # Workers inherit the blocked signal, so Ctrl-C cannot catch one while it starts.
            with suppress(BrokenExecutor), _sigint_blocked():
                return self._executor.submit(function, *args)  # type: ignore[no-any-return]
            self.abandon()
        raise InputError("Worker processes die as they start. Check the memory, or use one job.")

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except BrokenExecutor:
            raise WorkerLost from None

    def abandon(self) -> None:
        self.close()
        self._executor = self._start()

    def close(self) -> None:
        self._executor.shutdown(wait=True, kill_workers=True)


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):  # What agents print must not spoil the parent's --json output.
        os.dup2(2, 1)
        sys.stdout = sys.stderr
    die_with(parent)


def die_with(parent: int) -> None:
    """End this process soon after the process ``parent`` ends, even by SIGKILL."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
