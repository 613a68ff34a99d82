"""This checkout against another installation: the cold first run, and Block-TS's results.

    python benchmarks/release.py PYTHON

PYTHON is an interpreter that has an earlier release installed.
"""

import json
import os
import subprocess
import sys
import tempfile

from timing import ratio, seconds, show

CASES = {
    "synthetic-1": 5000,
    "synthetic-2": 10_000,
    "synthetic-4": 10_000,
    "one-client": 2000,
    "many-clients": 500,
    "near-ties": 1000,
    "wheat": 1000,
    "four-arms": 2000,
    "five-arms": 2000,
    "ten-arms": 2000,
}
RESULTS = """
import json, sys, numpy as np
from fedbai_env import Instance, evaluate
means, sigma, rewards, trials = json.load(sys.stdin)
instance = Instance(means, sigma, rewards=rewards)
result = evaluate("block-ts", instance, trials=trials, progress=False)
steps = result.stopping_times
print(json.dumps([steps.mean(), result.rounds.mean(), np.quantile(steps, 0.99), steps.std()]))
"""


def cold_run(python):
    def run():
        with tempfile.TemporaryDirectory() as cache:
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "cwd": cache}
            command = [python, "-m", "fedbai_env", "run"]
            return seconds(
                lambda: subprocess.run(command, capture_output=True, check=True, **options)
            )

    return run


def results(python, instance, trials):
    given = json.dumps([instance.means.tolist(), instance.sigma, instance.rewards, trials])
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output([python, "-c", RESULTS], input=given.encode(), cwd=folder)
    return json.loads(output)


if __name__ == "__main__":
    from fedbai_env import load_instance

    theirs = sys.argv[1]
    for name, trials in CASES.items():
        new, old = (results(p, load_instance(name), trials) for p in (sys.executable, theirs))
        error = 1.96 * (2 / trials) ** 0.5 * old[3] / old[0]
        print(
            f"{name}, ours over theirs: steps {new[0] / old[0]:.3f} (± {error:.3f} at most), "
            f"rounds {new[1] / old[1]:.3f}, 99th percentile of steps {new[2] / old[2]:.3f}",
            flush=True,
        )
    cold = ratio(cold_run(sys.executable), cold_run(theirs), 3)
    show("A cold `fedbai run`, in the time of theirs", cold, at_most=1)
