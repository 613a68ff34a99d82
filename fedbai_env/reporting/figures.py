"""The figures of a study's report. Each has a panel for each instance."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..harness.description import PAPER_LAM
from ..harness.results import Result
from ..harness.verdicts import format_delta
from ..instances.instance import Instance
from ..theory.hardness import lower_bound, optimal_weights
from .style import BOUND, legend, log_axis, look, panels, plain, plot_steps

LOWER = "lower bound, c* log(1/(4δ))"
UPPER = "Het-TS(0.01)'s upper bound as δ → 0"


def study_figures(
    results: Sequence[Result], agents: list[str]
) -> Iterator[tuple[str, str, Figure]]:
    """(file name, caption, figure), for the runs on the first channel whose episodes all ended."""
    channel = results[0].setting.channel
    groups: dict[str, list[Result]] = {}
    for result in results:
        if result.setting.channel == channel and result.trials and not result.unfinished:
            groups.setdefault(result.instance, []).append(result)
    fixed = {k: g for k, g in groups.items() if isinstance(g[0].setting.source, Instance)}
    for name, caption, draw, chosen, lines in (
        (
            "stopping-time",
            "Mean stopping time, with 95% intervals",
            _against_delta,
            groups,
            {LOWER: "--", UPPER: ":"},
        ),
        (
            "steps-and-rounds",
            "Mean steps against mean rounds, at the smallest δ",
            _trade_off,
            groups,
            {},
        ),
        (
            "spread",
            "Stopping times at the smallest δ: quartiles, and whiskers to the extremes",
            _spread,
            groups,
            {},
        ),
        (
            "pulls",
            "Each cell's share of its client's pulls, at the smallest δ",
            _pulls,
            fixed,
            {"optimal": "--"},
        ),
    ):
        if not chosen:
            continue
        figure, grid = panels(len(chosen))
        for axes, (instance, group) in zip(grid, chosen.items(), strict=True):
            title = plain(instance, 30)
            if draw is not _against_delta:
                level = max(result.log_inv_delta for result in group)
                group = [result for result in group if result.log_inv_delta == level]
                title += f", δ = {format_delta(level)}"
            draw(axes, group, agents)
            axes.set_title(title)
        legend(figure, agents, lines)
        yield name, caption + (f" (channel: {channel})." if channel else "."), figure


def _against_delta(axes: Axes, group: list[Result], agents: list[str]) -> None:
    for index, agent in enumerate(agents):
        own = sorted((r for r in group if r.agent == agent), key=lambda r: r.log_inv_delta)
        plot_steps(axes, [result.log_inv_delta for result in own], own, index)
    given = [result.log_inv_delta for result in group]
    levels = np.linspace(0.95 * min(given), 1.05 * max(given), 200)
    hardness = group[0].characteristic_time
    bounds = np.array([lower_bound(hardness, log_inv_delta=level) for level in levels])
    axes.plot(levels, np.where(bounds > 0.2 * hardness, bounds, np.nan), "--", **BOUND)
    axes.plot(levels, 2 * (1 + PAPER_LAM) * hardness * levels, ":", **BOUND)
    axes.set(xlabel="log(1/δ)", ylabel="Time steps")
    log_axis(axes, "y")


def _trade_off(axes: Axes, group: list[Result], agents: list[str]) -> None:
    for result in group:
        point = max(result.rounds.mean(), 1.0), max(result.stopping_times.mean(), 1.0)
        axes.plot(*point, markersize=7, **look(agents.index(result.agent)))
    axes.set(xlabel="Rounds", ylabel="Time steps")
    axes.margins(0.12)
    log_axis(axes, "x")
    log_axis(axes, "y")


def _spread(axes: Axes, group: list[Result], agents: list[str]) -> None:
    for place, result in enumerate(group):
        style = look(agents.index(result.agent))
        low, first, median, third, high = np.quantile(
            np.maximum(result.stopping_times, 1), np.arange(5) / 4
        )
        axes.plot([low, high], [place, place], "-|", color=style["color"], markersize=8)
        axes.barh(place, third - first, 0.45, first, color=style["color"], alpha=0.35)
        axes.plot(median, place, markersize=6, **style)
    axes.set_yticks(range(len(group)), [plain(result.agent, 16) for result in group])
    axes.set(xlabel="Time steps", ylim=(len(group) - 0.5, -0.5))
    axes.use_sticky_edges = False
    log_axis(axes, "x")


def _pulls(axes: Axes, group: list[Result], agents: list[str]) -> None:
    instance = group[0].setting.source
    if not isinstance(instance, Instance):
        return
    optimal = optimal_weights(instance)[instance.access]
    for result in group:
        shares = result.pull_shares[instance.access]
        axes.plot(
            optimal,
            shares,
            linestyle="",
            fillstyle="none",
            markersize=6,
            **look(agents.index(result.agent)),
        )
    axes.axline((0, 0), slope=1, linestyle="--", **BOUND)
    axes.set(xlabel="Optimal weight", ylabel="Share of pulls")
