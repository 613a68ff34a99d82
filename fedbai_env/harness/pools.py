"""Where trials run: in this process, in worker processes, or on a Dask cluster."""

import io
import marshal
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager, suppress
from types import CodeType
from typing import Any, TypeVar

import cloudpickle
import psutil

from .._arguments import whole
from ..errors import InputError

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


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


class _RemotePool(Pool):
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


class _ProcessPool(_RemotePool):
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


class _DaskPool(_RemotePool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: pip install '.[cluster]' in the fedbai-env checkout."
            ) from None
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Give the address that `dask scheduler` printed."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = 1, -float("inf")
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _check_workers(self) -> None:
        from importlib.metadata import version

        def installed() -> str:  # Sent by value, so it runs where the package is missing too.
            try:
                return version("fedbai-env")
            except ImportError:
                return "no"

        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                "The scheduler has no workers. Start some with `dask worker`."
            ) from None
        for worker, found in self._client.run(installed, on_error="ignore").items():
            if found != installed():
                raise InputError(
                    f"The worker {worker} has {found} fedbai-env, and this machine has "
                    f"{installed()}. Install the same version everywhere."
                )

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted + 5:  # Workers may join or leave.
            with suppress(Exception):  # A lost scheduler is reported by ``result``.
                self._threads = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return 2 * self._threads

    def submit(self, function: Callable[..., T], *args: object) -> Future[T]:
        if self._client.status != "running":
            raise _cluster_lost()
        return self._executor.submit(function, *args)  # type: ignore[no-any-return]

    def result(self, future: Future[T]) -> T:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise WorkerLost from None
        except (CancelledError, OSError):
            raise _cluster_lost() from None

    def close(self) -> None:
        self._client.close()


def _cluster_lost() -> InputError:
    return InputError("The Dask scheduler is gone. Restart it, and run the same command to resume.")


@contextmanager
def open_pool(jobs: int, scheduler: str | None = None, *, isolate: bool = False) -> Iterator[Pool]:
    """``jobs`` workers, or -1 for one on each core. One job runs here unless ``isolate`` is set."""
    from joblib import cpu_count

    workers = cpu_count() if jobs == -1 else whole("jobs (or -1 for all cores)", jobs, high=1024)
    if scheduler is not None:
        pool: Pool = _DaskPool(scheduler)
    else:
        pool = _ProcessPool(workers) if workers > 1 or isolate else Pool()
    try:
        yield pool
    finally:
        pool.close()
