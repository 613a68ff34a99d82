"""What Block-TS costs under the referee: after a wrong rejection, with idle clients, and when
nobody knows the noise.

    python benchmarks/referee.py [tails] [pulls] [sigma] [range]

``range`` needs george.wheat.txt in the folder that FEDBAI_DATA names.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import show

from fedbai_env import Instance, evaluate, load_instance

SKETCHED_PULLS = {
    "synthetic-2": (0.01, 201),
    "chain": (0.01, 3267),
    "many-clients": (0.01, 45_191),
    "disconnected": (0.01, 1469),
    "personalised": (0.1, 6219),
}
MODELS = np.add.outer([0.02, 0, -0.03], [0.86, 0.84, 0.83, 0.80, 0.75])


def run(agent, instance, delta, trials):
    result = evaluate(agent, instance, delta=delta, trials=trials, progress=False)
    assert result.verdict != "violated"
    return result


def tails():
    steps = run("block-ts", "local-favourites", 0.1, 3000).stopping_times
    show("local-favourites: mean steps", steps.mean(), at_most=1800)
    show("local-favourites: the longest, in medians", steps.max() / np.median(steps), at_most=20)


def pulls():
    agent = "block-ts(cost='pulls')"
    for name, (delta, sketched) in SKETCHED_PULLS.items():
        result = run(agent, name, delta, 500)
        label = f"{name}: pulls, in {result.rounds.mean():.1f} rounds"
        show(label, result.total_pulls.mean(), at_most=round(1.1 * sketched))
    ours, default = (run(a, "wheat", 0.01, 500).total_pulls.mean() for a in (agent, "block-ts"))
    show("wheat: pulls over the default's", ours / default, at_most=1.05)
    priced = run("block-ts(cost='pulls', round_price=300)", "personalised", 0.1, 1000)
    show("personalised at a price of 300: pulls", priced.total_pulls.mean(), at_most=7400)
    show("personalised at a price of 300: rounds", priced.rounds.mean(), at_most=7)


def sigma():
    for instance, delta, trials, most in (
        (Instance(MODELS, 0.02, name="models"), 0.05, 2000, 2.2),
        (load_instance("synthetic-2"), 0.01, 2000, 1.7),
        (load_instance("one-client"), 0.01, 1000, 1.4),
        (load_instance("wheat"), 0.01, 300, 1.15),
    ):
        unknown, known = (
            run("block-ts", asked, delta, trials).stopping_times.mean()
            for asked in (instance.replace(known_sigma=False), instance)
        )
        show(
            f"{instance.name}: {unknown:,.0f} steps, over known σ's", unknown / known, at_most=most
        )


def in_range():
    path = Path(os.environ["FEDBAI_DATA"], "george.wheat.txt")
    columns = {"client_column": "loc", "arm_column": "gen", "reward_column": "yield"}
    with warnings.catch_warnings(action="ignore"):
        plots = load_instance(path, min_samples=10, rewards="resample", **columns)
    steps = run("block-ts", plots, 0.01, 100).stopping_times
    show(f"Resampled wheat plots: steps, ± {steps.std() / 10:,.0f}", steps.mean(), at_most=29_000)


if __name__ == "__main__":
    PARTS = {"tails": tails, "pulls": pulls, "sigma": sigma, "range": in_range}
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
