"""An agent made of a schedule, a sampling rule and a stopping rule."""

from collections.abc import Callable

import numpy as np

from fedbai_env import (
    HeuristicStopping,
    InputError,
    MixtureStopping,
    Observation,
    PaperStopping,
    Problem,
    Round,
    RoundAgent,
    Stop,
    StoppingRule,
    declared_guarantee,
)

from ._checks import lookup
from .sampling import SamplingRule

_THRESHOLDS = {
    "paper": PaperStopping(),
    "mixture": MixtureStopping(),
    "heuristic": HeuristicStopping(),
}


class ComposedAgent(RoundAgent):
    """Reports at the ``schedule``'s times, pulls by ``sampling`` and stops by ``stopping``.

    Args:
        schedule: maps the time of a communication (0 at first) to the time of the next one.
        stopping: a rule, or ``"paper"``, ``"mixture"`` or ``"heuristic"``. The agent has its
            guarantee.
    """

    revision = 1

    def __init__(
        self,
        schedule: Callable[[int], int],
        sampling: SamplingRule,
        stopping: StoppingRule | str = "mixture",
    ) -> None:
        if not callable(schedule) or not isinstance(sampling, SamplingRule):
            raise InputError(
                "ComposedAgent takes a schedule and a SamplingRule object, "
                "for example ComposedAgent(GeometricSchedule(0.1), Tracking())."
            )
        if not isinstance(stopping, StoppingRule):
            stopping = lookup("threshold", stopping, _THRESHOLDS)
        self.schedule, self.sampling, self.stopping = schedule, sampling, stopping
        self.assumptions = stopping.assumptions

    @property
    def guarantee(self) -> str:  # type: ignore[override]
        """That of the stopping rule."""
        return declared_guarantee(self.stopping)

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self.sampling.reset(problem, rng)

    def plan(self, observation: Observation) -> Round | Stop:
        if (answer := self.stopping.check(self.problem, observation)) is not None:
            return answer
        time = observation["time"].item()
        length = self.schedule(time) - time
        if not isinstance(length, (int, np.integer)) or length < 1:
            raise InputError(
                f"The schedule must return a whole time after {time}, but returned {time + length}."
            )
        return Round(self.sampling.counts(observation, int(length)))

    def broadcast_size(self) -> int | None:
        return self.sampling.broadcast_size()
