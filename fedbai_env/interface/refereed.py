"""The referee, which makes any sampling rule δ-PAC, and the agent class that it serves."""

import math
from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, frozen
from .._kernels import Direct
from ..errors import IllegalActionError
from ..referee import block_test
from ..referee.bets import CHOSEN, COLUMNS, RATE_ROWS
from ..referee.evidence import ARM_ROWS, CELL_ROWS, Evidence, weigh
from ..referee.rounding import share_block
from .agent import ALL_QUESTIONS, RoundAgent
from .plans import MAX_TIME, Observation, Round, Stop
from .problem import Problem

_LEAST_GROWTH = 1000  # A round lasts at least the time so far over this.
_FEW_ARMS = 8  # With ε, all of so few arms are candidates at once. Among more, each leader is.

_MEASURE, _BET = Direct(block_test.measure), Direct(block_test.bet_against_each)
_WEIGH, _SHARE = Direct(weigh), Direct(share_block)


class Referee:
    """One episode of the block test. Call ``judge`` and ``schedule`` in turn."""

    def __init__(self, problem: Problem) -> None:
        question, cells = problem.question, problem.cells
        self.problem, self.started = problem, False
        self._terms, self._starts = question.terms, cells.starts
        self._epsilon = question.epsilon / question.sigma
        self._shapes = (CELL_ROWS, cells.count), (ARM_ROWS, cells.shape[1])
        # The risk is shared among the clients that can differ, and with ε between the two tests.
        chances = question.opinions * (2 if self._epsilon else 1)
        self._threshold = problem.log_inv_delta + math.log(chances)
        self._state = np.zeros((block_test.ROWS, cells.count))
        self._bets = np.zeros((cells.count, COLUMNS), order="F")  # Most passes read only WON.
        self._places = np.zeros(cells.count if self._epsilon else 0, dtype=np.int64)
        self._rows = cells.count
        self._answers: Ints = np.empty(cells.shape[0], np.int64)
        self._answers.fill(-1)
        self._needed, self._owed = np.zeros(cells.count), np.zeros(cells.count)
        bernoulli = problem.rewards == "bernoulli"
        self._rates = np.zeros((RATE_ROWS, cells.count if bernoulli else 0))
        self._blocks = self._shortest = 0
        self._pulls = self._places

    def judge(self, counts: Ints, means: Floats) -> Evidence | Round | Stop:
        """Settle the bets on the latest reports, as ``problem.reports`` gives them.

        The first call, before any pull, only describes the start. A ``Round`` in return asks again
        for a report that was lost, without a look at the others, as the proof requires.
        """
        problem, terms, state = self.problem, self._terms, self._state
        sigma, cells = problem.sigma, problem.cells
        if self.started:
            if not _MEASURE.call(*terms, sigma, counts, means, state):
                return Round.from_weights(self._pulls, 1, cells)
            terms = self._bet(counts, means)
        self.started = True
        by_cell, by_arm = np.zeros(self._shapes[0]), np.zeros(self._shapes[1])
        leaders = np.empty(len(self._answers), np.int64)
        self._shortest = _WEIGH.call(
            *terms,
            sigma,
            self._epsilon,
            self._threshold,
            counts,
            means,
            state,
            self._bets,
            self._places,
            self._answers,
            self._needed,
            by_cell,
            by_arm,
            leaders,
        )
        if not self._shortest:
            return Stop(cells.arms[self._answers])
        if self._epsilon:
            self._add_candidates(leaders)
        return Evidence(by_cell, by_arm, leaders, self._shortest)

    def schedule(self, weights: ArrayLike, length: float, time: int) -> Round:
        """The round nearest to a wish that gives the test what it needs."""
        cells = self.problem.cells
        try:
            shares = np.asarray(weights, np.float64, order="C")
            wish = math.ceil(length) if length >= 0 else -1
        except (TypeError, ValueError, OverflowError):
            _refuse(self.problem, weights, length)
        if (shape := shares.shape) == (cells.count, 1):
            shares = shares.ravel()
        elif shape == cells.shape[1:]:
            shares = shares[cells.arms]
        elif shape == cells.shape:
            shares = cells.per_cell("weights", shares)
        elif shape != (cells.count,):
            wish = -1
        if wish < 0:
            _refuse(self.problem, weights, length)
        # Rounds that never grew, or that used up all time at once, would never end the episode.
        steps = wish if wish < (most := (MAX_TIME - time) // 4) else most
        if steps < self._shortest or steps * _LEAST_GROWTH < time:
            steps = max(steps, self._shortest, time // _LEAST_GROWTH)
        pulls, counts = np.empty(cells.count, np.int64), self._state[block_test.COUNT]
        bad = _SHARE.call(self._starts, shares, self._needed, counts, steps, self._owed, pulls)
        if bad >= 0:
            client, arm = cells.clients[bad], cells.arms[bad]
            kind = "negative" if shares[bad] < 0 else "NaN" if np.isnan(shares[bad]) else "infinite"
            hint = "" if kind == "negative" else " Before the first round, variances are infinite."
            raise IllegalActionError(
                f"At time {time:,}, propose returned a weight that is {kind} ({shares[bad]:g}), "
                f"for client {client} and arm {arm}. Weights must be finite, and 0 or more.{hint}"
                + self.problem.naming(client, arm)
            )
        self._pulls = pulls
        return Round(pulls, cells)

    def _bet(self, counts: Ints, means: Floats) -> Any:
        """Settle a block. Return the question's terms, with the noise that plans should expect."""
        terms, rates, sigma = self._terms, self._rates, self.problem.sigma
        table: tuple[Ints, Floats, Floats, Floats]
        table = self._answers, self._state, rates, self._bets
        if rates.size:
            block_test.measure_rates(terms, sigma, self._state, rates)
        _BET.call(self._starts, self._threshold, not self._blocks, *table)
        self._blocks += 1
        if self._epsilon:
            block_test.bet_within_epsilon(
                self._starts, self._threshold, self._epsilon, *table, self._places
            )
        if not rates.size:
            return terms
        chosen = np.bincount(terms[1], rates[CHOSEN])[terms[1]] > 0
        noise = np.where(chosen, block_test.likely_noise(counts, means, sigma), terms[4])
        return *terms[:4], frozen(noise), terms[5]

    def _add_candidates(self, leaders: Ints) -> None:
        """Make room for new candidates' bets. A bet may start late, but is never forgotten."""
        cells = self.problem.cells
        sizes = cells.sizes[cells.clients]
        wanted = (cells.arms == leaders[cells.clients]) if self._blocks else sizes <= _FEW_ARMS
        new = np.flatnonzero(wanted & (self._places == 0) & (self._answers < 0)[cells.clients])
        if len(new):
            ends = self._rows + np.cumsum(sizes[new])
            self._places[new], self._rows = ends - sizes[new], int(ends[-1])
            if (missing := self._rows - len(self._bets)) > 0:
                room = np.zeros((max(missing, len(self._bets) // 2), COLUMNS))
                self._bets = np.asfortranarray(np.concatenate([self._bets, room]))


def _refuse(problem: Problem, weights: Any, length: Any) -> NoReturn:
    try:
        shape = np.array(weights, np.float64).shape
    except (TypeError, ValueError, OverflowError):
        shape = None
    cells = problem.cells
    if shape not in (cells.shape, cells.shape[1:], (cells.count,), (cells.count, 1)):
        found = f"{weights!r:.100}" if shape is None else f"an array of shape {shape}"
        raise IllegalActionError(
            f"propose must return weights for the {cells.shape[1]:,} arms, a clients × arms table "
            f"of shape {cells.shape}, or one for each of the {cells.count:,} cells, but returned "
            f"{found}."
        ) from None
    raise IllegalActionError(
        f"propose must return a length that is one finite number, 0 or more, but returned "
        f"{length!r:.100}. observation['time'].item() is the time so far."
    ) from None


class RefereedAgent(RoundAgent):
    """An agent that only says where to pull and for how long. Write ``propose``.

    The referee rounds each proposal to counts, adds the pulls that its test needs, weighs the
    reports and stops. So the agent is δ-PAC and stops whatever it proposes, on every question.
    A subclass that overrides ``plan``, ``act`` or ``reset`` loses that guarantee.
    """

    revision = 1
    guarantee = "proven"
    refereed = True
    assumptions = ()
    questions = ALL_QUESTIONS

    _referee: Referee | None = None

    @abstractmethod
    def propose(self, observation: Observation, evidence: Evidence) -> tuple[ArrayLike, float]:
        """Return weights, and the wished length of the next round in time steps.

        Weights are K numbers, M × K, or one for each cell. Give those by cell as a column,
        ``weights[:, None]``, since a flat array is read by arm where no arm is shared. Each client
        shares its pulls in proportion to its own weights, and evenly if they are all zero.
        """

    def begin_episode(self) -> None:
        """Set up an episode's own state here. ``self.problem`` and ``self.rng`` are ready."""

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._referee = Referee(problem)
        self.begin_episode()

    def plan(self, observation: Observation) -> Round | Stop:
        time, referee = observation["time"].item(), self._referee
        if referee is None or (time == 0 and referee.started):
            RefereedAgent.reset(
                self, self.problem if referee is None else referee.problem, self.rng
            )
            return RefereedAgent.plan(self, observation)
        evidence = referee.judge(*referee.problem.reports(observation))
        if not isinstance(evidence, Evidence):
            return evidence
        proposal: Any = self.propose(observation, evidence)
        if not isinstance(proposal, (tuple, list)) or len(proposal) != 2:
            raise IllegalActionError(
                f"propose must return the pair (weights, length), but returned {proposal!r:.100}."
            )
        return referee.schedule(proposal[0], proposal[1], time)
