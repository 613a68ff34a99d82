"""A live experiment's plan, sheet and status, for people."""

from pathlib import Path
from typing import Any

from .._text import counted, format_number
from ..harness.verdicts import format_delta
from ..tables.options import some
from .exports import spreadsheet_text, write_csv
from .terminal import say, show_table

Status = dict[str, Any]

_MOST_ROWS = 60


def write_sheet(path: Path, sheet: Any) -> None:
    """Write ``Experiment.sheet()`` as a CSV file, in which names stay text."""
    safe = {name: spreadsheet_text(name) for name in {*sheet["client"], *sheet["arm"]}}
    columns = (sheet[column].tolist() for column in ("id", "client", "arm"))
    rows = zip(*columns, strict=True)
    write_csv(path, sheet.columns, ((n, safe[client], safe[arm], "") for n, client, arm in rows))


def show_plan(number: int, plan: list[dict[str, Any]], sheet: str | None) -> None:
    """What is to be measured in a round."""
    say(f"Round {number} lacks {counted(sum(row['pulls'] for row in plan), 'result')}.\n")
    rows = [[row["client"], row["arm"], f"{row['pulls']:,}"] for row in plan]
    _show_some(["client", "arm", "pulls"], rows)
    if sheet is not None:
        say(f"Fill in the rewards of {sheet}, in its order, and tell it.")


def show_batch(batch: dict[str, Any], status: Status) -> None:
    """What a ``tell`` did."""
    parts = [counted(batch["results"], "new result")]
    parts += [counted(batch["corrections"], "correction")] * bool(batch["corrections"])
    parts += [f"{counted(batch['blank'], 'row')} with no value"] * bool(batch["blank"])
    say(f"Recorded the batch {batch['name']!r}: {', '.join(parts)}.")
    say(next_step(status))


def next_step(status: Status) -> str:
    """One sentence on what is outstanding."""
    if status["answer"] is not None:
        return "Every client is settled."
    lacks = f"The plan lacks {counted(status['outstanding'], 'result')}. " * bool(
        status["outstanding"]
    )
    if not status["waiting_for"]:
        return f"{lacks}Ask again to close the round."
    if not lacks:
        return "Ask for the next plan."
    return f"{lacks}The round waits for {some(status['waiting_for'])}."


def headline(status: Status) -> str:
    """How many clients are settled, and on how much."""
    settled = sum(client["answer"] is not None for client in status["clients"])
    return (
        f"{settled:,} of {counted(len(status['clients']), 'client')} settled, after "
        f"{counted(status['rounds'], 'round')} and {counted(status['results'], 'result')}."
    )


def show_status(status: Status) -> None:
    """Who is settled, what is outstanding, what is promised, and any doubts."""
    say(f"{headline(status)}\n")
    clients = sorted(status["clients"], key=lambda client: client["answer"] is not None)
    _show_some(["client", "standing", "ruled out", "outstanding"], [*map(_client_row, clients)])
    if status["open_results"]:
        say(f"Recorded, and not yet looked at: {counted(status['open_results'], 'result')}.")
    batches = [batch for batch in status["batches"] if not batch["undone"]]
    spare = sum(batch["results"] for batch in batches) - status["results"] - status["open_results"]
    if status["answer"] is None:
        say(next_step(status))
    elif spare > 0:
        say(f"Recorded, and not needed for the answer: {counted(spare, 'result')}.")
    if status["remaining"]:
        say(f"A rough guess, which tends to be low: {status['remaining']:,} more results in all.")
    best = f"within {status['epsilon']:g} of its best" if status["epsilon"] else "its best"
    say(
        f"\nEvery settled client's arm is {best}, except with a probability of at most "
        f"{format_delta(status['log_inv_delta'])} in all. That assumes:"
    )
    for assumption in status["assumptions"]:
        say(f"- {assumption}")
    if names := [repr(batch["name"]) for batch in batches[::-1]]:
        say(f"\nBatches, latest first: {some(names)}")
    for warning in status["warnings"]:
        say(f"\nWarning: {warning}")


def _client_row(client: dict[str, Any]) -> list[str]:
    arms = {arm["arm"]: arm for arm in client["arms"]}
    if client["answer"] is not None:
        standing = f"settled on {client['answer']}"
    elif client["leader"] is not None:
        standing = f"{client['leader']} leads, at {format_number(arms[client['leader']]['value'])}"
    else:
        standing = "nothing known yet"
    out = [name for name, arm in arms.items() if arm["ruled_out"]]
    outstanding = sum(arm["outstanding"] for arm in arms.values())
    return [client["client"], standing, some(out), f"{outstanding:,}"]


def _show_some(header: list[str], rows: list[list[str]]) -> None:
    show_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"… and {len(rows) - _MOST_ROWS:,} more, which --json lists.")
    say()
