"""Which of a study's agents are one algorithm at several settings, and how each is drawn."""

from collections.abc import Collection, Sequence
from typing import Any

from ..harness.place_in_study import Origin
from ..harness.results import Result
from .style import Look, look


class Series:
    """Each agent has its own marker, and the agents along one dial share a colour.

    Attributes:
        dials: lists of agents that differ in one number, in its order. Most have one agent.
        looks: each agent's colour and marker.
    """

    def __init__(self, results: Sequence[Result], wrong: Collection[str] = ()) -> None:
        origins = {result.agent: result.origin for result in results}
        kinds: dict[object, dict[str, dict[str, Any]]] = {}
        for agent, origin in origins.items():
            kind, values = algorithm(agent, origin)
            kinds.setdefault(kind, {})[agent] = values
        self.dials = [dial for members in kinds.values() for dial in _dials(members)]
        colours = {agent: index for index, dial in enumerate(self.dials) for agent in dial}
        self.looks = {agent: look(index, colours[agent]) for index, agent in enumerate(origins)}
        self.wrong = wrong

    def key(self, results: Sequence[Result]) -> dict[str, Look]:
        """The legend's entries for these results. A wrong agent is never shown without a word."""
        shown = {result.agent for result in results}
        return {
            agent + " (wrong)" * (agent in self.wrong): style
            for agent, style in self.looks.items()
            if agent in shown
        }


def is_number(value: object) -> bool:
    """Whether a varied value has a place on an axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def algorithm(agent: str, origin: Origin) -> tuple[object, dict[str, Any]]:
    """What the agents of one algorithm share, and the arguments that may differ."""
    if origin.earlier:
        return agent, {}
    if origin.agent is not None:
        return ("varied", origin.agent.base), origin.agent.values
    return (origin.specification or agent).partition("(")[0], origin.arguments


def _dials(members: dict[str, dict[str, Any]]) -> list[list[str]]:
    """Split one algorithm's agents along the number that gives the fewest lines."""
    best = [[agent] for agent in members]
    for key in dict.fromkeys(key for values in members.values() for key in values):
        lines: dict[str, list[tuple[float, str]]] = {}
        for agent, values in members.items():
            rest = repr(sorted(item for item in values.items() if item[0] != key))
            place = (rest, values[key]) if is_number(values.get(key)) else (agent, 0)
            lines.setdefault(place[0], []).append((place[1], agent))
        distinct = all(len(dict(line)) == len(line) for line in lines.values())
        if distinct and len(lines) < len(best):
            best = [[agent for _, agent in sorted(line)] for line in lines.values()]
    return best
