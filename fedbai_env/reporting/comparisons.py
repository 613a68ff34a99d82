"""Ratios between agents, with intervals."""

import math
from collections.abc import Sequence

from .._arrays import Floats
from .._text import shorten
from ..harness.results import Result, mean_interval
from ..harness.verdicts import format_delta


def ratio_interval(top: Floats, bottom: Floats) -> tuple[float, float, float] | None:
    """The ratio of the means, with a 95% interval by the delta method on its logarithm.

    Trials with the same index share a seed, and in a family an instance, so they are paired.
    """
    count = min(len(top), len(bottom))
    top, bottom = top[:count], bottom[:count]
    if count < 2 or not (top.mean() > 0 and bottom.mean() > 0):
        return None
    low, high = mean_interval(top / top.mean() - bottom / bottom.mean()) or (0.0, 0.0)
    ratio = float(top.mean() / bottom.mean())
    return ratio, ratio * math.exp(low), ratio * math.exp(high)


def ratio_table(results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """Each agent against the first one in the same setting."""
    firsts: dict[object, Result] = {}
    rows = []
    for result in results:
        channel = str(result.setting.channel or "perfect")
        first = firsts.setdefault((result.instance, channel, result.log_inv_delta), result)
        if first is result:
            continue
        ratios = (
            ratio_interval(getattr(result, name), getattr(first, name))
            for name in ("stopping_times", "rounds", "bits_up")
        )
        rows.append(
            [
                shorten(result.instance, 200) + ("" if channel == "perfect" else f" ({channel})"),
                format_delta(result.log_inv_delta),
                shorten(result.agent, 200),
                shorten(first.agent, 200),
                *("-" if r is None else "{:.3g} ({:.3g}–{:.3g})".format(*r) for r in ratios),
            ]
        )
    return ["instance", "δ", "agent", "against", "steps", "rounds", "bits up"], rows
