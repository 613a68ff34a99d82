"""The two base classes for agents."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Ints
from ..errors import IllegalActionError
from ..instances.instance import Instance
from ..referee.evidence import Evidence
from .plans import Mode, Observation, Round, Stop
from .problem import Problem

ALL_QUESTIONS: tuple[str, ...] = ("epsilon", "local_weight", "client_weights")

#: The methods of agents, rules and servers that a proof is about.
DECISIONS = frozenset(("act", "plan", "check", "reset", "receive", "answer"))

Proposer = Callable[[Observation, Evidence], tuple[ArrayLike, ArrayLike]]


class Agent(ABC):
    """Chooses one action for each time step, from the server's view.

    Attributes:
        guarantee: ``"proven"``, ``"heuristic"`` or ``"undeclared"``: what the author claims about
            δ-PAC correctness. A subclass that overrides a decision must declare it again.
        assumptions: what the proof needs beyond σ-sub-Gaussian rewards and exact reports that may
            be lost: ``"gaussian"`` rewards, ``"lossless"`` reports, or both.
        questions: which of ``"epsilon"``, ``"local_weight"`` and ``"client_weights"`` the proof
            covers. Under the others the agent still runs, but its guarantee can be void.
    """

    problem: Problem
    rng: np.random.Generator
    guarantee: str = "undeclared"
    assumptions: tuple[str, ...] = ("gaussian", "lossless")
    questions: tuple[str, ...] = ()

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        """Start an episode. Draw all randomness from ``rng``, so that trials can be repeated."""
        self.problem = problem
        self.rng = rng

    @abstractmethod
    def act(self, observation: Observation) -> Ints:
        """Return a Gymnasium action. ``self.problem.to_action`` builds one from column indices."""

    def supports(self, problem: Problem) -> bool:
        """Whether this agent can play ``problem``. It is never played on one that it declines.

        By default it can, unless σ is unknown and it is not a refereed agent.
        """
        return problem.known_sigma or proposer_of(self) is not None

    def broadcast_size(self) -> int | None:
        """How many numbers the server sends before a round, if clients can work from those alone.

        None means that it spells out every decision: M numbers a step, or K′ for a ``Round``.
        """
        return None

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        """A rough stopping time for ``fedbai describe``, or None. No episode ever calls this."""
        return None

    def __repr__(self) -> str:
        """The class name, with those of the constructor's arguments that are not the defaults."""
        changed = []
        for name, parameter in inspect.signature(type(self)).parameters.items():
            value = vars(self).get(name)
            if isinstance(value, bool | int | float | str) and value != parameter.default:
                changed.append(f"{name}={value!r}")
        return type(self).__name__ + (f"({', '.join(changed)})" if changed else "")


class RoundAgent(Agent):
    """Plans a whole round at a time. Write ``plan``; ``act`` unrolls it pull by pull.

    The harness plays a round in one call, so an episode costs time in proportion to its rounds.
    """

    _remaining: Ints | None = None

    @abstractmethod
    def plan(self, observation: Observation) -> Round | Stop:
        """Return the next ``Round``, or ``Stop``. It is called at time 0 and after each round."""

    def _proposer(self) -> Proposer | None:
        """What a referee should ask for each round, if ``plan`` would only pass that on."""
        return None

    def act(self, observation: Observation) -> Ints:
        """Return the current round's next action, planning a new round when it is used up."""
        if self._remaining is None or observation["time"][0] == 0:
            plan = checked_plan(self.plan(observation))
            if isinstance(plan, Stop):
                return self.problem.to_action(plan.arms, Mode.STOP)
            self._remaining = _to_unroll(self.problem, plan)
        remaining, cells = self._remaining, self.problem.cells
        chosen = cells.best(remaining)
        remaining[chosen] -= 1
        arms = cells.arms[chosen]
        if remaining.any():
            return self.problem.to_action(arms, Mode.PULL)
        self._remaining = None
        return self.problem.to_action(arms, Mode.COMMUNICATE)


def _to_unroll(problem: Problem, plan: Round) -> Ints:
    """A copy of the round's pulls by cell, if they keep every client busy at every step."""
    problem.check_round(plan)
    pulls = problem.pulls(plan)
    lengths = np.bincount(problem.cells.clients, pulls)
    if (client := lengths.argmin()) != lengths.argmax():
        raise IllegalActionError(
            f"An action pulls at every client, so act cannot unroll a Round of {lengths.max():.0f} "
            f"steps in which client {client} has {lengths[client]:.0f} pulls. Play it whole, with "
            "env.unwrapped.step_round(agent.plan(observation)), as evaluate does unless you "
            "override act. Or give the rows the same sum, as Round.from_weights does."
            + problem.naming(client)
        )
    return pulls.copy()


def checked_plan(plan: object) -> Round | Stop:
    """Return ``plan`` if it is of a kind that ``RoundAgent.plan`` may return."""
    if isinstance(plan, (Round, Stop)):
        return plan
    raise IllegalActionError(
        f"plan must return Round(counts) or Stop(arms), but returned {plan!r:.100}."
    )


def declared_guarantee(part: object) -> str:
    """``part.guarantee``, unless it is inherited past a class that overrides a decision."""
    claim = _declared(part, "guarantee")
    return claim if claim in ("proven", "heuristic") else "undeclared"


def proposer_of(agent: object) -> Proposer | None:
    """What to call for proposals, if ``agent`` is to be played under a referee.

    Whoever takes this owns the referee, and never asks the agent for a plan or an answer. So no
    agent gains by posing as a refereed one. One that overrides ``reset`` may mean to give its
    own test another problem, and is played through ``plan``.
    """
    if not isinstance(agent, RoundAgent):
        return None
    for space in (vars(agent), *map(vars, type(agent).__mro__)):
        if "_proposer" in space:
            break
        if "plan" in space or "act" in space or "reset" in space:
            return None
    return agent._proposer() if type(agent).act is RoundAgent.act else None


def is_refereed(agent: object) -> bool:
    """Whether the harness's referee decides when ``agent`` stops, and what it answers."""
    return proposer_of(agent) is not None


def _declared(part: object, name: str) -> Any:
    for space in (vars(part), *map(vars, type(part).__mro__)):
        if name in space:
            break
        if DECISIONS & space.keys():
            return None
    return getattr(part, name, None)
