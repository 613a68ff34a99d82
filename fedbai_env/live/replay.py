"""The referee, and the agent if it is to plan, after the closed rounds are played again."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Floats, Ints
from ..errors import AgentError, InputError
from ..harness.episode import derive_seed
from ..interface.observation import View
from ..interface.refereed import next_round, proposer_of, referee_for
from ..usercode.crashes import describe_failure
from ..usercode.loading import Entrant
from .blocks import closed_blocks
from .design import Design
from .history import History


class Replay:
    """The agent is that of trial 0 with the same seed. It proposes before every block, as it did
    then, since it may keep a state. Those old proposals are dropped: the log has the real ones.
    """

    def __init__(self, design: Design, history: History, entrant: Entrant | None = None) -> None:
        cells = design.cells
        self._design, self.referee = design, referee_for(design.problem)
        self.counts, self._sums = np.zeros(cells.count, np.int64), np.zeros(cells.count)
        self._blocks, self.knows_noise = 0, design.problem.known_sigma
        if entrant is not None:
            self._seat(entrant)
        for block in closed_blocks(history, design):
            if entrant is not None:
                self.proposal()
            self.referee.judge(block)
            self.counts, self._sums = self.counts + block.counts, self._sums + block.sums
            self.knows_noise |= bool(np.any(block.scatter))
            self._blocks += 1
            if self.referee.answer is not None:
                break

    @property
    def means(self) -> Floats:
        """By cell, as agents see them, and 0 where there is no result."""
        return self._sums / np.maximum(self.counts, 1)

    @property
    def least(self) -> Ints:
        """By cell, the fewest pulls that make a round of use. Scatter needs two."""
        return self.referee.needed * (1 if self.knows_noise else 2)

    def proposal(self) -> Ints:
        """The pulls of the next round, by cell."""
        view = View({"rounds": np.array([self._blocks]), "time": self.referee.times.copy()})
        view.cells = self._design.cells
        view.by_cell = {
            "counts": self.counts.copy(),
            "reported_counts": self.counts.copy(),
            "reported_means": self.means,
        }
        with self._blaming_agent():
            return next_round(self.referee, self._proposer, view).given

    def _seat(self, entrant: Entrant) -> None:
        self._label, problem, propose = entrant.label, self._design.problem, None
        rng = np.random.Generator(np.random.PCG64(derive_seed(self._design.seed, 0, "agent")))
        with self._blaming_agent():
            agent = copy.deepcopy(entrant.agent)
            if agent.supports(problem):
                agent.reset(problem, rng)
                propose = proposer_of(agent)
        if propose is None:
            raise InputError(
                f"{entrant.label} is not a refereed agent, or declines this problem. Use block-ts, "
                "or derive from RefereedAgent and write only propose."
            )
        self._proposer = propose

    @contextmanager
    def _blaming_agent(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            failure = describe_failure(error)
            raise AgentError(f"{self._label} failed. No result is lost.\n{failure}") from error
