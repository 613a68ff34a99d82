"""The environment with one action for each round, which the referee ends."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .._arguments import number
from ..datasets.families import InstanceFamily
from ..datasets.loading import Source
from ..errors import EpisodeOverError
from ..instances.instance import Instance
from ..interface.plans import Mode, Round, Stop
from ..interface.refereed import Referee
from ..referee.evidence import Evidence
from ..theory.hardness import certified_range
from .channels import Channel
from .features import Features
from .round_spaces import observe, proposal, round_spaces
from .single import DEFAULT_MAX_DECISIONS, CellEnv, Step


class FederatedBAIRoundsEnv(gymnasium.Env[Features, ArrayLike]):
    """Choose where the clients pull and for how long. The referee stops, so any policy is δ-PAC.

    ## Actions
    ``Box(-1, 1, (K + 1,))``, clipped to that range. A live arm's weight is exp(2a). The last entry
    makes the round 0.3 × 8ᵃ × (the time so far + three shortest rounds) long. So zeros pull the
    live arms evenly, in rounds that grow by 30%.

    ## Observations
    A float32 ``Box(-1, 1, (8K + 5,))``: eight numbers for each arm in turn, and five for the
    episode. They come from the referee's evidence. After the answer they are all 0.

    ## Rewards
    Minus ``step_cost`` for each of the round's time steps, and minus ``round_cost``. A round that
    only asks again for a lost report is played and paid for in the same step.

    ## Episode end
    The referee's answer terminates. Truncation and ``info`` are those of ``FederatedBAIEnv``.

    ## Arguments
    - ``instance``, ``family``: with neither, the family of ``synthetic-2``.
    - ``step_cost``: by default, 1 over the time that the episode's instance should take. A good
      policy then pays about 1 for its steps, whatever the hardness.
    - The others are those of ``FederatedBAIEnv``.
    """

    metadata: dict[str, Any] = CellEnv.metadata

    def __init__(
        self,
        instance: Source | InstanceFamily | None = None,
        delta: float | None = None,
        *,
        log_inv_delta: float | None = None,
        step_cost: float | None = None,
        round_cost: float = 0.02,
        error_penalty: float = 0.0,
        max_decisions: int = DEFAULT_MAX_DECISIONS,
        family: bool | Mapping[str, Any] | None = None,
        channel: Channel | Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._game = game = CellEnv(
            "synthetic-2" if instance is None else instance,
            delta,
            log_inv_delta=log_inv_delta,
            step_cost=0.0,
            round_cost=round_cost,
            error_penalty=error_penalty,
            max_decisions=max_decisions,
            family=instance is None if family is None else family,
            channel=channel,
            render_mode=render_mode,
        )
        self.problem, self.metadata, self.render_mode = game.problem, game.metadata, render_mode
        self.observation_space, self.action_space = round_spaces(self.problem.num_arms)
        self._given_cost = None if step_cost is None else number("step_cost", step_cost, 0.0)
        self._evidence: Evidence | None = None

    @property
    def instance(self) -> Instance:
        """The truth behind the current episode. It is for analysis, never for an agent."""
        return self._game.instance

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Begin an episode. There are no options, and any that are given are ignored."""
        super().reset(seed=seed)
        self._game.np_random = self.np_random
        view, info = self._game.reset()
        self._step_cost = 1 / self._usual_time() if self._given_cost is None else self._given_cost
        self._referee, self._time = Referee(self.problem), 0
        return self._take(self._referee.judge(*self.problem.reports(view))), info

    def step(self, action: ArrayLike) -> Step:
        """Play one round."""
        if self._evidence is None:
            raise EpisodeOverError("The episode has ended, or has not begun. Call reset() first.")
        game, referee, began = self._game, self._referee, self._time
        ruling: Evidence | Round | Stop
        ruling = referee.schedule(*proposal(action, self._evidence, began), began)
        reward, terminated, truncated = 0.0, False, False
        while isinstance(ruling, Round) and not truncated:
            view, paid, _, truncated, info = game.step_round(ruling)
            reward += paid
            ruling = referee.judge(*self.problem.reports(view))
        self._time = view["time"].item()
        if isinstance(ruling, Stop) and not truncated:
            _, paid, terminated, _, info = game.step(self.problem.to_action(ruling.arms, Mode.STOP))
            reward += paid
        observation = self._take(ruling)
        if truncated:
            self._evidence = None
        reward -= self._step_cost * (self._time - began)
        return observation, reward, terminated, truncated, info

    def render(self) -> Any:
        """Show who has pulled what, and what the server knows."""
        return self._game.render()

    def _take(self, ruling: Evidence | Round | Stop) -> Features:
        """Keep the evidence for the next action, and return its observation."""
        if isinstance(ruling, Evidence):
            self._evidence = ruling
            return observe(self.problem, ruling, self._time)
        self._evidence = None
        return np.zeros(self.observation_space.shape or (), np.float32)

    def _usual_time(self) -> float:
        """About the steps that Block-TS takes on this episode's instance."""
        game, problem = self._game, self.problem
        if isinstance(game.rules.source, InstanceFamily) and not problem.epsilon:
            hardness = float(game.simulator.hardness[0])
        else:
            hardness = certified_range(game.instance)[0]
        return hardness * (problem.log_inv_delta + 4) + 2 * int(problem.cells.sizes.max())
