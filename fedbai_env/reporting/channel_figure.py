"""Error rate and stopping time against each dial of the channel that a study turns."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from .._arrays import Floats
from ..envs.channels import Channel
from ..harness.results import Result
from ..harness.verdicts import format_delta, lower_limit, upper_limit
from .style import BOUND, legend, log_axis, look, panels, plain

_DIALS = {
    "bits": "Bits per number",
    "corrupted": "Share of clients corrupted",
    "loss": "Share of reports lost",
}


def channel_figures(
    results: Sequence[Result], agents: list[str]
) -> Iterator[tuple[str, str, Figure]]:
    """(file name, caption, figure) for each instance, at its smallest δ."""
    for number, instance in enumerate(dict.fromkeys(result.instance for result in results), 1):
        own = [result for result in results if result.instance == instance and result.trials]
        level = max((result.log_inv_delta for result in own), default=0.0)
        own = [result for result in own if result.log_inv_delta == level]
        series = {dial: _along(dial, own) for dial in _DIALS}
        series = {
            dial: points for dial, points in series.items() if len({x for x, _ in points}) > 1
        }
        if not series:
            continue
        figure, grid = panels(2 * len(series), columns=len(series))
        for column, (dial, points) in enumerate(series.items()):
            top, bottom = grid[column], grid[column + len(series)]
            for index, agent in enumerate(agents):
                xs = [x for x, result in points if result.agent == agent]
                runs = [result for _, result in points if result.agent == agent]
                top.errorbar(xs, *_failure_rates(runs), capsize=2, **look(index))
                bottom.errorbar(xs, *_quartiles(runs), capsize=2, **look(index))
            top.axhline(own[0].delta, linestyle="--", **BOUND)
            top.set(xlabel=_DIALS[dial], ylabel="Wrong or unfinished", ylim=(-0.04, 1.04))
            bottom.set(xlabel=_DIALS[dial], ylabel="Time steps (median)", xlim=top.get_xlim())
            if np.isfinite(_quartiles([result for _, result in points])[0]).any():
                log_axis(bottom, "y")
        figure.suptitle(f"{plain(instance, 70)}, δ = {format_delta(level)}")
        legend(figure, agents, {"δ": "--"})
        caption = (
            "Share of wrong or unfinished episodes, with 95% bounds; and the median stopping "
            "time, with quartiles. Unfinished episodes count as endless, and what they make "
            "endless is not drawn."
        )
        yield f"channels-{number}", caption, figure


def _along(dial: str, results: list[Result]) -> list[tuple[float, Result]]:
    """The results whose channel is perfect but for this dial, in its order."""
    points = []
    for result in results:
        channel = result.setting.channel or Channel()
        value = getattr(channel, dial)
        if value is not None and not any(getattr(channel, name) for name in _DIALS if name != dial):
            points.append((value, result))
    return sorted(points, key=lambda point: point[0])


def _quartiles(results: list[Result]) -> tuple[Floats, Floats]:
    """Medians and their distances to the quartiles. A bad channel makes means useless."""
    rows = [
        np.sort(r.stopping_times)[np.arange(1, 4) * r.trials // 4] for r in results
    ]  # NaN last.
    low, median, high = np.reshape(rows, (-1, 3)).T
    return median, np.nan_to_num([median - low, high - median])


def _failure_rates(results: list[Result]) -> tuple[list[float], list[list[float]]]:
    counts = [(result.errors + result.unfinished, result.trials) for result in results]
    below = [failures / trials - lower_limit(failures, trials) for failures, trials in counts]
    above = [upper_limit(failures, trials) - failures / trials for failures, trials in counts]
    return [failures / trials for failures, trials in counts], [below, above]
