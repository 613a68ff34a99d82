"""The program that runs in a submission's own process.

It loads the student's agent, and answers the grader's requests (see ``protocol.py``) by calling
its methods. It is sent only problems and observations, and never the true means.
"""

import copy
import json
import os
import pickle
import random
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..compiling.lock import pause
from ..errors import AgentError, InputError
from ..harness.failures import Failure, FailureKind, failure_of
from ..interface.agent import Agent, AgentKind, checked_plan, kind_of
from ..interface.federated import FederatedAgent
from ..interface.plans import Round, integers
from ..interface.refereed import RefereedAgent
from ..usercode.computed import last_computed
from ..usercode.crashes import describe_place
from ..usercode.loading import load_agent
from ..usercode.nans import explain_nan
from ..workers.children import become_child
from .limits import MemoryLimit, limit_process
from .protocol import ProcessRules, Reply, Request, known_cells

_LONGEST_TEXT = 5000


class _Grader:
    """Sends replies to the grader. A thread of it ends this process when a limit is reached."""

    def __init__(self, replies: BinaryIO, rules: ProcessRules) -> None:
        self._replies, self._rules, self._root = replies, rules, Path.cwd()
        self._memory: MemoryLimit | None = None
        threading.Thread(target=self._watch, daemon=True).start()
        self._memory = MemoryLimit(rules.memory_mb)  # After the thread, which takes address space.

    def reply(self, kind: Reply, value: Any = None) -> None:
        if isinstance(value, str):
            value = self._shortened(value)
        self._replies.write(f"{json.dumps([kind, value])}\n".encode())
        self._replies.flush()

    def report(self, error: BaseException) -> None:
        """Tell the grader that the submission cannot go on, in words for its author."""
        while_loading = isinstance(error, AgentError)  # Its message then has the traceback.
        cause = error.__cause__ if while_loading else error
        if isinstance(cause, MemoryError):
            limit = f"{self._rules.memory_mb:,} MB"
            text = f"It ran out of memory: the limit is {limit}. Keep sums, not every reward."
            failure = Failure(FailureKind.CRASH, text)
        else:
            failure = Failure(FailureKind.CRASH, str(error)) if while_loading else failure_of(error)
        text = failure.text
        if isinstance(cause, EOFError):
            text += "\nAn agent cannot call input(): nobody is there to type. Remove the call."
        facts = failure.arm_not_held, failure.has_hint
        self.reply(Reply.FAILED, [failure.kind.name, self._shortened(text), *facts])

    def _shortened(self, text: str) -> str:
        """The text with paths as the student knows them, and without its middle if it is long."""
        text = text.replace(f"{self._root}{os.sep}", "")
        if len(text) <= _LONGEST_TEXT:
            return text
        return f"{text[: _LONGEST_TEXT // 4]}\n  ...\n{text[-3 * _LONGEST_TEXT // 4 :]}"

    @contextmanager
    def not_charged(self) -> Iterator[None]:
        """The time and the memory that are used meanwhile are not the submission's."""
        assert self._memory is not None
        self.reply(Reply.PAUSE, 1)
        try:
            with self._memory.not_counted():
                yield
        finally:
            self.reply(Reply.PAUSE, -1)

    def _watch(self) -> None:
        while True:
            time.sleep(0.1)
            with suppress(MemoryError):
                if os.path.exists(self._rules.stop_file):
                    frame = sys._current_frames()[threading.main_thread().ident or 0]
                    self.reply(Reply.OUT_OF_TIME, describe_place(frame))
                    os._exit(1)
                if self._memory is not None and self._memory.exceeded():
                    self.report(MemoryError())
                    os._exit(1)


def main(requests: BinaryIO, replies: BinaryIO) -> None:
    """Serve the grader's requests until the agent fails, or the grader ends this process."""
    rules: ProcessRules = pickle.load(requests)
    become_child(rules.grader)
    limit_process(rules.seconds)
    grader = _Grader(replies, rules)
    pause.set(grader.not_charged)
    grader.reply(Reply.STARTED, os.getpid())
    reserve = bytearray(2**23)  # Freed after a failure, so that there is memory to report it.
    try:
        _seed_globals(0)
        original = agent = _load(rules.agent, Path.cwd())
        grader.reply(Reply.LOADED, _way_to_play(agent, rules.refereed).value)
        while True:
            request, *arguments = pickle.load(requests)
            if request is Request.PROBLEM:
                (problem,) = arguments
                known_cells[:] = [problem.cells]
            elif request is Request.SUPPORTS:
                grader.reply(Reply.VALUE, bool(copy.deepcopy(original).supports(problem)))
            elif request is Request.RESET:
                (rng,) = arguments
                _seed_globals(rng.bit_generator.seed_seq.entropy)
                agent = copy.deepcopy(original)
                agent.problem, agent.rng = problem, rng
                agent.reset(problem, rng)
            else:
                grader.reply(*_decide(agent, request, *arguments))
    except BaseException as error:
        del reserve
        grader.report(error)


def _seed_globals(seed: int) -> None:
    """A regrade is then exact even for an agent that should have used ``self.rng``."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def _load(file: str, root: Path) -> Agent:
    """Work in the agent's own folder, with the folders above it importable, as its author did."""
    path = Path(file)
    sys.path += [str(root / folder) for folder in path.parents]
    os.chdir(path.parent)
    agent = load_agent(path.name, Path.cwd()).agent
    if isinstance(agent, FederatedAgent):
        raise InputError("Submit an Agent or a RoundAgent. A FederatedAgent cannot be graded.")
    return agent


def _way_to_play(agent: Agent, refereed: bool) -> AgentKind:
    """How to ask the agent for decisions. In a ``refereed`` assignment, it may only propose."""
    if (kind := kind_of(agent)) is AgentKind.PROPOSES or not refereed:
        return kind
    if not isinstance(agent, RefereedAgent):
        raise InputError(
            f"In this assignment the referee decides when to stop, so {type(agent).__name__} must "
            "derive from RefereedAgent, with a method propose(self, observation, evidence)."
        )
    if (type(agent).plan, type(agent).act) != (RefereedAgent.plan, RefereedAgent.act):
        print("Only propose is graded here: your plan and act are never called.")
    return AgentKind.PROPOSES


def _decide(agent: Any, request: Request, observation: Any, *more: Any) -> tuple[Reply, Any]:
    """The reply to a request about an observation."""
    if request is Request.EXPLAIN_NAN:
        return Reply.VALUE, explain_nan(agent, observation, *more)
    if request is Request.EXPLAIN_ANSWER:
        decide = agent.plan if kind_of(agent) is AgentKind.PLANS else agent.act
        return Reply.VALUE, last_computed(lambda: decide(observation))
    if request is Request.PROPOSE:
        proposal = agent.propose(observation, *more)
        pair = isinstance(proposal, tuple | list) and len(proposal) == 2
        return Reply.VALUE, [*map(_for_json, proposal)] if pair else repr(proposal)[:100]
    if request is Request.ACT:
        return Reply.VALUE, integers("An action", agent.act(observation)).tolist()
    plan = checked_plan(agent.plan(observation))
    if isinstance(plan, Round):
        return Reply.ROUND, plan.given.tolist()
    return Reply.STOP, plan.arms.tolist()


def _for_json(value: Any) -> Any:
    """A part of a proposal as plain numbers, or else as text for the referee to refuse."""
    with suppress(TypeError, ValueError, OverflowError):
        if value is not None:
            numbers = np.asarray(value, np.float64)
            return numbers.item() if numbers.size == 1 else numbers.tolist()
    return repr(value)[:100]
