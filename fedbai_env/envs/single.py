"""``FederatedBAIEnv``: the Gymnasium environment with one action for each time step."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from .._arguments import choice, confidence, number, whole
from ..datasets.families import InstanceFamily, as_source, base_of
from ..datasets.loading import Source
from ..errors import EpisodeOverError, IllegalActionError, InputError
from ..instances.instance import Instance
from ..interface.plans import MAX_TIME, Mode, Observation, Round, integers
from ..interface.problem import Problem
from .channels import Channel, as_channel, check_channel
from .features import feature_space
from .kernels import TIME
from .link import ClientLink
from .reset_options import warn_of_options
from .simulator import FIRST, EpisodeRules, Simulator

DEFAULT_MAX_DECISIONS = 1_000_000
_COMMUNICATE = Mode.COMMUNICATE.value  # A plain int is quicker to look up at every step.

Step = tuple[Any, float, bool, bool, dict[str, Any]]


class FederatedBAIEnv(gymnasium.Env[Any, NDArray[np.int64]]):
    """The Gymnasium environment with one action for each time step, seen from the server.

    At each step, the policy chooses an arm for every client, and whether the clients report their
    results. It ends the episode by naming each client's best arm. This is the class behind the ids
    ``FederatedBAI-v0`` and ``FederatedBAILearn-v0``.

    **Actions.** A ``MultiDiscrete`` with an entry for each client, and then the mode. A client's
    entry counts among that client's own arms, in column order. The mode is 0 to pull, 1 to pull
    and then communicate, or 2 to stop, with the entries as the answer. ``problem.to_action`` and
    ``problem.from_action`` convert from and to column numbers.

    **Observations.** A dict. ``time`` and ``rounds`` have the shape (1,). ``counts`` holds the
    pulls so far, with a row for each client and a column for each arm. ``reported_counts`` and
    ``reported_means`` have the same shape, and are as of the last communication. Higher is always
    better: if the instance is to be minimised, each mean is negated, or is taken from 1 for
    Bernoulli rewards.

    **Rewards.** Minus ``step_cost`` for each time step, minus ``round_cost`` for each round, and
    minus ``error_penalty`` for a wrong or missing answer.

    **Episode end.** An answer terminates the episode. It is truncated after ``max_decisions``
    actions, or at 10¹⁵ time steps. ``info`` is empty until the last step, when it has ``correct``,
    ``answer`` (-1 where missing), ``best_arms``, ``arm_means``, ``time`` and ``rounds``.

    Args:
        instance: The problem to play: anything that ``load_instance`` takes, such as a name, a
            path or a matrix of means, or else an ``InstanceFamily``.
        delta: The allowed probability of a wrong answer, which agents read from ``problem``. The
            default is 0.01.
        log_inv_delta: log(1/δ), in place of ``delta`` when δ is tiny.
        step_cost: The cost of a time step.
        round_cost: The cost of a round of communication.
        error_penalty: The cost of a wrong or missing answer.
        max_decisions: The calls of ``step`` or ``step_round`` after which an episode is truncated.
        family: True, or a dict of ``InstanceFamily``'s options, to draw new means at each reset.
        channel: A ``Channel``, or a dict of its arguments, that rounds, loses or corrupts reports.
            By default, reports arrive as they were sent.
        stopping: With ``"agent"``, the policy decides when to stop. With ``"certified"``, the
            environment applies the mixture stopping rule at each communication and answers by
            itself. Mode 2 is then not offered, and σ must be known.
        obs_type: ``"dict"``, or ``"features"`` for a flat float32 vector from -1 to 1.
        shaping: The scale of an extra reward for progress towards stopping. It is the change in a
            potential, so it does not change which policy is best.
        render_mode: ``"ansi"`` for text, ``"rgb_array"`` for a picture, or None.
        step_budget: The most time steps that an episode may take. The default is the instance's
            own budget, if it has one. The step that spends it always communicates, and one more
            action follows. Unless that action stops, the arms that lead are taken as the answer.

    Attributes:
        problem: The ``Problem``, which is all that a policy may know in advance.

    Raises:
        InputError: If an argument is not valid, or the instance cannot be loaded.

    Example:
        One client has two arms, and the second is better. Pull it, report, and answer:

        >>> from fedbai_env import FederatedBAIEnv, Mode
        >>> env = FederatedBAIEnv([[0.0, 1.0]])
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, Mode.COMMUNICATE])
        >>> observation["reported_counts"].tolist(), reward
        ([[0, 1]], -2.0)
        >>> observation, reward, terminated, truncated, info = env.step([1, Mode.STOP])
        >>> terminated, info["correct"]
        (True, True)
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        instance: Source | InstanceFamily = "synthetic-2",
        delta: float | None = None,
        *,
        log_inv_delta: float | None = None,
        step_cost: float = 1.0,
        round_cost: float = 1.0,
        error_penalty: float = 10_000.0,
        max_decisions: int = DEFAULT_MAX_DECISIONS,
        family: bool | Mapping[str, Any] = False,
        channel: Channel | Mapping[str, Any] | None = None,
        stopping: str = "agent",
        obs_type: str = "dict",
        shaping: float = 0.0,
        render_mode: str | None = None,
        step_budget: int | None = None,
    ) -> None:
        source = as_source(instance, family, step_budget)
        base = base_of(source)
        level = confidence(delta, log_inv_delta)
        self.problem = Problem.of(base, level)
        self.rules = EpisodeRules(
            source,
            self.problem,
            as_channel(channel),
            certified=choice("stopping", stopping, ("agent", "certified")) == "certified",
            features=choice("obs_type", obs_type, ("dict", "features")) == "features",
            prices=(
                number("step_cost", step_cost, 0.0),
                number("round_cost", round_cost, 0.0),
                number("error_penalty", error_penalty, 0.0),
            ),
            shaping=number("shaping", shaping, 0.0),
            max_decisions=whole("max_decisions", max_decisions),
        )
        check_channel(self.rules.channel, base.known_sigma)
        if self.rules.certified and not self.problem.known_sigma:
            raise InputError(
                "stopping='certified' uses the mixture rule, whose proof needs a known σ. Use "
                "FederatedBAIRounds-v0, whose referee estimates it."
            )
        if render_mode is not None:
            choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.metadata = dict(self.metadata)
        self._set_up()
        self._running = False
        self._stepped = False  # Whether the last decision was one step, which a rendering marks.
        self._link: ClientLink | None = None

    def _set_up(self) -> None:
        """Make the simulator and the spaces."""
        cells = self.problem.cells
        if self.rules.features:
            self.observation_space = feature_space(self.problem)
        else:
            cells.need_dense(
                "Each array of the dict observation",
                "Use FederatedBAIRounds-v0, obs_type='features' or evaluate, which go by cell.",
            )
            self.observation_space = _dict_space(cells.shape)
        self.simulator = Simulator(self.rules, 1, by_cell=not cells.fits_dense)
        self.action_space = spaces.MultiDiscrete([*cells.sizes, self.simulator.modes])

    @property
    def instance(self) -> Instance:
        """The current episode's ``Instance``, with its true means. A policy must not read it."""
        source = self.rules.source
        if isinstance(source, Instance):
            return source
        return source.member(source.base.own_sign(self.simulator.means[0]))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: The seed of the noise, and of a family's draws. With None, the generator goes on.
            options: There are none, so any that are given are ignored with a warning.

        Returns:
            The first observation, and an empty ``info``.
        """
        warn_of_options(options)
        super().reset(seed=seed)
        self.simulator.reset(FIRST, self.np_random)
        self._running, self._stepped, self._link = True, False, None
        return self.simulator.observe(0), {}

    def step(self, action: ArrayLike) -> Step:
        """Take one action.

        Args:
            action: For each client an index into its own arms, and then the mode.

        Returns:
            Gymnasium's ``observation, reward, terminated, truncated, info``.

        Raises:
            IllegalActionError: If the action is not in the action space. Nothing then changes.
            EpisodeOverError: If the episode has ended, or ``reset`` has not been called.
        """
        if not self._running:
            raise _over()
        if self.problem.step_budget is None:
            mode = self.simulator.act(integers("An action", action))
        else:
            mode = self.simulator.act_within_budget(integers("An action", action))
        self._stepped = True
        if self._link is not None:
            self._link.draw(self.np_random)
        if mode == _COMMUNICATE:
            self.simulator.report(FIRST, self.np_random)
        return self._settle(force_end=False)

    def step_round(self, counts: Round | ArrayLike) -> Step:
        """Play all the pulls of a round and its report, in a time that its length does not affect.

        The outcome has the same distribution as the single steps that it stands for. Gymnasium's
        wrappers do not see this call. A round that would pass a ``step_budget`` is cut to fit.

        Args:
            counts: A ``Round``, or the number of pulls of each cell, either as a clients × arms
                array or with one entry for each cell. A client with no pulls is idle.

        Returns:
            What ``step`` returns, with the total reward of the round.

        Raises:
            IllegalActionError: If the counts are not a legal round, or ``client_link`` is in use.
            EpisodeOverError: If the episode has ended, or ``reset`` has not been called.
        """
        if not self._running:
            raise _over()
        if self._link is not None:
            raise IllegalActionError(
                "Linked clients see every reward, so use step, not step_round."
            )
        plan = counts if isinstance(counts, Round) else Round(counts)
        if self.problem.step_budget is not None:
            plan = self.simulator.fitted(plan)
            if self.simulator.spent():
                self.simulator.answer_with_leaders(FIRST)
                return self._settle(force_end=False)
        fits = self.simulator.pull_round(plan)
        self._stepped = False
        if fits:
            self.simulator.report(FIRST, self.np_random)
        return self._settle(force_end=not fits)

    def view(self) -> Observation:
        """Show what the server knows now.

        Returns:
            The current dict observation, whatever ``obs_type`` is.
        """
        return self.simulator.view(0)

    def client_link(self) -> ClientLink:
        """Open the clients' side of this episode, on which each client sees its own results.

        Returns:
            The link to pass to ``FederatedAgent.connect``.

        Raises:
            InputError: Unless it is called after ``reset`` and before the first step.
        """
        if not self._running or self.simulator.ledger[0, TIME] > 0:
            raise InputError("Open the client link right after reset, before the first step.")
        self._link = ClientLink(self.simulator)
        return self._link

    def render(self) -> Any:
        """Show how often each client has pulled each arm, and what the server knows.

        Returns:
            A string if ``render_mode`` is ``"ansi"``, an array of pixels if it is ``"rgb_array"``,
            and otherwise None.
        """
        if self.render_mode is None:
            gymnasium.logger.warn("Pass render_mode='ansi' or 'rgb_array' to get a rendering.")
            return None
        from .rendering import render

        marked = self.simulator.choices[0] if self._stepped and self._running else None
        return render(self.render_mode, self.simulator, 0, marked)

    def _settle(self, force_end: bool) -> Step:
        simulator = self.simulator
        reward, terminated, truncated = simulator.settle(force_end)
        info: dict[str, Any] = {}
        if terminated or truncated:
            self._running, info = False, simulator.truth(0)
        return simulator.observe(0), reward, terminated, truncated, info


class CellEnv(FederatedBAIEnv):
    """The environment as the harness plays it: no spaces, and M × K arrays only when read."""

    def _set_up(self) -> None:
        self.simulator = Simulator(self.rules, 1, by_cell=True)


def _over() -> EpisodeOverError:
    return EpisodeOverError("The episode has ended, or has not begun. Call reset() before a step.")


def _dict_space(shape: tuple[int, int]) -> spaces.Dict:
    # Bounds are finite, as RL libraries want, and say nothing about the instance.
    largest = float(np.finfo(np.float32).max)
    return spaces.Dict(
        {
            "counts": spaces.Box(0, MAX_TIME, shape, np.int64),
            "reported_counts": spaces.Box(0, MAX_TIME, shape, np.int64),
            "reported_means": spaces.Box(-largest, largest, shape, np.float64),
            "rounds": spaces.Box(0, MAX_TIME, (1,), np.int64),
            "time": spaces.Box(0, MAX_TIME, (1,), np.int64),
        }
    )
