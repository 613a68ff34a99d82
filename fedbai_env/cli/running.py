"""``fedbai run``."""

from typing import Any

import click

from .._arguments import confidence
from .common import (
    Output,
    command,
    confidence_options,
    given,
    jobs_option,
    results_output,
    seed_option,
)
from .tables import read, table_options

DEFAULT_AGENTS = ("het-ts", "uniform", "block-ts")


@command
@click.option(
    "--agent",
    "-a",
    "agents",
    multiple=True,
    default=DEFAULT_AGENTS,
    show_default=True,
    help="A name, file.py, file.py:Class or module:Class, such as 'het-ts(lam=0.1)'. Repeatable.",
)
@click.option(
    "--instance",
    "-i",
    default="synthetic-2",
    show_default=True,
    help="A name, a file or a MovieLens folder.",
)
@confidence_options
@click.option("--trials", "-n", default=300, show_default=True, help="Episodes for each agent.")
@seed_option
@jobs_option(1)
@click.option(
    "--max-decisions",
    default=1_000_000,
    show_default=True,
    help="Steps or rounds before an episode is cut short.",
)
@click.option(
    "--timeout",
    default=30.0,
    show_default=True,
    help="Seconds before an episode is cut short; 0 for no limit.",
)
@table_options
@click.option("--family", is_flag=True, help="Draw new means for each trial, on the same arm sets.")
@click.option(
    "--hardness", type=(float, float), metavar="LOW HIGH", help="The family's range of c*."
)
@click.option(
    "--heterogeneity", type=float, help="How far the family's clients disagree, in sigmas."
)
@click.option("--bits", type=int, help="Quantise each reported number to this many bits.")
@click.option("--loss", type=float, help="The probability that a report is lost.")
@click.option("--corrupted", type=float, help="The share of clients whose reports are corrupted.")
@click.option("--bounds", type=(float, float), metavar="LOW HIGH", help="The channel's range.")
def run(
    agents: tuple[str, ...],
    instance: str,
    trials: int,
    seed: int,
    jobs: int,
    max_decisions: int,
    timeout: float,
    family: bool,
    **rest: Any,
) -> Output:
    """Compare agents on one instance."""
    from ..datasets.families import as_source
    from ..envs.channels import as_channel
    from ..harness.agents import load_agent
    from ..harness.episode import Setting
    from ..harness.evaluate import compare

    def take(*names: str) -> dict[str, Any]:
        return given({name: rest.pop(name) for name in names})

    level = confidence(rest.pop("delta"), rest.pop("log_inv_delta"))
    channel = as_channel(take("bits", "loss", "corrupted", "bounds") or None)
    draws = take("hardness", "heterogeneity") or family
    source = as_source(read(instance, rest)[0], draws)
    setting = Setting(source, level, seed, channel, max_decisions, timeout or None)
    entrants = [load_agent(agent) for agent in agents]
    return results_output(lambda: compare(entrants, setting, trials, jobs))
