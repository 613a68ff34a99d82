"""Ask what to measure, tell the results, and stop with a proof."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import number, suggestion, whole
from .._arrays import Bools
from .._text import counted
from ..errors import InputError
from ..interface.agent import Agent
from ..usercode.loading import Entrant, as_entrant, load_agent
from . import batches
from .design import Design, layout, problem_arguments
from .history import History, Rows
from .log import Journal, Log
from .plans import Size, checked_size, resized, sheet_rows
from .replay import Replay
from .results import to_rows
from .sources import ARM_OPTIONS, read_arms, read_results, reading
from .status import status_of

DEFAULT_AGENT = "block-ts(cost='pulls', round_price='auto')"
_CORRECTIONS_SHOWN = 10

Folder = str | os.PathLike[str]


class Experiment:
    """An experiment on real measurements, under the referee. Use ``create`` or ``open``.

    Its state is only what its log says, so any number of processes may share one.
    """

    def __init__(self, log: Log, agent: Entrant | None = None) -> None:
        self._log, self._agent, self._history = log, agent, History()
        self._refresh()
        self._design = Design(self._history.start)

    @classmethod
    def create(
        cls,
        folder: Folder | None,
        arms: Any,
        *,
        delta: float | None = None,
        agent: Agent | str = DEFAULT_AGENT,
        seed: int = 0,
        minimize: bool = False,
        **question: Any,
    ) -> "Experiment":
        """Start an experiment, with its log in ``folder``, or in memory if that is None.

        Args:
            arms: each client's arms by name, as a dict, or a frame or file of ``client,arm``.
            delta: the allowed probability of a wrong answer.
            agent: any refereed agent, as an object or as ``fedbai run`` takes it.
            seed: for the agent, the order of sheets, and the shuffling of earlier results.
            minimize: lower results are better.

        Keyword arguments:
            sigma, reward_range, rewards: what is known of the noise. With none of them, results
                are Gaussian with one unknown σ.
            epsilon, local_weight, client_weights: as for ``Instance``. Weights may be a dict.
            client_column, arm_column, encoding, sheet: how to read a table of ``arms``.
        """
        entrant = as_entrant(agent)
        table = {key: question.pop(key) for key in ARM_OPTIONS if key in question}
        start = layout(arms if isinstance(arms, Mapping) else read_arms(arms, table))
        if not isinstance(minimize, bool | np.bool_):
            raise InputError(f"minimize must be true or false, but is {minimize!r}.")
        start |= {
            "problem": problem_arguments(start["clients"], delta, **question),
            "minimize": bool(minimize),
            "seed": whole("seed", seed, 0),
            "agent": entrant.label if entrant.named else f"{type(agent).__module__}:{agent!r}",
            "agent_folder": os.getcwd() if entrant.files or ".zip" in entrant.label else "",
        }
        Replay(Design(start), History(), entrant)  # An agent that cannot play is refused now.
        log = Log(None if folder is None else _folder(folder))
        log.start(start)
        return cls(log, entrant)

    @classmethod
    def open(cls, folder: Folder, agent: Agent | str | None = None) -> "Experiment":
        """Go on with an experiment. ``agent`` plans in place of the one that the log names."""
        return cls(Log(_folder(folder)), None if agent is None else as_entrant(agent))

    @property
    def answer(self) -> dict[str, str] | None:
        """Each client's arm, once every client is settled."""
        self._refresh()
        design, answers = self._design, self._history.answers
        if (answers < 0).any():
            return None
        return {
            client: design.arms[arm] for client, arm in zip(design.clients, answers, strict=True)
        }

    def ask(self, pulls: int | Mapping[str, int] | None = None, without: Iterable[str] = ()) -> Any:
        """A frame of the ``client``, ``arm`` and ``pulls`` to measure, or None after the answer.

        It closes the round once every cell that the test needs has a new result, and plans the
        next. Until then it gives what the plan still lacks.

        Args:
            pulls: the round's size: a total, or a number for some clients by name.
            without: clients not to wait for in this round.
        """
        design = self._design
        size = checked_size(pulls, design)
        if isinstance(without, str) or not isinstance(without, Iterable):
            without = [] if without is None else [without]
        absent = [*map(design.client, without)]
        # The round is closed for good before anything, even an error, can show its evidence.
        with self._journal(write=True) as journal:
            self._close_if_complete(journal, np.isin(design.cells.clients, absent))
        with self._journal(write=True) as journal:
            if (self._history.answers >= 0).all():
                return None
            self._plan_if_needed(journal, size)
        lacking = self._history.lacking()
        if not len(cells := np.flatnonzero(lacking)):  # Someone has told the rest meanwhile.
            return self.ask(size, [design.clients[client] for client in absent])
        return pd.DataFrame(design.names(cells) | {"pulls": lacking[cells]})

    def sheet(self) -> Any:
        """What the plan lacks, as a frame with a row for each pull, and a ``reward`` to fill in.

        Rows are in a random order within each client. A row's ``id`` keeps it from counting twice.
        """
        self._refresh()
        ids, cells = sheet_rows(self._history, self._design)
        return pd.DataFrame({"id": ids} | self._design.names(cells) | {"reward": math.nan})

    def tell(
        self,
        results: Any,
        name: str | None = None,
        *,
        rounded_to: float | None = None,
        **table: Any,
    ) -> str:
        """Record a batch of results, all or none, and return its name. Blank ones are missing.

        Args:
            results: a frame or a file, of ``client,arm,reward`` or of ``client,arm,mean,sd,n``.
            name: a name that no standing batch has. So a batch with a name never counts twice.
            rounded_to: the unit that the means were rounded to, or 0. By default their digits say.
            table: ``load_instance``'s keywords on how to read a table.
        """
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"A batch's name must be some text, but is {name!r}.")
        unit = None if rounded_to is None else number("rounded_to", rounded_to, 0.0, 1e30)
        self._refresh()
        with reading(results) as notes:
            records = read_results(results, table, notes, ids=bool(self._history.plans))
            blank = np.isnan(records.numbers["value"])
            rows = to_rows(records.take(~blank), self._design, self._history, unit)
        file = Path(results).stem if isinstance(results, str | os.PathLike) else None
        with self._journal(write=True) as journal:
            history = self._history
            if name in history.standing():
                raise InputError(
                    f"The batch {name!r} was told before. Give new results another name, or undo "
                    "that batch to replace it."
                )
            on_sheet = rows["id"].any()
            if name is None and file and len(rows) and not on_sheet:
                name = batches.earlier_name(rows, history)
            name = name or batches.unused_name(file or "batch", history)
            if on_sheet:
                rows, corrections, corrected = batches.place_sheet(rows, history)
            else:
                batches.place_plain(rows, name, history)
                corrections = corrected = rows[:0]
            counts = {"corrections": len(corrections), "blank": int(blank.sum())}
            self._change(journal, "tell", np.concatenate([rows, corrections]), name=name, **counts)
        self._show_corrections(corrected, corrections)
        return name

    def undo(self, name: str) -> None:
        """Take a batch back. The rounds that used it are judged again without it."""
        with self._journal(write=True) as journal:
            if name not in (standing := list(self._history.standing())):
                raise InputError(
                    f"There is no batch {name!r} to take back.{suggestion(name, standing)} The "
                    "status lists them."
                )
            self._change(journal, "undo", None, name=name)

    def status(self) -> dict[str, Any]:
        """Where things stand after the closed rounds. docs/live.md lists the keys."""
        self._refresh()
        return status_of(self._history, self._design)

    def _close_if_complete(self, journal: Journal, absent: Bools) -> None:
        history = self._history
        if (history.answers >= 0).all():
            return
        told, plan = history.counts(), history.plan
        replay = Replay(self._design, history)
        if replay.referee.answer is None:  # A later release may need less than the one before.
            if not told.any() or (replay.referee.needed & (told == 0) & ~absent).any():
                return
            as_proposed = plan and plan.size is None and told.sum() <= plan.pulls.sum()
            self._record(journal, "close", None, split=history.round == 1 and not as_proposed)
        self._record_answers(journal)

    def _plan_if_needed(self, journal: Journal, size: Size) -> None:
        history, design = self._history, self._design
        if (plan := history.plan) is not None and size in (None, plan.size):
            # After a correction, the test may need a cell that the plan left out.
            covered = plan.pulls + history.counts() > 0
            if covered[Replay(design, history).referee.needed].all():
                return
            size = plan.size
        replay = Replay(design, history, self._agent or self._load_agent())
        pulls = resized(replay.proposal(), replay.least, size, design)
        self._record(journal, "plan", pulls, size=size)

    def _load_agent(self) -> Entrant:
        start = self._history.start
        try:
            self._agent = load_agent(start["agent"], Path(start["agent_folder"]))
        except InputError as error:
            raise InputError(
                f"{error} To go on, give it or another refereed agent to Experiment.open, or to "
                "`fedbai live ask --agent`."
            ) from None
        return self._agent

    def _change(self, journal: Journal, kind: str, rows: Rows | None, **details: Any) -> None:
        """Record a change to the results, and judge again if it reaches a closed round."""
        self._record(journal, kind, rows, **details)
        if not self._history.judged:
            self._record_answers(journal)

    def _record_answers(self, journal: Journal) -> None:
        given, found = self._history.answers, Replay(self._design, self._history).referee.answers
        self._record(journal, "answer", np.where(given >= 0, given, found))

    def _show_corrections(self, old: Rows, new: Rows) -> None:
        lines = [
            f"id {row['id']} ({self._design.naming(row['cell'])}) "
            f"from {row['mean']:.15g} to {mean:.15g}"
            for row, mean in zip(old[:_CORRECTIONS_SHOWN], new["mean"], strict=False)
        ]
        if lines:
            more = "; …" if len(old) > len(lines) else "."
            text = f"Corrected {counted(len(old), 'result')}: {'; '.join(lines)}{more}"
            warnings.warn(text, stacklevel=3)

    def _record(self, journal: Journal, kind: str, data: Any, **details: Any) -> None:
        journal.append(kind, data, **details)
        self._catch_up(journal)

    def _catch_up(self, journal: Journal) -> None:
        for event in journal.after(self._history.events):
            self._history.apply(event)

    def _refresh(self) -> None:
        with self._journal(write=False):
            pass

    @contextmanager
    def _journal(self, *, write: bool) -> Iterator[Journal]:
        """One transaction, with the history up to date."""
        try:
            with self._log.journal(write=write) as journal:
                self._catch_up(journal)
                yield journal
        except BaseException:
            self._history = History()  # It may hold events that the log has not kept.
            raise


def _folder(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, but is {folder!r:.100}.")
    return Path(folder).expanduser()
