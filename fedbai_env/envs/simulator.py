"""The one simulator behind every environment: a batch of episodes, and the rules they follow.

Rewards are drawn only when someone may see them. Until a report, a pull is just a count, and the
sum of n pulls is one draw. So a round's cost does not depend on its length, and nothing can leak.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints
from ..datasets.families import InstanceFamily, base_of
from ..errors import IllegalActionError
from ..instances.instance import Instance
from ..interface.plans import Observation, Round
from ..interface.problem import Problem
from ..theory.thresholds import mixture_offsets
from . import kernels
from .channels import Channel, Uplink
from .features import Features, summarise
from .kernels import ANSWERED, CORRECT, ROUNDS, TIME
from .rewards import draw

#: Raise this when a seed stops giving the same episode, so that studies keep old trials apart.
REVISION = 1

FIRST = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True)
class Rules:
    """The checked arguments of an environment."""

    source: Instance | InstanceFamily
    problem: Problem
    channel: Channel | None
    certified: bool
    features: bool
    prices: tuple[float, float, float]
    shaping: float
    max_decisions: int


class Simulator:
    """``size`` episodes. A decision is ``act``, ``report`` if asked, then ``settle``."""

    def __init__(self, rules: Rules, size: int) -> None:
        self.rules = rules
        self.base = base_of(rules.source)
        self.cells = cells = self.base.cells
        clients, arms = cells.shape
        self.modes = 2 if rules.certified else 3
        self.means = np.tile(self.base.means[cells.access], (size, 1))
        self.values = np.tile(self.base.arm_means, (size, 1))
        self.best = np.tile(self.base.best_arms, (size, 1))
        self.ledger = np.zeros((size, kernels.COLUMNS), dtype=np.int64)
        self.choices = np.zeros((size, clients), dtype=np.int64)  # The last pulls, or the answer.
        self.counts = np.zeros((size, clients, arms), dtype=np.int64)
        self.undrawn = np.zeros((size, cells.count), dtype=np.int64)
        self.sums = np.zeros((size, cells.count))
        self.reported_counts = np.zeros_like(self.counts)
        self.reported_means = np.zeros((size, clients, arms))
        self.uplink = None if rules.channel is None else Uplink(rules.channel, size, clients)
        # The kernels' leading arguments, gathered once. These arrays are only changed in place.
        state = self.ledger, self.counts, self.undrawn, self.choices
        self._acting = cells.starts, cells.arms, self.modes, *state
        gaussian = self.base.sigma if self.base.rewards == "gaussian" else 0.0
        self._collecting = gaussian, self.means, self.undrawn, self.sums
        views = self.ledger, self.counts, self.reported_counts, self.reported_means
        self._reporting = cells.starts, cells.arms, *views, *self._collecting
        self._first = self._windows(0)
        self._prices = np.array(rules.prices)
        self._summarised = rules.features or rules.shaping > 0
        if self._summarised:
            self._features, progress = self._summarise()
            self._potential = rules.shaping * (progress - 1)
            self._start = self._features[0].copy(), float(self._potential[0])

    def reset(self, rows: Ints, rng: np.random.Generator) -> None:
        """Begin new episodes in ``rows``."""
        for state in (self.ledger, self.counts, self.undrawn, self.sums):
            state[rows] = 0
        self.reported_counts[rows] = self.reported_means[rows] = 0
        if isinstance(self.rules.source, InstanceFamily):
            drawn = self.rules.source.draw(len(rows), rng)
            self.means[rows], self.values[rows], self.best[rows] = drawn
        if self.uplink is not None:
            self.uplink.start(rows, self.means[rows], self.base.sigma, rng)
        if self._summarised:
            self._features[rows], self._potential[rows] = self._start

    def act(self, action: Ints) -> int:
        """Apply an action to the first episode, and return its mode."""
        mode = kernels.act(*self._acting, 0, action) if action.ndim == 1 else kernels.ILLEGAL
        if mode == kernels.ILLEGAL:
            self._refuse(action)
        return mode

    def act_all(self, rows: Ints, actions: Ints) -> None:
        """Apply ``actions[row]`` in each of ``rows``."""
        if (row := kernels.act_all(*self._acting, rows, actions)) >= 0:
            try:
                self._refuse(actions[row])
            except IllegalActionError as error:
                raise IllegalActionError(f"Environment {row}: {error}") from None

    def pull_round(self, plan: Round) -> bool:
        """Pull a whole round in the first episode, unless it would pass the limit on time."""
        length = kernels.ILLEGAL
        if plan.counts.shape == self.cells.shape:
            length = kernels.pull_round(
                self.cells.access, self.ledger, self.counts, self.undrawn, plan.counts
            )
        if length == kernels.ILLEGAL:
            self.rules.problem.check_round(plan)
        return length > 0

    def reveal(self, rng: np.random.Generator) -> Floats:
        """Draw the first episode's outstanding rewards now, for its clients' eyes only."""
        drawn = draw(self.base, self.means[:1], self.undrawn[:1], rng)
        kernels.collect(*self._collecting, FIRST, drawn)
        return drawn[0]  # type: ignore[no-any-return]

    def report(self, rows: Ints, rng: np.random.Generator) -> None:
        """Let the clients of ``rows``, which are in ascending order, report to the server."""
        if len(rows) == len(self.means):
            drawn = draw(self.base, self.means, self.undrawn, rng)
        else:
            drawn = draw(self.base, self.means[rows], self.undrawn[rows], rng)
        if self.uplink is not None:
            older = self.reported_counts[rows], self.reported_means[rows]
        kernels.report(*self._reporting, rows, drawn)
        if self.uplink is not None:
            self._degrade(self.uplink, rows, *older)
        if self.rules.certified:
            cells = self.cells
            kernels.certify(
                cells.starts,
                cells.arms,
                cells.holders,
                mixture_offsets(cells, self.rules.problem.log_inv_delta),
                self.base.sigma,
                self.ledger,
                self.reported_counts,
                self.reported_means,
                self.choices,
                rows,
            )

    def settle(self, force_end: bool = False) -> tuple[float, bool, bool]:
        """Close the first episode's decision: its reward, terminated and truncated."""
        cap = 0 if force_end else self.rules.max_decisions
        outcome = kernels.settle(self._prices, cap, self.ledger, self.choices, self.best, 0)
        if self._summarised:
            return outcome[0] + float(self._shape()[0]), outcome[1], outcome[2]
        return outcome

    def settle_all(self, rows: Ints) -> tuple[Floats, Bools, Bools]:
        """``settle`` for each of ``rows``, as arrays over all the episodes."""
        rewards, terminated, truncated = kernels.settle_all(
            self._prices, self.rules.max_decisions, self.ledger, self.choices, self.best, rows
        )
        if self._summarised:
            rewards += self._shape()
        return rewards, terminated, truncated

    def observe(self, row: int | slice) -> Observation | Features:
        """Fresh arrays with the server's view of one episode, or of a slice of them."""
        return self._features[row].copy() if self.rules.features else self.view(row)

    def view(self, row: int | slice) -> Observation:
        """The dict observation, whatever the observation type."""
        windows = self._first if row == 0 else self._windows(row)
        return {
            "counts": windows[0].copy(),
            "reported_counts": windows[1].copy(),
            "reported_means": windows[2].copy(),
            "rounds": windows[3].copy(),
            "time": windows[4].copy(),
        }

    def _windows(self, row: int | slice) -> tuple[NDArray[Any], ...]:
        matrices = self.counts[row], self.reported_counts[row], self.reported_means[row]
        return *matrices, self.ledger[row, ROUNDS : ROUNDS + 1], self.ledger[row, TIME : TIME + 1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._first = self._windows(0)  # Copying turns views into arrays of their own.

    def truth(self, rows: Ints) -> dict[str, NDArray[Any]]:
        """The last step's ``info`` for each of ``rows``."""
        ledger = self.ledger[rows]
        return {
            "correct": ledger[:, CORRECT] > 0,
            "answer": np.where(ledger[:, ANSWERED, None] > 0, self.choices[rows], -1),
            "best_arms": self.best[rows],
            "arm_means": self.values[rows],
            "time": ledger[:, TIME],
            "rounds": ledger[:, ROUNDS],
        }

    def _refuse(self, action: Ints) -> NoReturn:
        self.rules.problem.check_action(action)
        raise IllegalActionError(
            "With stopping='certified' the environment stops by itself, so the mode must be "
            "0 (pull) or 1 (communicate), not 2 (stop)."
        )

    def _degrade(self, uplink: Uplink, rows: Ints, counts: Ints, means: Floats) -> None:
        """Pass the reports just published through the channel; lost ones leave the older ones."""
        uplink.transmit(rows)
        clients = np.arange(self.cells.shape[0])[:, None]
        received = uplink.distort(self.reported_means[rows], rows[:, None, None], clients)
        arrived = uplink.delivered[rows, :, None] & (self.reported_counts[rows] > 0)
        self.reported_means[rows] = np.where(arrived, received, means)
        self.reported_counts[rows] = np.where(arrived, self.reported_counts[rows], counts)

    def _summarise(self) -> tuple[Features, Floats]:
        return summarise(self.rules.problem, self.counts, self.reported_counts, self.reported_means)

    def _shape(self) -> Floats:
        """Refresh the features, and return the change in the potential, which ends at zero."""
        self._features, progress = self._summarise()
        before = self._potential
        self._potential = self.rules.shaping * (progress - 1) * (self.ledger[:, ANSWERED] == 0)
        return np.asarray(self._potential - before)
