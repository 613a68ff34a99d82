"""Choosing where trials run: in this process, in worker processes, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._arguments import whole
from .cluster import DaskPool
from .processes import ONE_THREAD, Pool, ProcessPool, WorkerLost, die_with, unpack

__all__ = ["ONE_THREAD", "Pool", "WorkerLost", "die_with", "open_pool", "unpack"]


@contextmanager
def open_pool(jobs: int, scheduler: str | None = None, *, isolate: bool = False) -> Iterator[Pool]:
    """``jobs`` workers, or -1 for one on each core. One job runs here unless ``isolate`` is set."""
    from joblib import cpu_count

    workers = cpu_count() if jobs == -1 else whole("jobs (or -1 for all cores)", jobs, high=1024)
    if scheduler is not None:
        pool: Pool = DaskPool(scheduler)
    else:
        pool = ProcessPool(workers) if workers > 1 or isolate else Pool()
    try:
        yield pool
    finally:
        pool.close()
