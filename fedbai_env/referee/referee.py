"""The referee, which makes any sampling rule δ-PAC. Whoever runs an episode owns it."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats, Ints
from .._kernels import Direct
from ..errors import IllegalActionError, InputError
from ..instances.question import Question, Terms
from ..theory.estimates import Estimates, fill_estimates
from .bets import Bets
from .block_test import Block, Candidates, Test, bet_against_each, bet_within_epsilon, measure
from .evidence import ARM_FIELDS, CELL_FIELDS, Evidence, Needs, Outlook, absorb, weigh
from .reports import Reports
from .rounding import Sharing, share_block
from .unknown_sigma import RISK_SHARE, Scale, bound_sigma
from .within_range import Spread, WithinRange

#: Raise this when the same reports stop giving the same rounds and answers.
REVISION = 2

_FEW_ARMS = 8  # With ε, all of so few arms are candidates at once. Among more, each leader is.
_NO_BOUND = 1e100  # The excess before there is any bound on σ.

_MEASURE, _ABSORB, _SHARE = Direct(measure), Direct(absorb), Direct(share_block)
_BOUND = Direct(bound_sigma)
# An argument that may be None is compiled in both forms, and only if it is used in them.
_BET = {False: Direct(bet_against_each), True: Direct(bet_against_each)}
_BET_NEAR = {False: Direct(bet_within_epsilon), True: Direct(bet_within_epsilon)}
_WEIGH = {False: Direct(weigh), True: Direct(weigh)}


class Referee:
    """The block test for one episode, or for several ``copies`` side by side.

    Call ``schedule`` and then ``hear`` or ``judge``, in turn. Arrays go by cell, copy after copy.
    ``naming`` ends a message about a client and an arm.

    Attributes:
        outlook: where the test stands. It changes in place, and is not for agents.
        pulls: the round that was last asked for.
    """

    def __init__(
        self,
        question: Question,
        log_inv_delta: float,
        naming: Callable[[Any, Any], str] | None = None,
        copies: int = 1,
    ) -> None:
        self.question, self._naming, self._copies = question, naming, copies
        # The risk is shared among the clients that can differ, and with ε between the two tests.
        threshold = log_inv_delta + math.log(question.opinions * (2 if question.epsilon else 1))
        if not question.known_sigma:
            threshold -= math.log1p(-RISK_SHARE)
        self._threshold, self._sigma_level = threshold, log_inv_delta - math.log(RISK_SHARE)
        whole = question if copies == 1 else _side_by_side(question, copies)
        self.cells, self.terms = whole.cells, whole.terms
        self._range = None
        if question.reward_range is not None:
            self._range = WithinRange(self.terms, question.sigma, question.reward_range, copies)
        self._make_room()
        self.pulls = np.zeros(self.cells.count, np.int64)
        self._early: Reports | None = None  # What has come of a block that still lacks reports.
        self._all = np.arange(copies)
        self._begin(self._all)

    def _make_room(self) -> None:
        (clients, arms), count, copies = self.cells.shape, self.cells.count, self._copies
        self._tables = np.zeros((len(CELL_FIELDS), count)), np.zeros((len(ARM_FIELDS), arms))
        self._scale = scale = Scale(*np.zeros((len(Scale._fields), copies)))
        self._bets = Bets(*np.zeros((len(Bets._fields), count)))
        self._latest, self._total = _no_estimates(count, arms), _no_estimates(count, arms)
        latest, total, starts = self._latest, self._total, self.cells.starts
        self._block = Block(
            latest.values, latest.variances, total.values, np.zeros(arms), self.cells.arms
        )
        progress = np.zeros(clients, bool), np.empty(clients, np.int64)
        self._test = Test(
            starts, self._threshold, self.question.epsilon, scale.unit, scale.excess, *progress
        )
        leaders, shortest = np.zeros(clients, np.int64), np.zeros(copies, np.int64)
        self.outlook = Outlook(*self._tables[0], *self._tables[1], leaders, shortest, scale.sigma)  # type: ignore[call-arg]
        flags = np.zeros(count, bool), np.zeros(count, bool), np.zeros(arms, bool)
        self._needs = Needs(*flags, np.zeros(copies, np.int64))
        self._sharing = Sharing(
            starts, total.counts, np.zeros(count), shortest, scale.unit, np.zeros(clients, bool)
        )
        self._wishes = np.zeros(clients)
        self._candidates = None
        if self.question.epsilon:
            room = np.zeros(count, bool), np.full(count, -1)
            self._candidates = Candidates(*room, Bets(*np.zeros((len(Bets._fields), 0))))
            self._bets_placed = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # Copying has turned the tables' rows into arrays of their own.
        rows = zip((*CELL_FIELDS, *ARM_FIELDS), (*self._tables[0], *self._tables[1]), strict=True)
        self.outlook = self.outlook._replace(**dict(rows))

    @property
    def evidence(self) -> Evidence:
        """A copy of the outlook of a single episode, for its agent."""
        (by_cell, by_arm), outlook = self._tables, self.outlook
        last = outlook.leaders.copy(), outlook.shortest.item(), outlook.sigma.item()
        return Evidence(by_cell.copy(), by_arm.copy(), *last)

    @property
    def needed(self) -> Bools:
        """By cell, whether an open pair depends on it."""
        return self._needs.needed.copy()

    @property
    def ruled_out(self) -> Bools:
        """By cell, whether its arm is known not to be its client's best."""
        return np.asarray(self._bets.won == np.inf)

    @property
    def times(self) -> Ints:
        """For each copy, the steps that its blocks have lasted."""
        return self._needs.times

    @property
    def settled_cells(self) -> Ints:
        """For each client, the cell of its answer, or -1 while it is not settled."""
        return self._test.answers

    @property
    def answers(self) -> Ints:
        """For each client, the column of its answer, or -1 while it is not settled."""
        cells = self._test.answers
        return np.where(cells < 0, -1, self.cells.arms[cells] % self.question.cells.shape[1])

    @property
    def answer(self) -> Ints | None:
        """The ``answers`` of a single episode, once every client is settled."""
        return None if self.outlook.shortest[0] else self.cells.arms[self._test.answers]

    def schedule(self, weights: ArrayLike, length: ArrayLike) -> Ints:
        """The pulls nearest to a proposal that give the test what it needs."""
        shares, idle = self._shares(weights), False
        if type(length) in (float, int) and 0 <= length < 1e308:  # type: ignore[operator]
            self._wishes[0] = length
        else:
            idle = self._take_lengths(length)
        return self._share(shares, idle)

    def schedule_each(self, weights: Floats, lengths: Floats, ended: Ints) -> Ints:
        """``schedule`` for weights by cell and a length for each copy, apart from the ``ended``."""
        self._wishes[:: len(self._wishes) // self._copies] = lengths
        self._share(weights, False).reshape(self._copies, -1)[ended] = 0
        self.excuse(ended)
        return self.pulls

    def excuse(self, copies: Ints) -> None:
        """Ask nothing more of these copies in this block: their episodes have ended."""
        self._sharing.asked.reshape(self._copies, -1)[copies] = False

    def hear(self, reports: Reports) -> Ints | None:
        """Take a round's reports, and ``judge`` the block if all who were asked have now reported.

        If not, return the pulls of a round that asks again. Nothing is looked at until then.
        """
        if self._early is not None:
            reports = self._early.merged(reports)
        elif reports.counts is self.pulls:  # Nothing can have been lost.
            self.judge(reports)
            return None
        starts, asked = self.cells.starts[:-1], self._sharing.asked
        missing = asked & (np.add.reduceat(reports.counts, starts) == 0)
        if not missing.any():
            self.judge(reports)
            return None
        self._early = reports.where(True)
        # Where no client rests, all pull again, which the step-by-step environments need.
        lengths = np.add.reduceat(self.pulls, starts).reshape(self._copies, -1)
        together = (np.ptp(lengths, axis=1) == 0) & missing.reshape(lengths.shape).any(axis=1)
        again = np.zeros(self.cells.count, np.int64)
        again[self.cells.best(self.pulls)] = missing | together.repeat(lengths.shape[1])
        return again

    def judge(self, reports: Reports, bet: bool = True) -> None:
        """Settle the bets on one block, whose counts did not depend on its rewards.

        Without ``bet``, the reports only inform the estimates, so they may be of any kind.
        """
        self._early, terms, test = None, self.terms, self._test
        latest, total = self._latest, self._total
        reports = self._measure(reports)
        spread: Spread | None = None
        if self._range is not None:
            spread = self._range.measure(reports, latest, total)
        if bet:
            if not self.question.known_sigma:
                _BOUND.call(self._scale, reports.scatter, latest, total, self._sigma_level)  # type: ignore[arg-type]
            _BET[spread is None].call(test, self._block, self._bets, spread)
            if self._candidates is not None:
                bet_near = _BET_NEAR[spread is None].call
                bet_near(test, self._block, self._bets, self._candidates, spread)
        _ABSORB.call(terms, latest, total, self._needs.times)
        if self._range is not None and spread is not None and spread.chosen.any():
            terms = terms._replace(
                noise=self._range.noise(spread, total, reports.scatter is not None)
            )
            fill_estimates(terms, total)
        self._weigh(terms, self._all)

    def restart(self, copies: Ints) -> None:
        """Begin new episodes in these copies."""
        fresh: list[Any] = [*self._bets, *self._scale, *self._total]
        fresh += [self._test.opened, self._needs.times, self._sharing.owed]
        fresh += [] if self._range is None else [self._range.scatter]
        fresh += [] if self._candidates is None else [self._candidates.running]
        for array in fresh:
            array.reshape(self._copies, -1)[copies] = 0
        self._begin(copies)

    def _begin(self, copies: Ints) -> None:
        scale, total, known = self._scale, self._total, self.question.known_sigma
        for array, start in (
            (self._test.answers, -1),
            (total.variances, np.inf),
            (total.arm_variances, np.inf),
            (scale.sigma, self.question.sigma),
            (scale.unit, self.question.sigma if known else 0.0),
            (scale.excess, 1.0 if known else _NO_BOUND),
        ):
            if self._copies == 1:
                array.fill(start)
            else:
                array.reshape(self._copies, -1)[copies] = start
        self._weigh(self.terms, copies)

    def _measure(self, reports: Reports) -> Reports:
        """Check the reports, and estimate the values from them alone."""
        counts = np.ascontiguousarray(reports.counts, np.int64)
        sums = np.ascontiguousarray(reports.sums, np.float64)
        rounding = np.ascontiguousarray(reports.rounding, np.float64)
        if not counts.shape == sums.shape == rounding.shape == (self.cells.count,):
            raise InputError(f"Reports need one number for each of the {self.cells.count:,} cells.")
        cell = _MEASURE.call(self.terms, counts, sums, rounding, self._latest, self._block.slack)
        if cell >= 0:
            fault = "a count that has fallen" if counts[cell] < 0 else "a mean that is not finite"
            self._refuse_report(cell, fault)
        if self.question.needs_squares:
            return self._with_scatter(reports)
        return reports if self._range is None else reports._replace(scatter=None)

    def _with_scatter(self, reports: Reports) -> Reports:
        if reports.scatter is None:
            if not self.question.known_sigma:
                raise InputError(
                    "With an unknown σ the referee needs the scatter of each round's rewards, "
                    "which observations do not have. Use evaluate, FederatedBAIRounds-v0 or an "
                    "Experiment, which run the referee themselves."
                )
            return reports
        scatter = np.ascontiguousarray(reports.scatter, np.float64).reshape(self.cells.count)
        if not 0 <= scatter.min() <= scatter.max() < np.inf:
            usable = (scatter >= 0) & (scatter < np.inf)
            self._refuse_report(usable.argmin(), "a scatter that is negative or not finite")
        if self.question.reward_range is not None:
            low, high = self.question.reward_range
            margin = reports.rounding / np.maximum(reports.counts, 1) + 1e-9 * max(-low, high)
            means = self._latest.means
            outside = (reports.counts > 0) & ((means < low - margin) | (means > high + margin))
            if outside.any():
                self._refuse_report(outside.argmax(), f"a mean outside {low:g} to {high:g}")
        return reports._replace(scatter=scatter)

    def _weigh(self, terms: Terms, copies: Ints) -> None:
        candidates = self._candidates
        _WEIGH[candidates is None].call(
            terms,
            self._test,
            self._total,
            self._bets.won,
            candidates,
            self.outlook,
            self._needs,
            copies,
        )
        if candidates is not None and not candidates.running.all():
            self._add_candidates(candidates)

    def _add_candidates(self, candidates: Candidates) -> None:
        """Start the bets of new candidates. A bet may start late, but is never forgotten."""
        cells, test = self.cells, self._test
        sizes = cells.sizes[cells.clients]
        leading = (cells.arms == self.outlook.leaders[cells.clients]) & (self._total.counts > 0)
        wanted = (leading | (sizes <= _FEW_ARMS)) & (test.answers < 0)[cells.clients]
        if not len(new := np.flatnonzero(wanted & ~candidates.running)):
            return
        homeless = new[candidates.places[new] < 0]
        ends = self._bets_placed + np.cumsum(sizes[homeless])
        candidates.places[homeless] = ends - sizes[homeless]
        self._bets_placed += int(sizes[homeless].sum())
        bets = candidates.bets
        if (missing := self._bets_placed - len(bets.won)) > 0:
            room = np.zeros(max(missing, len(bets.won) // 2))
            bets = Bets(*(np.concatenate([field, room]) for field in bets))
        # An earlier episode in the same copy may have used these places.
        firsts = candidates.places[new] - (np.cumsum(sizes[new]) - sizes[new])
        used = firsts.repeat(sizes[new]) + np.arange(sizes[new].sum())
        for field in bets:
            field[used] = 0.0
        candidates.running[new] = True
        self._candidates = candidates._replace(bets=bets)

    def _shares(self, weights: ArrayLike) -> Floats:
        """A proposal's weights by cell."""
        cells, found = self.cells, None
        try:
            shares = np.asarray(weights, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            found = f"{weights!r:.100}"
        else:
            if (shape := shares.shape) == (cells.count, 1):
                return shares.ravel()
            if shape == cells.shape[1:]:
                return shares[cells.arms]
            if shape in (cells.shape, (cells.count,)):
                return cells.per_cell("weights", shares)
        raise IllegalActionError(
            f"propose must return weights for the {cells.shape[1]:,} arms, a clients × arms table "
            f"of shape {cells.shape}, or one for each of the {cells.count:,} cells, but returned "
            f"{found or f'an array of shape {shape}'}."
        )

    def _take_lengths(self, length: Any) -> bool:
        """Keep a proposal's length. Return whether each client has its own."""
        try:
            given = np.asarray(length)
            wishes = given.astype(np.float64) if given.dtype.kind in "biufO" else None
        except (TypeError, ValueError, OverflowError):
            wishes = None
        if (
            wishes is None
            or (wishes.size != 1 and wishes.shape != self._wishes.shape)
            or not 0 <= wishes.min() <= wishes.max() < np.inf
        ):
            raise IllegalActionError(
                "propose must return a length that is a finite number, 0 or more, or one such "
                f"number for each of the {len(self._wishes):,} clients, but returned "
                f"{length!r:.100}. observation['time'].item() is the time so far."
            )
        self._wishes[:] = wishes.ravel()
        return bool(wishes.size > 1)

    def _share(self, shares: Floats, idle: bool) -> Ints:
        pulls = np.empty(self.cells.count, np.int64)
        cell = _SHARE.call(self._sharing, self._needs, shares, self._wishes, idle, pulls)
        if cell >= 0:
            share = shares[cell]
            kind = "negative" if share < 0 else "NaN" if np.isnan(share) else "infinite"
            hint = "" if kind == "negative" else " Before the first round, variances are infinite."
            where, names = self._place(cell)
            raise IllegalActionError(
                f"At time {self.times.max():,}, propose returned a weight that is {kind} "
                f"({share:g}), for {where}. Weights must be finite, and 0 or more.{hint}{names}"
            )
        self.pulls = pulls
        return pulls

    def _refuse_report(self, cell: Any, fault: str) -> NoReturn:
        where, names = self._place(cell)
        raise InputError(
            f"The report for {where} has {fault}, so the referee has not used this round. Correct "
            f"it, or reset the agent if a new episode has begun.{names}"
        )

    def _place(self, cell: Any) -> tuple[str, str]:
        cells = self.question.cells
        client, arm = cells.clients[cell % cells.count], cells.arms[cell % cells.count]
        return f"client {client} and arm {arm}", self._naming(client, arm) if self._naming else ""


def _no_estimates(cells: int, arms: int) -> Estimates:
    by_cell, by_arm = np.zeros((3, cells)), np.zeros((2, arms))
    return Estimates(np.zeros(cells, np.int64), *by_cell, *by_arm)  # type: ignore[call-arg]


def _side_by_side(question: Question, copies: int) -> Question:
    weights = question.client_weights
    return question._with(
        cells=question.cells.repeated(copies),
        sigma=np.tile(question.cell_sigmas, copies),
        client_weights=None if weights is None else np.tile(weights, copies),
    )
