"""Results as a table of plain text, which each output format then escapes in its own way."""

from collections.abc import Sequence

from ..harness.results import Result, Results

_NOTES = {
    "× first": "× first is the steps over those of the first agent, on the same seeds.",
    "× bound": "× bound is the steps over the lower bound, c* log(1/(4δ)).",
    "× reference": "× reference is the steps over c* log(1/(4δ)), which with ε is no bound.",
}


def table_notes(header: Sequence[str]) -> str:
    """What the columns of a ``summary_table`` mean."""
    return " ".join(["Ranges and ± are at 95%.", *(_NOTES[n] for n in header if n in _NOTES)])


def summary_table(
    results: Sequence[Result], *, context: bool = False
) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each result. Without ``context``, what all share is left out."""
    rows = Results(results).rows()
    if not rows:
        return [], []
    header = list(rows[0])
    for name in ("instance", "question", "δ"):
        if name in header and not context and len({row[name] for row in rows}) == 1:
            header.remove(name)
    return header, [[row[name] for name in header] for row in rows]
