"""A suite's ranking, and audits, as text."""

from collections.abc import Sequence
from typing import Any

from .._text import format_number
from ..studies.audits import Audits
from .terminal import say, show_table


def ranking_table(ranking: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The suite's ranking as rows of text."""
    scale = "× reference" if any(row["ratio_to_reference"] for row in ranking) else "× bound"
    header = ["rank", "agent", "refereed", "guarantee", "audit", scale, "rounds", "errors"]
    rows = [
        [
            str(row["rank"] or "-"),
            row["agent"],
            "yes" * row["refereed"],
            row["guarantee"],
            row["audit"],
            *(
                format_number(value) if value else "-"
                for value in (
                    row["ratio_to_lower_bound"] or row["ratio_to_reference"],
                    row["rounds_mean"],
                )
            ),
            f"{row['errors']}/{row['trials']}",
        ]
        for row in ranking
    ]
    return header, rows


def show_ranking(ranking: Sequence[dict[str, Any]]) -> None:
    """The table, then why each agent without a rank has none."""
    show_table(*ranking_table(ranking))
    say("\nRefereed agents share one test, so they differ only in sampling and timing.")
    if unranked := [row for row in ranking if row["faults"]]:
        say("\nNot ranked:")
    for row in unranked:
        say(f"  {row['agent']}: {'; '.join(row['faults'])}.")


def show_audits(audits: Audits) -> None:
    """Each audit's outcome in words."""
    for report in audits.values():
        if report is not None:
            say(f"\n{report.explanation()}")
    if None in audits.values():
        say("\nBuilt-in agents whose proof applies are audited by the package's tests, not here.")
