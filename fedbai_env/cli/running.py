"""``fedbai run``, ``describe`` and ``list``."""

from pathlib import Path
from typing import Any

import click

from .._arguments import confidence
from .common import (
    Output,
    command,
    confidence_options,
    given,
    jobs_option,
    note,
    read,
    results_output,
    seed_option,
    table_options,
)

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
    from ..envs.channels import as_channel
    from ..envs.families import as_source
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


@command
@click.argument("instance")
@confidence_options
@table_options
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw it in this PNG, PDF or SVG file."
)
@click.option("--save", type=click.Path(path_type=Path), help="Save it as this JSON file.")
def describe(
    instance: str,
    delta: float | None,
    log_inv_delta: float | None,
    plot: Path | None,
    save: Path | None,
    **table: Any,
) -> Output:
    """Show an instance's shape, answer and hardness."""
    from ..harness.description import describe
    from ..reporting.terminal import show_description

    level = confidence(delta, log_inv_delta)
    loaded, notes = read(instance, table, say_dropped=False)
    if save is not None:
        loaded.save(save)
        note(f"Saved {save}.")
    if plot is not None:
        from ..reporting.instance_figure import plot_instance

        plot_instance(loaded, plot)
        note(f"Saved {plot}.")
    facts = describe(loaded, notes, level)
    return Output(facts, lambda: show_description(facts))


@command
def list_() -> Output:
    """List the agents, instances and suites."""
    from ..harness.agents import agent_listing
    from ..harness.studies.suite import SUITES
    from ..instances.catalogue import DESCRIPTIONS
    from ..reporting.terminal import say, show_table

    tables = {
        "agent": agent_listing(),
        "instance": [{"name": name, "description": text} for name, text in DESCRIPTIONS.items()],
        "suite": [
            {"name": name, "description": ", ".join(s["instances"])} for name, s in SUITES.items()
        ],
    }

    def show() -> None:
        for kind, rows in tables.items():
            if rows:
                show_table([kind, *list(rows[0])[1:]], (list(row.values()) for row in rows))
                say()

    return Output({f"{kind}s": rows for kind, rows in tables.items()}, show)
