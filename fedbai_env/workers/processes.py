"""Where trials run: in this process, or in worker processes."""

import dis
import io
import marshal
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from types import CodeType
from typing import Any, TypeVar

import cloudpickle

from ..errors import InputError
from .children import Children, become_child

T = TypeVar("T")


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
        self.abandon()


def unpack(value: Any) -> Any:
    """Undo ``Pool.pack``."""
    return cloudpickle.loads(value) if isinstance(value, bytes) else value


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops, so that tracebacks stay useful.

    ``names`` gathers what the code that is sent mentions, and the packages of the other objects.
    """

    def __init__(self) -> None:
        self._file = io.BytesIO()
        self.names: set[str] = set()
        super().__init__(self._file)

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            self.names.update(_names(value))
            return marshal.loads, (marshal.dumps(value),)
        self.names.add(str(type(value).__module__).partition(".")[0])
        return super().reducer_override(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    if any(step.opname == "STORE_GLOBAL" for step in dis.get_instructions(code)):
        yield "global"
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


class RemotePool(Pool):
    """A pool whose calls run in other processes."""

    def pack(self, value: object) -> object:
        try:
            return Pickler().dumps(value)
        except Exception as error:
            raise InputError(
                f"The agent cannot be sent to worker processes ({error}). Create open files, "
                "locks and the like in reset, not in __init__ or at the top of the module."
            ) from None


class ProcessPool(RemotePool):
    """Worker processes on this machine, which end when this process does."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._children = Children()
        self._executor: Any = None  # It is started by the first call.

    @property
    def slots(self) -> int:
        return 2 * self._workers

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._workers,
            initializer=_become_worker,
            initargs=(os.getpid(),),
            env=self._children.variables,
        )

    def submit(self, function: Callable[..., T], *args: object) -> Future[T]:
        for _ in range(2):
            self._executor = self._executor or self._start()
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
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._children.kill()
            self._executor = None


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
    become_child(parent)
    with suppress(OSError):  # What agents print must not spoil the parent's --json output.
        os.dup2(2, 1)
        sys.stdout = sys.stderr
