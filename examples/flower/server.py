"""What the SuperLink runs: ask, send the plan round, and tell what comes back."""

import time
from pathlib import Path

import pandas as pd
from flwr.app import ConfigRecord, Message, RecordDict
from flwr.serverapp import ServerApp
from models import MODELS, SITES

from fedbai_env import Experiment

MOST_FAILURES = 5

app = ServerApp()


@app.main()
def main(grid, context):
    config = context.run_config
    folder = Path(config["folder"]).expanduser()
    if (folder / "experiment.sqlite").exists():  # A run that was cut short goes on.
        experiment = Experiment.open(folder)
    else:
        arms = {site: list(MODELS) for site in SITES}
        question = {key: config[key] for key in ("delta", "epsilon", "sigma")}
        experiment = Experiment.create(folder, arms, **question)

    failures = 0
    while (plan := experiment.ask()) is not None:
        results = measure(grid, plan, config["timeout"])
        experiment.tell(results, rounded_to=0)
        # A silent site's results are missing, so the next ask gives its part of the plan again.
        silent = sorted({*plan["client"]} - {*results["client"]})
        print(f"Asked for {plan['pulls'].sum()} scores. Silent: {', '.join(silent) or 'none'}.")
        failures = failures + 1 if silent else 0
        if failures == MOST_FAILURES:
            raise RuntimeError(f"No word from {silent}. Bring them back, and run this again.")
        time.sleep(5 * failures)
    print("Answer:", experiment.answer)


def measure(grid, plan, timeout):
    """The summaries of the nodes that reply in time. Each finds its own part of the plan."""
    parts = {
        site: ConfigRecord(dict(zip(part["arm"], part["pulls"].tolist(), strict=True)))
        for site, part in plan.groupby("client")
    }
    messages = [
        Message(RecordDict(parts), node, "query", ttl=timeout) for node in grid.get_node_ids()
    ]
    replies = [
        reply for reply in grid.send_and_receive(messages, timeout=timeout) if reply.has_content()
    ]
    rows = [dict(row) for reply in replies for row in reply.content.values()]
    return pd.DataFrame(rows, columns=["client", "arm", "mean", "sd", "n"])
