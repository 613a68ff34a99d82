"""The two environments with one action for each round. The referee ends one, a budget the other."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .._arguments import number
from .._arrays import Bools, Floats, Ints
from ..datasets.families import InstanceFamily, as_source, base_of
from ..datasets.loading import Source
from ..errors import EpisodeOverError, InputError
from ..instances.instance import Instance
from ..instances.options import MAX_STEP_BUDGET
from ..interface.plans import Mode, Round, Stop
from ..interface.refereed import next_round, referee_for, ruling
from ..theory.hardness import certified_range
from . import budget_spaces
from .budget_spaces import BudgetRounds
from .channels import Channel
from .features import Features
from .kernels import TIME
from .reset_options import warn_of_options
from .round_reports import OwnReports
from .round_spaces import checked_action, observe_each, proposal, round_spaces
from .simulator import FIRST, Simulator
from .single import DEFAULT_MAX_DECISIONS, CellEnv, Step

_OVER = "The episode has ended, or has not begun. Call reset() first."


class RoundByRoundEnv(gymnasium.Env[Features, ArrayLike]):
    """What both environments share. Each is a face of ``game``, which holds the simulator."""

    metadata: dict[str, Any] = CellEnv.metadata

    def __init__(self, game: CellEnv) -> None:
        self._game, self._running = game, False
        self.problem, self.metadata = game.problem, game.metadata
        self.render_mode = game.render_mode

    @property
    def instance(self) -> Instance:
        """The current episode's ``Instance``, with its true means. A policy must not read it."""
        return self._game.instance

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: The seed of the noise, and of a family's draws. With None, the generator goes on.
            options: There are none, so any that are given are ignored with a warning.

        Returns:
            The first observation, and an empty ``info``.
        """
        warn_of_options(options)
        super().reset(seed=seed)
        self._game.np_random = self.np_random
        self._view, info = self._game.reset()
        self._begin()
        self._running = True
        return self._observe(), info

    def render(self) -> Any:
        """Show how often each client has pulled each arm, and what the server knows.

        Returns:
            A string if ``render_mode`` is ``"ansi"``, an array of pixels if it is ``"rgb_array"``,
            and otherwise None.
        """
        return self._game.render()

    @abstractmethod
    def _begin(self) -> None:
        """Set up the episode that the game has just begun."""

    @abstractmethod
    def _observe(self) -> Features:
        """What the policy sees now."""


class FederatedBAIRoundsEnv(RoundByRoundEnv):
    """``FederatedBAIRounds-v0``: the policy plans each round, and a referee decides when to stop.

    The referee is a fixed statistical test, so every policy is wrong with probability at most δ,
    and only its cost is left to learn. An arm is *live* until the referee has no more use for it.
    docs/environments/rounds.md describes each number of the observation.

    **Actions.** K + 1 numbers for K arms, clipped to the range from -1 to 1. A live arm with the
    number a gets pulls in proportion to exp(2a). The last number makes the round 0.3 × 8ᵃ × (the
    time so far + three shortest rounds) long, where the shortest round pulls each live arm once.
    So zeros pull the live arms evenly, in rounds that grow by 30%.

    **Observations.** 8K + 5 float32 numbers from -1 to 1: eight for each arm in turn, and five for
    the episode. They come from the referee's evidence. After the answer they are all 0.

    **Rewards.** Minus ``step_cost`` for each of the round's time steps, and minus ``round_cost``.

    **Episode end.** The referee's answer terminates the episode. Truncation and ``info`` are as in
    ``FederatedBAIEnv``.

    Args:
        instance: Anything that ``load_instance`` takes, or an ``InstanceFamily``. The default is
            ``synthetic-2``.
        delta: The referee's allowed probability of a wrong answer. The default is 0.01.
        log_inv_delta: log(1/δ), in place of ``delta`` when δ is tiny.
        step_cost: The cost of a time step. By default, it is 1 over the time that the episode's
            instance should take, so that a good policy pays about 1 for its steps at any hardness.
        round_cost: The cost of a round.
        error_penalty: The cost of a wrong or missing answer.
        max_decisions: The rounds after which an episode is truncated.
        family: True, or a dict of ``InstanceFamily``'s options, to draw new means at each reset.
            By default, that is done only if no ``instance`` is given.
        channel: A ``Channel``, or a dict of its arguments. A round that only asks again for a lost
            report is played, and paid for, within the same call of ``step``.
        render_mode: ``"ansi"`` for text, ``"rgb_array"`` for a picture, or None.

    Raises:
        InputError: If an argument is not valid, or the instance has a ``step_budget``.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("fedbai_env:FederatedBAIRounds-v0", instance=[[0.0, 1.0]])
        >>> observation, info = env.reset(seed=0)
        >>> while not info:  # Only the last step's info has anything in it.
        ...     observation, reward, terminated, truncated, info = env.step([0, 0, 0])
        >>> info["answer"].tolist(), info["correct"]
        ([1], True)
    """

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
        # The environment that plays the rounds. It charges nothing for steps, as ``step`` does so.
        game = CellEnv(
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
        if game.problem.step_budget is not None:
            raise InputError(
                "This instance has a step_budget, and here the referee says when to stop. Use "
                "FederatedBAIBudget-v0, which is the round environment with a budget."
            )
        super().__init__(game)
        self.observation_space, self.action_space = round_spaces(self.problem.num_arms)
        self._given_cost = None if step_cost is None else number("step_cost", step_cost, 0.0)
        self._referee = referee_for(self.problem)

    def _begin(self) -> None:
        self._step_cost = float(step_costs(self, self._game.simulator)[0])
        self._reports = OwnReports(self._game.simulator)
        self._referee.restart()

    def step(self, action: ArrayLike) -> Step:
        """Play one round of pulls, and have the clients report.

        Args:
            action: A log-weight for each arm, and then the round's log-length.

        Returns:
            Gymnasium's ``observation, reward, terminated, truncated, info``.

        Raises:
            IllegalActionError: If the action has the wrong shape, or holds a NaN.
            EpisodeOverError: If the episode has ended, or ``reset`` has not been called.
        """
        if not self._running:
            raise EpisodeOverError(_OVER)
        game, referee, began = self._game, self._referee, self._view["time"].item()
        plan: Round | Stop | None
        plan = next_round(
            referee, lambda _, evidence: proposal(action, evidence, began), self._view
        )
        reward, terminated, truncated = 0.0, False, False
        while isinstance(plan, Round) and not truncated:  # Once, unless reports are lost.
            self._view, paid, _, truncated, info = game.step_round(plan)
            reward += paid
            if truncated:
                referee.excuse(FIRST)
            plan = ruling(referee, self._reports.collect(plan.given, self.np_random))
        if isinstance(plan, Stop) and not truncated:
            _, paid, terminated, _, info = game.step(self.problem.to_action(plan.arms, Mode.STOP))
            reward += paid
        self._running = not (terminated or truncated)
        reward -= self._step_cost * (self._view["time"].item() - began)
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> Features:
        return observe_each(self.problem, self._referee.outlook, self._view["time"])[0]  # type: ignore[no-any-return]


class FederatedBAIBudgetEnv(RoundByRoundEnv):
    """``FederatedBAIBudget-v0``: the policy plans each round within a fixed budget of time steps.

    The aim is to be wrong as rarely as possible. docs/environments/budget.md describes each number
    of the observation.

    **Actions.** K + 1 numbers for K arms, clipped to the range from -1 to 1. An arm with the number
    a gets pulls in proportion to exp(3a). The last number makes the round 8ᵃ eighths of the budget
    long, rounded up and cut to fit. So zeros pull evenly, in eight rounds. The first round pulls
    every cell at least once.

    **Observations.** 8K + 6 float32 numbers from -1 to 1: eight for each arm in turn, and six for
    the episode, one of which is the share of the budget that is left. After the answer they are 0.

    **Rewards.** Minus ``error_penalty`` for a wrong answer, and minus ``round_cost`` for each
    round. With the defaults, the mean return is minus the error rate.

    **Episode end.** The round that spends the budget terminates the episode, and the arms that lead
    are taken as the answer. ``info`` is as in ``FederatedBAIEnv``.

    Args:
        instance: Anything that ``load_instance`` takes, or an ``InstanceFamily``. Its σ must be
            known. The default is ``synthetic-2``.
        step_budget: The time steps of an episode. The default is the instance's own budget, or else
            4 c*. For a family, c* is the geometric mean of its range of hardness.
        round_cost: The cost of a round.
        error_penalty: The cost of a wrong answer.
        family: True, or a dict of ``InstanceFamily``'s options, to draw new means at each reset.
            By default, that is done only if no ``instance`` is given, with c* from 10 to 40.
        channel: A ``Channel``, or a dict of its arguments. A client's next report makes up for a
            lost one.
        render_mode: ``"ansi"`` for text, ``"rgb_array"`` for a picture, or None.

    Raises:
        InputError: If an argument is not valid, or σ is unknown.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("fedbai_env:FederatedBAIBudget-v0", step_budget=400)
        >>> observation, info = env.reset(seed=0)
        >>> while not info:  # Only the last step's info has anything in it.
        ...     observation, reward, terminated, truncated, info = env.step([0] * 6)
        >>> info["time"], info["rounds"]
        (400, 8)
    """

    def __init__(
        self,
        instance: Source | InstanceFamily | None = None,
        step_budget: int | None = None,
        *,
        round_cost: float = 0.0,
        error_penalty: float = 1.0,
        family: bool | Mapping[str, Any] | None = None,
        channel: Channel | Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        if family is None:
            family = {"hardness": (10, 40)} if instance is None else False
        source = as_source("synthetic-2" if instance is None else instance, family, step_budget)
        if not base_of(source).known_sigma:
            raise InputError(
                "FederatedBAIBudget-v0 shows gaps in standard errors, so it needs a known σ. Leave "
                "out known_sigma=False, or use FederatedBAI-v0 with a step_budget."
            )
        game = CellEnv(
            source,
            step_cost=0.0,
            round_cost=round_cost,
            error_penalty=error_penalty,
            channel=channel,
            render_mode=render_mode,
            step_budget=None if base_of(source).step_budget else _usual_budget(source),
        )
        super().__init__(game)
        spaces = round_spaces(self.problem.num_arms, budget_spaces.EPISODE_FEATURES)
        self.observation_space, self.action_space = spaces
        self._rounds = BudgetRounds(self.problem)

    def _begin(self) -> None:
        self._rounds.restart(FIRST)

    def step(self, action: ArrayLike) -> Step:
        """Play one round of pulls, and have the clients report.

        Args:
            action: A log-weight for each arm, and then the round's log-length.

        Returns:
            Gymnasium's ``observation, reward, terminated, truncated, info``.

        Raises:
            IllegalActionError: If the action has the wrong shape, or holds a NaN.
            EpisodeOverError: If the episode has ended, or ``reset`` has not been called.
        """
        if not self._running:
            raise EpisodeOverError(_OVER)
        simulator, actions = self._game.simulator, checked_action(action, self.problem.num_arms)
        outcome = play_within_budget(simulator, self._rounds, FIRST, actions[None], self.np_random)
        reward, terminated, truncated = outcome[0].item(), outcome[1].item(), outcome[2].item()
        self._running = not (terminated or truncated)
        info = {} if self._running else simulator.truth(0)
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> Features:
        return observe_within_budget(self._game.simulator, self._rounds)[0]  # type: ignore[no-any-return]


def _usual_budget(source: Instance | InstanceFamily) -> int:
    """4 c*, at which a good policy still errs now and then, or enough to pull each cell once."""
    if isinstance(source, InstanceFamily):
        hardness = math.sqrt(math.prod(source.hardness))
    else:
        hardness = certified_range(source)[0]
    steps = max(math.ceil(4 * hardness), int(base_of(source).cells.sizes.max()))
    return min(steps, MAX_STEP_BUDGET)


def play_within_budget(
    simulator: Simulator,
    rounds: BudgetRounds,
    rows: Ints,
    actions: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Bools, Bools]:
    """Play a round in ``rows``. Return the rewards, terminated and truncated, for all rows."""
    if len(rows):
        simulator.pull_rounds(rounds.pulls(rows, actions, simulator.ledger[:, TIME].copy()))
        simulator.report(rows, rng)
        simulator.answer_with_leaders(rows[simulator.ledger[rows, TIME] == rounds.budget])
    return simulator.settle_all(rows)


def observe_within_budget(simulator: Simulator, rounds: BudgetRounds) -> Features:
    """What the policy sees of each of the simulator's episodes."""
    reports = simulator.reported_counts, simulator.reported_means
    return rounds.observe(simulator.counts, *reports, simulator.ledger[:, TIME].copy())


def simulator_like(env: RoundByRoundEnv, size: int) -> Simulator:
    """A simulator for ``size`` episodes under the rules of ``env``."""
    return Simulator(env._game.rules, size)


def step_costs(env: FederatedBAIRoundsEnv, simulator: Simulator) -> Floats:
    """For each episode: the price of a time step that ``env`` was given, or else the default."""
    if env._given_cost is not None:
        return np.full(len(simulator.hardness), env._given_cost)
    return default_step_costs(simulator)


def default_step_costs(simulator: Simulator) -> Floats:
    """For each of the simulator's episodes, 1 over about the steps that Block-TS takes."""
    problem, source, hardness = simulator.rules.problem, simulator.rules.source, simulator.hardness
    if not isinstance(source, InstanceFamily):
        hardness = np.full(len(hardness), certified_range(source)[0])
    return 1 / (hardness * (problem.log_inv_delta + 4) + 2 * int(problem.cells.sizes.max()))
