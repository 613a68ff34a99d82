"""``fedbai live``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from .common import COMMANDS, FOLDER, Output, command, confidence_options, given, note
from .describing import describe

if TYPE_CHECKING:
    from ..live.experiment import Experiment

_TABLE = ("client_column", "arm_column", "encoding", "sheet")
_COLUMNS = ("reward_column", "total_column", "sd_column", "count_column")

live = click.Group("live", help="Run a real experiment: ask what to measure, tell the results.")
COMMANDS.append(live)


def _step(*table_flags: str) -> Callable[[Callable[..., Output]], None]:
    """Make a function a command of the group, with some of the flags that ``describe`` has."""

    def add(function: Callable[..., Output]) -> None:
        step = command(function)
        step.params += [flag for flag in describe.params if flag.name in table_flags]
        COMMANDS.remove(step)
        live.add_command(step)

    return add


def _open(folder: Path, agent: str | None = None) -> "Experiment":
    from ..live.experiment import Experiment

    return Experiment.open(folder, agent)


def _size(texts: tuple[str, ...]) -> int | dict[str, int] | None:
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return int(texts[0])
        return {name: int(count) for name, count in (t.rsplit("=", 1) for t in texts)} or None
    except ValueError:
        raise InputError(
            "--pulls takes one whole number, or CLIENT=NUMBER once for each of some clients."
        ) from None


@_step(*_TABLE, "minimize", "epsilon", "local_weight", "client_weights")
@click.argument("folder", type=FOLDER)
@click.argument("arms")
@confidence_options
@click.option("--agent", "-a", help="The refereed agent that plans.  [default: Block-TS]")
@click.option("--seed", type=int, help="The seed of the agent and of the sheets' order.")
@click.option("--sigma", type=float, help="The noise's standard deviation, if it is known.")
@click.option("--reward-range", type=(float, float), metavar="LOW HIGH", help="Bounds on a result.")
@click.option("--rewards", help="The reward model: gaussian or bernoulli.")
def start(folder: Path, arms: str, **flags: Any) -> Output:
    """Begin an experiment in FOLDER. ARMS is a table of client,arm."""
    from ..live.experiment import Experiment
    from ..reporting.live import show_status

    found = Experiment.create(folder, arms, **given(flags)).status()
    return Output(found, lambda: show_status(found))


@_step()
@click.argument("folder", type=FOLDER)
@click.option(
    "--pulls",
    multiple=True,
    metavar="N|CLIENT=N",
    help="The round's size: a total, or one client's. Repeatable.",
)
@click.option("--without", multiple=True, metavar="CLIENT", help="Do not wait for it. Repeatable.")
@click.option("--agent", "-a", help="Plan with this agent, and not the one that the log names.")
def ask(
    folder: Path, pulls: tuple[str, ...], without: tuple[str, ...], agent: str | None
) -> Output:
    """Close the round if it is complete, and say what to measure, with a sheet to fill in."""
    from ..reporting.live import show_plan, show_status, write_sheet

    experiment = _open(folder, agent)
    plan = experiment.ask(_size(pulls), without)
    found = experiment.status()
    document = {"answer": found["answer"], "warnings": found["warnings"]}
    if plan is None:
        return Output(document | {"plan": None, "sheet": None}, lambda: show_status(found))
    for warning in found["warnings"]:
        note(f"Warning: {warning}")
    path = folder.expanduser() / f"sheet-{found['plans']}.csv"
    try:
        if not path.exists():  # Someone may be filling it in.
            write_sheet(path, experiment.sheet())
    except InputError as error:
        note(f"Warning: There is a plan, but no sheet. {error}")
    rows, sheet = plan.to_dict("records"), str(path) if path.exists() else None
    document |= {"plan": rows, "sheet": sheet}
    return Output(document, lambda: show_plan(found["rounds"] + 1, rows, sheet))


@_step(*_TABLE, *_COLUMNS, "success", "drop", "decimal")
@click.argument("folder", type=FOLDER)
@click.argument("results")
@click.option("--name", help="The batch's name.  [default: the file's]")
@click.option("--rounded-to", type=float, help="The unit that means were rounded to, or 0.")
def tell(folder: Path, results: str, **flags: Any) -> Output:
    """Record RESULTS: a sheet, or a table of client,arm,reward or client,arm,mean,sd,n."""
    from ..reporting.live import show_batch

    experiment = _open(folder)
    name = experiment.tell(results, **given(flags))
    found = experiment.status()
    batch = [batch for batch in found["batches"] if batch["name"] == name][-1]
    document = batch | {key: found[key] for key in ("outstanding", "waiting_for", "answer")}
    return Output(document, lambda: show_batch(batch, found))


@_step()
@click.argument("folder", type=FOLDER)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw it in this PNG, PDF or SVG file."
)
def status(folder: Path, plot: Path | None) -> Output:
    """Say who is settled, what is outstanding, and what the guarantee assumes."""
    from ..reporting.live import show_status

    found = _open(folder).status()
    if plot is not None:
        from ..reporting.live_figure import plot_status

        plot_status(found, plot)
        note(f"Saved {plot}.")
    return Output(found, lambda: show_status(found))


@_step()
@click.argument("folder", type=FOLDER)
@click.argument("name")
def undo(folder: Path, name: str) -> Output:
    """Take back the batch called NAME."""
    from ..reporting.live import show_status

    experiment = _open(folder)
    experiment.undo(name)
    note(f"Took back {name!r}. To put it right, tell the corrected table under the same --name.")
    found = experiment.status()
    return Output(found, lambda: show_status(found))
