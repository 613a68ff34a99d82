"""Loading millions of rows, against pandas. It writes 500 MB to a temporary folder."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_new_process, ratio, seconds, show

from fedbai_env import load_instance

LOAD = """
import time, pandas
from fedbai_env import load_instance
start = time.perf_counter()
load_instance({!r})
print(time.perf_counter() - start)
"""


def main(folder):
    rng, rows = np.random.default_rng(0), 2_000_000
    clients, arms = rng.integers(200, size=rows), rng.integers(50, size=rows)
    table = pd.DataFrame(
        {
            "client": np.char.add("site", clients.astype(str)),
            "arm": np.char.add("arm", arms.astype(str)),
            "reward": np.round(rng.normal(arms / 10), 4),
        }
    )
    small, large = folder / "small.csv", folder / "large.csv"
    table.to_csv(small, index=False)
    header, body = small.read_bytes().split(b"\n", 1)
    with large.open("wb") as file:
        file.writelines([header, b"\n", *[body] * 10])

    def with_pandas():
        pd.read_csv(small).groupby(["client", "arm"])["reward"].agg(["mean", "var", "size"])

    against = ratio(lambda: seconds(lambda: load_instance(small)), lambda: seconds(with_pandas), 5)
    show("2 million rows, in the time of read_csv and a group-by", against, at_most=3)
    peaks = []

    def load(path):
        time, peak = in_new_process(LOAD.format(str(path)))
        peaks.append(peak)
        return time

    show(
        "20 million rows, in the time of 2 million",
        ratio(lambda: load(large), lambda: load(small), 3),
        at_most=12,
    )
    show("Peak memory, in MB", max(peaks), at_most=2000)

    clients = np.repeat(np.arange(100_000), 10)
    arms = (7 * clients + 97 * (np.arange(len(clients)) % 10)) % 1000
    means = rng.normal(size=len(clients))
    pd.DataFrame({"client": clients, "arm": arms, "mean": means}).to_csv(large, index=False)
    peak = in_new_process(LOAD.format(str(large)))[1]
    show("Peak memory for 100,000 clients with 10 of 1,000 arms, in MB", peak, at_most=500)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
