"""A suite's ranking, as text."""

from collections.abc import Sequence
from typing import Any

from .._text import format_number


def ranking_table(ranking: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The suite's ranking as rows of text."""
    header = ["rank", "agent", "guarantee", "× bound", "rounds", "errors", "not ranked because"]
    rows = [
        [
            str(row["rank"] or "-"),
            row["agent"],
            row["guarantee"],
            *(
                format_number(row[k]) if row[k] else "-"
                for k in ("ratio_to_lower_bound", "rounds_mean")
            ),
            f"{row['errors']}/{row['trials']}",
            "; ".join(row["faults"]),
        ]
        for row in ranking
    ]
    width = len(header) - (not any(row[-1] for row in rows))
    return header[:width], [row[:width] for row in rows]
