"""Tables and summaries for a terminal. Users' text is never read as markup or escape codes."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._text import printable
from ..harness.results import Result
from ..harness.verdicts import format_delta
from .table import hardness_text, summary_table, table_notes, threshold_note

_CONTEXT = ("instance", "question", "δ", "channel", "agent")
_CORRECTNESS = ("guarantee", "errors", "unfinished", "error rate", "verdict")
_COLOURS = {"certified": "green", "violated": "bold red", "failed": "bold red"}
_MOST_EXPLAINED = 12


def say(text: str = "", *, error: bool = False) -> None:
    """Print plain text, which the terminal wraps by itself, so that commands can be copied."""
    Console(stderr=error, soft_wrap=True).print(Text(printable(text)))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table. A narrow terminal folds its cells, and a file or pipe gets them whole."""
    console = Console()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell), _COLOURS.get(cell, "")) for cell in row))
    (console if console.is_terminal else Console(width=500)).print(table)


def show_results(results: Sequence[Result], traces: Sequence[str | None]) -> None:
    """Correctness, then cost, then each verdict in words, with any command that traces a fault."""
    if not results:
        return
    header, rows = summary_table(results)
    first = results[0]
    shared = [first.instance] * ("instance" not in header)
    shared += [first.question] * bool(first.question and "question" not in header)
    shared += [f"δ = {format_delta(first.log_inv_delta)}"] * ("δ" not in header)
    say(", ".join([*shared, f"seed {first.setting.seed}"]) + "\n")
    for correctness in (True, False):
        kept = [
            i for i, n in enumerate(header) if n in _CONTEXT or (n in _CORRECTNESS) == correctness
        ]
        show_table([header[i] for i in kept], ([row[i] for i in kept] for row in rows))
        say()
    context = [index for index, name in enumerate(header) if name in _CONTEXT]
    verdicts: dict[tuple[str, str | None], list[str]] = {}  # Runs that share one say it once.
    for result, row, trace in zip(results, rows, traces, strict=True):
        if trace or result.failure or len(results) <= _MOST_EXPLAINED:
            place = ", ".join("δ = " * (header[i] == "δ") + row[i] for i in context if row[i])
            hint = (
                trace and f"  See {'a wrong' if result.errors else 'an unfinished'} trial: {trace}"
            )
            verdicts.setdefault((result.explanation(), hint), []).append(place)
    for (explanation, hint), places in verdicts.items():
        say(f"{'; '.join(places)}: {explanation}")
        if hint:
            say(hint)
    say(f"\n{table_notes(header)}")
    if note := threshold_note(results):
        say(note)
    for result in {r.instance: r for r in results if not r.hardness_is_exact}.values():
        say(f"On {result.instance}, {hardness_text(result)}.")


def show_failures(results: Sequence[Result]) -> None:
    """Each distinct crash once, with its trial, seed and traceback, on standard error."""
    for result in {(r.agent, r.failure): r for r in reversed(results) if r.failure}.values():
        where = f"{result.instance} at δ = {format_delta(result.log_inv_delta)}"
        say(f"\n{result.agent} on {where} {result.explanation()}\n{result.failure}", error=True)
