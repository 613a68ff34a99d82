"""Results as rows of plain text, which each output format then escapes in its own way."""

from collections.abc import Sequence
from typing import Any

from .._text import shorten
from .results import Result
from .verdicts import format_delta


def format_number(value: float) -> str:
    """About four significant digits, with thousands separated."""
    if abs(value) >= 1e10:
        return f"{value:.3e}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def format_short(value: float) -> str:
    """For example 649k or 1.2M."""
    for suffix in ("", "k", "M", "G", "T"):
        if value < 999.5:
            return f"{value:.3g}{suffix}"
        value /= 1000
    return f"{value:.3g}P"


def summary_table(
    results: Sequence[Result], *, context: bool = False
) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each result. Instance and δ are shown if they vary, or ``context``."""
    rows = [_cells(result.summary()) for result in results]
    if not rows:
        return [], []
    header = list(rows[0])
    for name in ("instance", "δ"):
        if not context and len({row[name] for row in rows}) == 1:
            header.remove(name)
    for name, usual in (("channel", "perfect"), ("unfinished", "0")):
        if all(row[name] == usual for row in rows):
            header.remove(name)
    return header, [[row[name] for name in header] for row in rows]


def _cells(summary: dict[str, Any]) -> dict[str, str]:
    means, sign = (summary["at_least"], "≥") if summary["at_least"] else (summary, "")

    def mean(key: str, style: Any = format_number) -> str:
        return "-" if means[key] is None else sign + style(means[key])

    interval = summary["stopping_time_interval"]
    margin = f" ± {format_number((interval[1] - interval[0]) / 2)}" if interval else ""
    return {
        "instance": shorten(summary["instance"], 200),
        "δ": format_delta(summary["log_inv_delta"]),
        "channel": summary["channel"],
        "agent": shorten(summary["agent"], 200),
        "guarantee": summary["guarantee"],
        "errors": f"{summary['errors']:,}/{summary['trials']:,}",
        "unfinished": f"{summary['unfinished']:,}",
        "error rate": f"{summary['error_rate_lower']:.3g}–{summary['error_rate_upper']:.3g}",
        "verdict": "failed" if summary["failure"] else summary["verdict"],
        "steps": mean("stopping_time_mean") + margin,
        "× bound": mean("ratio_to_lower_bound"),
        "rounds": mean("rounds_mean"),
        "bits up": mean("bits_up_mean", format_short),
        "bits down": mean("bits_down_mean", format_short),
    }
