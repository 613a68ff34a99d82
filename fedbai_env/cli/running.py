"""``fedbai run``."""

from typing import Any

import click

from .common import Output, command, jobs_option, results_output
from .settings import read_setting, setting_options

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
@click.option("--trials", "-n", default=300, show_default=True, help="Episodes for each agent.")
@jobs_option(1)
@setting_options
def run(agents: tuple[str, ...], trials: int, jobs: int, **flags: Any) -> Output:
    """Compare agents on one instance."""
    from ..harness.agents import load_agent
    from ..harness.evaluate import compare

    setting = read_setting(flags)
    entrants = [load_agent(agent) for agent in agents]
    return results_output(lambda: compare(entrants, setting, trials, jobs))
