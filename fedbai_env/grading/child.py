"""The process that a submission runs in. It is sent only problems and observations.

Requests are pickles from the grader. Replies are lines of JSON, so the grader unpickles nothing
that a submission could have written.
"""

import copy
import json
import os
import pickle
import random
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import psutil

from ..errors import AgentError, InputError
from ..interface.agent import Agent, RoundAgent, checked_plan
from ..interface.federated import FederatedAgent
from ..interface.plans import Round, integers
from ..interface.refereed import RefereedAgent
from ..usercode.crashes import describe_failure, describe_place
from ..usercode.loading import load_agent
from ..usercode.nans import explain_nan
from ..workers.processes import die_with
from .wire import known_cells


def main(
    file: str, requests_fd: int, replies_fd: int, memory_mb: int, seconds: float, refereed: bool
) -> None:
    """Serve the grader's requests until it closes the pipe or the agent fails."""
    os.set_inheritable(replies_fd, False)
    root = Path.cwd()

    def reply(kind: str, value: Any) -> None:
        if isinstance(value, str):
            value = value.replace(f"{root}{os.sep}", "")[-5000:]
        data = f"{json.dumps([kind, value])}\n".encode()
        while data:
            data = data[os.write(replies_fd, data) :]

    def say_where(number: int, frame: FrameType | None) -> None:
        reply("place", describe_place(frame))

    signal.signal(signal.SIGUSR1, say_where)
    die_with(os.getppid())
    _limit(memory_mb, seconds)
    reply("started", None)
    reserve = bytearray(2**23)  # Freed after a failure, so that there is memory to report it.
    try:
        _seed_globals(0)
        original = agent = _load(file, root)
        if refereed:
            _need_referee(agent)
        planner = isinstance(agent, RoundAgent) and type(agent).act is RoundAgent.act
        reply("loaded", "plan" if planner else "act")
        with open(requests_fd, "rb") as requests:
            while requests.peek(1):
                request, *arguments = pickle.load(requests)
                if request == "problem":
                    (problem,) = arguments
                    known_cells[:] = [problem.cells]
                elif request == "reset":
                    _seed_globals(arguments[0].bit_generator.seed_seq.entropy)
                    agent = copy.deepcopy(original)
                    agent.problem, agent.rng = problem, arguments[0]
                    agent.reset(problem, agent.rng)
                else:
                    reply(*_decide(agent, request, *arguments))
    except BaseException as error:
        del reserve
        reply("failed", _explain(error, memory_mb))


def _seed_globals(seed: int) -> None:
    """A regrade is then exact even for an agent that should have used ``self.rng``."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def _limit(memory_mb: int, seconds: float) -> None:
    """Allow ``memory_mb`` on top of Python and its libraries, which are loaded first."""
    np.linalg.inv(np.eye(200) @ np.eye(200))  # BLAS reserves its buffers on first use.
    __import__("scipy.linalg")
    space = psutil.Process().memory_info().vms + memory_mb * 2**20
    # The grader enforces the time. The limit on CPU time is for a process that outlives it.
    limits = {
        resource.RLIMIT_AS: space,
        resource.RLIMIT_CPU: int(seconds) + 1,
        resource.RLIMIT_FSIZE: 2**27,
        resource.RLIMIT_CORE: 0,
    }
    for kind, value in limits.items():
        with suppress(ValueError, OSError):  # macOS refuses some, and a lower one may be in force.
            resource.setrlimit(kind, (value, value))


def _load(file: str, root: Path) -> Agent:
    """Work in the agent's own folder, with the folders above it importable, as its author did."""
    path = Path(file)
    sys.path += [str(root / folder) for folder in path.parents]
    os.chdir(path.parent)
    agent = load_agent(path.name, Path.cwd()).agent
    if isinstance(agent, FederatedAgent):
        raise InputError("Submit an Agent or a RoundAgent. A FederatedAgent cannot be graded.")
    return agent


def _need_referee(agent: Agent) -> None:
    if not isinstance(agent, RefereedAgent):
        raise InputError(
            f"In this assignment the referee decides when to stop, so {type(agent).__name__} must "
            "derive from RefereedAgent, with a method propose(self, observation, evidence)."
        )
    if (type(agent).plan, type(agent).act) != (RefereedAgent.plan, RefereedAgent.act):
        print("Only propose is graded here: your plan and act are never called.")


def _decide(agent: Any, request: str, observation: Any, *more: Any) -> tuple[str, Any]:
    if request == "nan":
        return "nan", explain_nan(agent, observation, *more)
    if request == "propose":
        proposal = agent.propose(observation, *more)
        pair = isinstance(proposal, tuple | list) and len(proposal) == 2
        return "proposal", [*map(_plain, proposal)] if pair else repr(proposal)[:100]
    if request == "act":
        return "action", integers("An action", agent.act(observation)).tolist()
    plan = checked_plan(agent.plan(observation))
    return (
        ("round", plan.given.tolist()) if isinstance(plan, Round) else ("stop", plan.arms.tolist())
    )


def _plain(value: Any) -> Any:
    """Numbers for JSON. Anything else goes as text, for the referee to refuse."""
    with suppress(TypeError, ValueError, OverflowError):
        if value is not None:
            numbers = np.asarray(value, np.float64)
            return numbers.item() if numbers.size == 1 else numbers.tolist()
    return repr(value)[:100]


def _explain(error: BaseException, memory_mb: int) -> str:
    cause = error.__cause__ if isinstance(error, AgentError) else error
    if isinstance(cause, MemoryError):
        return f"It ran out of memory: the limit is {memory_mb:,} MB. Keep sums, not every reward."
    text = str(error) if isinstance(error, AgentError) else describe_failure(error)
    if isinstance(cause, EOFError):
        text += "\nAn agent cannot call input(): nobody is there to type. Remove the call."
    return text
