"""``fedbai sweep``, ``report``, ``rank`` and ``reproduce``."""

import tempfile
from pathlib import Path

import click

from .common import Output, command, jobs_option, note, read, results_output

_RESUME = "Run the same command to resume."

_scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
)
_folder = click.Path(path_type=Path)


@command
@click.argument("study", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=_folder, help="The folder that stores the trials.")
@jobs_option(1)
@_scheduler_option
def sweep(study: Path, out: Path, jobs: int, scheduler: str | None) -> Output:
    """Run the grid in a TOML file, or what is still missing of it."""
    from ..harness.studies.sweep import sweep

    return results_output(lambda: sweep(study, out, jobs=jobs, scheduler=scheduler), _RESUME)


@command
@click.argument("folder", type=_folder)
@click.option("--out", type=_folder, help="Where the files go.  [default: FOLDER]")
@click.option("--all", "everything", is_flag=True, help="Include runs of agents since changed.")
def report(folder: Path, out: Path | None, everything: bool) -> Output:
    """Write a study's HTML report, figures and tables."""
    from ..reporting.report import report
    from ..reporting.terminal import say

    page = report(folder, out, everything=everything)
    text = f"Wrote {page}, with summary.md, summary.tex, trials.csv and figures/ beside it."
    return Output({"report": str(page)}, lambda: say(text))


@command
@click.argument("agents", nargs=-1)
@click.option("--suite", default="core-v1", show_default=True, help="The benchmark suite.")
@click.option("--trials", type=int, help="Trials on each instance, in place of the suite's own.")
@click.option("--out", type=_folder, help="Keep the trials here, to resume and to report on.")
@jobs_option(-1)
@_scheduler_option
def rank(
    agents: tuple[str, ...],
    suite: str,
    trials: int | None,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
) -> Output:
    """Rank AGENTS against the built-in ones on the benchmark suite."""
    from ..harness.studies.suite import rank, suite_runs
    from ..harness.studies.sweep import run_study
    from ..reporting.terminal import ranking_table, say, show_table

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


@command
@click.option(
    "--out",
    default="out/paper",
    show_default=True,
    type=_folder,
    help="The folder for the trials and figures.",
)
@click.option(
    "--instance",
    "--movielens",
    "movielens",
    metavar="FOLDER",
    help="MovieLens files, for the paper's table.",
)
@click.option(
    "--trials",
    default=50,
    show_default=True,
    help="Trials for each point; a fifth as many for the table.",
)
@jobs_option(-1)
def reproduce(out: Path, movielens: str | None, trials: int, jobs: int) -> Output:
    """Redo the paper's experiments, and test its claims."""
    from ..harness.studies.paper import paper_runs
    from ..harness.studies.store import load_results
    from ..harness.studies.sweep import run_study
    from ..reporting.paper import write_paper
    from ..reporting.terminal import say, show_table

    if movielens is None:
        note("Note: the MovieLens table is left out. To include it, pass --movielens FOLDER.")
    runs = paper_runs(trials, None if movielens is None else read(movielens, {})[0])
    output = results_output(lambda: run_study(runs, out, jobs), _RESUME)
    if output.code:
        return output
    tables = write_paper(load_results(out), out)

    def show() -> None:
        for table in tables.values():
            show_table(*table)
            say()
        say(f"The figures are in {out / 'figures'}, and these tables in {out}.")

    found = {
        name: [dict(zip(head, row, strict=True)) for row in rows]
        for name, (head, rows) in tables.items()
    }
    return Output(found | output.document, show)
