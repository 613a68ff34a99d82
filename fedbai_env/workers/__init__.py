"""Where work runs, and how it is stopped: this process, child processes or Dask."""
