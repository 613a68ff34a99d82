"""Results as a table of plain text, which each output format then escapes in its own way."""

from collections.abc import Sequence

from ..harness.results import Result
from ..harness.summaries import summary_rows


def summary_table(
    results: Sequence[Result], *, context: bool = False
) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each result. Instance and δ are shown if they vary, or ``context``."""
    rows = summary_rows(result.summary() for result in results)
    if not rows:
        return [], []
    header = list(rows[0])
    for name in ("instance", "δ"):
        if not context and len({row[name] for row in rows}) == 1:
            header.remove(name)
    return header, [[row[name] for name in header] for row in rows]
