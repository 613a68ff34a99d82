import pytest

from fedbai_env.harness import batches
from fedbai_env.studies import sweep as sweep_module
from fedbai_env.workers import pools


@pytest.fixture
def played(monkeypatch):
    """Run sweeps in this process, and list the index of each trial that is played."""
    indices, run_trial = [], batches.run_trial
    monkeypatch.setattr(sweep_module, "open_pool", lambda *_, **__: pools.open_pool(1))
    monkeypatch.setattr(
        batches, "run_trial", lambda *args: indices.append(args[-1]) or run_trial(*args)
    )
    return indices
