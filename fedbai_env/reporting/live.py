"""A live experiment's plan and status in words, and its sheets and results as files."""

import math
from pathlib import Path
from typing import Any

from .._text import counted, format_number
from ..errors import InputError
from ..harness.verdicts import format_delta
from ..tables.options import some
from .exports import spreadsheet_text, write_csv
from .terminal import say, show_table
from .workbook import write_xlsx

Status = dict[str, Any]
Client = dict[str, Any]

_MOST_ROWS = 60


def write_frame(path: Path, frame: Any) -> None:
    """Write a sheet or the results as a CSV or xlsx file, in which names stay text."""
    if (suffix := path.suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"{path} must end in .csv or .xlsx.")
    columns = [frame[name].tolist() for name in frame.columns]
    if suffix == ".xlsx":
        write_xlsx(path, [*frame.columns], zip(*columns, strict=True))
    else:
        write_csv(path, [*frame.columns], zip(*map(_for_csv, columns), strict=True))


def _for_csv(column: list[Any]) -> list[Any]:
    if column and isinstance(column[0], str):
        safe = {text: spreadsheet_text(text) for text in set(column)}
        return [safe[text] for text in column]
    return ["" if math.isnan(value) else value for value in column]


def show_plan(status: Status, plan: list[dict[str, Any]], sheet: str | None) -> None:
    """What is to be measured in the open round."""
    number = status["rounds"] + 1
    say(f"Round {number} lacks {counted(sum(row['pulls'] for row in plan), 'result')}.\n")
    rows = [[row["client"], row["arm"], f"{row['pulls']:,}"] for row in plan]
    show_table(["client", "arm", "pulls"], rows[:_MOST_ROWS])
    _say_how_many_more(len(rows))
    if sheet is not None:
        say(f"Fill in the rewards of {sheet}, in its order, and tell it.")
    if reason := still_open(status):
        say(reason)


def still_open(status: Status) -> str:
    """Why a round that has results was not closed, and how to close it. Otherwise it is empty."""
    if not (status["open_results"] and status["waiting_for"]):
        return ""
    return (
        f"Round {status['rounds'] + 1} is still open, so its "
        f"{counted(status['open_results'], 'result')} cannot count yet. It waits for "
        f"{some(status['waiting_for'])}. If no more results will come, close it: ask with "
        "--without NAME for each client that it waits for."
    )


def show_batch(batch: dict[str, Any], status: Status) -> None:
    """What a ``tell`` did."""
    parts = [counted(batch["results"], "new result")]
    if batch["corrections"]:
        parts.append(counted(batch["corrections"], "correction"))
    if batch["blank"]:
        parts.append(f"{counted(batch['blank'], 'row')} with no value")
    say(f"Recorded the batch {batch['name']!r}: {', '.join(parts)}.")
    if batch["blank"] and not (batch["results"] or batch["corrections"]):
        say("Nothing in it was new. If you have filled it in, check that you saved the file.")
    say(next_step(status))


def show_status(status: Status) -> None:
    """What is known of each client, what is outstanding, what is promised, and any warnings."""
    clients = unsettled_first(status["clients"])
    for client in clients[:_MOST_ROWS]:
        say(f"{client['client']}: {statement(client)}")
    _say_how_many_more(len(clients))
    for line in (headline(status), *progress(status)):
        say(line)
    say(f"\n{promise(status)} That assumes:")
    for assumption in status["assumptions"]:
        say(f"- {assumption}")
    if names := [repr(batch["name"]) for batch in status["batches"][::-1] if not batch["undone"]]:
        say(f"\nBatches, latest first: {some(names)}")
    for warning in status["warnings"]:
        say(f"\nWarning: {warning}")


def unsettled_first(clients: list[Client]) -> list[Client]:
    """The clients in their own order, unless there are too many to show them all."""
    if len(clients) <= _MOST_ROWS:
        return clients
    return sorted(clients, key=lambda client: client["answer"] is not None)


def statement(client: Client) -> str:
    """What is known of one client's arms, in a sentence or two."""
    answer, leader, shortfall = client["answer"], client["leader"], client["shortfall"]
    if answer is not None:
        text = f"the answer is {answer}."
    elif leader is None:
        text = "nothing is known yet."
    elif shortfall is None:
        unknown = [
            arm["arm"] for arm in client["arms"] if arm["low"] is None and not arm["retired"]
        ]
        text = f"{leader} leads, but too little is known to compare it with {some(unknown)}."
    elif shortfall == 0:
        text = f"{leader} leads, and no arm is better."
    else:
        text = f"{leader} leads, and is at most {outwards(shortfall, up=True)} behind the best."
    out = [arm["arm"] for arm in client["arms"] if arm["ruled_out"]]
    return f"{text} Ruled out: {some(out)}." if out else text


def standing(arm: dict[str, Any], client: Client) -> str:
    """How one arm stands at its client, in two or three words."""
    if arm["arm"] == client["answer"]:
        return "the answer"
    if arm["retired"]:
        return "retired"
    if arm["ruled_out"]:
        return "ruled out"
    return "still in" if client["answer"] is None else "not chosen"


def outwards(value: float, *, up: bool) -> str:
    """An interval's end to two digits, rounded so that the interval only grows."""
    if value == 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return format_number(unit * (math.ceil(value / unit) if up else math.floor(value / unit)))


def headline(status: Status) -> str:
    """How many clients are settled, and on how much."""
    settled = sum(client["answer"] is not None for client in status["clients"])
    return (
        f"{settled:,} of {counted(len(status['clients']), 'client')} settled, after "
        f"{counted(status['rounds'], 'round')} and {counted(status['results'], 'result')}."
    )


def progress(status: Status) -> list[str]:
    """What has not been looked at, what to do next, and how much may remain."""
    lines = []
    if status["open_results"]:
        why = "not yet looked at" if status["answer"] is None else "not needed for the answer"
        lines.append(f"Recorded, and {why}: {counted(status['open_results'], 'result')}.")
    if status["answer"] is None:
        lines.append(next_step(status))
    if status["remaining"]:
        lines.append(
            f"To settle every client may take roughly {status['remaining']:,} more results."
        )
    return lines


def next_step(status: Status) -> str:
    """A sentence or two on what is outstanding."""
    if status["answer"] is not None:
        return "Every client is settled."
    if not status["waiting_for"]:
        step = "Ask again to close the round."
    elif status["outstanding"]:
        step = f"The round waits for {some(status['waiting_for'])}."
    else:
        step = "Ask for the next plan."
    if status["outstanding"]:
        return f"The plan lacks {counted(status['outstanding'], 'result')}. {step}"
    return step


def promise(status: Status) -> str:
    """What δ means for the answers and for the intervals."""
    best = f"within {status['epsilon']:g} of its best" if status["epsilon"] else "its best"
    return (
        f"Every settled client's arm is {best}, except with a probability of at most "
        f"{format_delta(status['log_inv_delta'])} in all. The bounds on how far an arm can be "
        "behind are a separate promise with the same risk: they all hold, whenever you stop."
    )


def _say_how_many_more(rows: int) -> None:
    if rows > _MOST_ROWS:
        say(f"… and {rows - _MOST_ROWS:,} more, which --json lists.")
    say()
