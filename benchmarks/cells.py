"""Cost follows the cells: 10,000 and 100,000 clients, each with 10 of 1,000 arms."""

import tempfile
from pathlib import Path

import pandas as pd
from timing import in_new_process, ratio, seconds, show

from fedbai_env import evaluate, load_instance

VERDICT = """
import contextlib, time
from fedbai_env.cli import main
start = time.perf_counter()
with contextlib.suppress(SystemExit):
    main(["run", "--agent", "block-ts", "--instance", {!r}, "--trials", "2", "--jobs", "1"])
print(time.perf_counter() - start)
"""


def instance(clients):
    """The gap shrinks with the clients, so that both sizes take about as many rounds."""
    gap = 2 / clients**0.5
    return load_instance(f"random(clients={clients}, arms=1000, arms_per_client=10, gap={gap})")


def round_seconds(agent, source, trials=1):
    rounds = evaluate(agent, source, trials=trials, progress=False).rounds
    print(f"{source.cells.count:,} cells: {rounds.mean():.1f} rounds an episode")
    return lambda: (
        seconds(lambda: evaluate(agent, source, trials=trials, progress=False)) / rounds.sum()
    )


if __name__ == "__main__":
    small, large = instance(10_000), instance(100_000)
    for agent in ("block-ts", "block-ts(cost='pulls')"):
        growth = ratio(round_seconds(agent, large), round_seconds(agent, small), 5)
        show(f"A round of {agent}: 100,000 clients over 10,000", growth, at_most=12)
    with tempfile.TemporaryDirectory() as folder:
        path, cells = str(Path(folder) / "cells.csv"), large.cells
        table = pd.DataFrame({"client": cells.clients, "arm": cells.arms}).astype(str).radd("n")
        table.assign(mean=large.cell_means).to_csv(path, index=False)
        taken, peak = in_new_process(VERDICT.format(path))
    show(
        f"Peak MB from its CSV file to a verdict on 2 trials, in {taken:.0f} s", peak, at_most=1000
    )
