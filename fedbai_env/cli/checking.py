"""``fedbai check`` and ``rank``."""

import tempfile
from pathlib import Path

import click

from .common import (
    AGENT_FAILED,
    FOLDER,
    Output,
    command,
    jobs_option,
    results_output,
    scheduler_option,
    seed_option,
)


@command
@click.argument("agent")
@click.option("--budget", default=45.0, show_default=True, help="About how many seconds at most.")
@seed_option
@jobs_option(2)
def check(agent: str, budget: float, seed: int, jobs: int) -> Output:
    """Hunt for evidence that AGENT is ill-behaved or not δ-PAC."""
    from ..audit.check import check
    from ..reporting.terminal import say

    report = check(agent, seed=seed, budget=budget, jobs=jobs)
    return Output(report.summary(), lambda: say(repr(report)), 0 if report else AGENT_FAILED)


@command
@click.argument("agents", nargs=-1)
@click.option("--suite", default="core-v1", show_default=True, help="The benchmark suite.")
@click.option("--trials", type=int, help="Trials on each instance, in place of the suite's own.")
@click.option("--out", type=FOLDER, help="Keep the trials here, to resume and to report on.")
@jobs_option(-1)
@scheduler_option
def rank(
    agents: tuple[str, ...],
    suite: str,
    trials: int | None,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
) -> Output:
    """Rank AGENTS against the built-in ones on the benchmark suite."""
    from ..reporting.ranking import ranking_table
    from ..reporting.terminal import say, show_table
    from ..studies.suite import rank, suite_runs
    from ..studies.sweep import run_study

    runs = suite_runs(suite, agents, trials)
    with tempfile.TemporaryDirectory() as scratch:
        output = results_output(
            lambda: run_study(runs, out or scratch, jobs, scheduler, give_up=True)
        )
    if output.document["interrupted"]:
        return output
    ranking = rank(output.document["results"])

    def show() -> None:
        say(
            f"Suite {suite}: geometric means over its instances, with "
            f"{runs[0].trials} trials each.\n"
        )
        show_table(*ranking_table(ranking))

    return Output({"suite": suite, "ranking": ranking, **output.document}, show, output.code)
