"""The process that a submission runs in. It is sent only problems and observations.

Requests are pickles from the grader. Replies are lines of JSON, so the grader unpickles nothing
that a submission could have written.
"""

import copy
import json
import os
import pickle
import resource
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ..errors import AgentError, InputError
from ..harness.agents import load_agent
from ..harness.failures import describe_failure
from ..harness.pools import die_with
from ..interface.agent import Agent, RoundAgent, checked_plan
from ..interface.federated import FederatedAgent
from ..interface.plans import Round, integers


def main(file: str, requests_fd: int, replies_fd: int, memory_mb: int, seconds: float) -> None:
    """Serve the grader's requests until it closes the pipe or the agent fails."""
    os.set_inheritable(replies_fd, False)
    with open(requests_fd, "rb") as requests, open(replies_fd, "w", encoding="ascii") as replies:

        def reply(kind: str, value: Any) -> None:
            replies.write(json.dumps([kind, value]) + "\n")
            replies.flush()

        die_with(os.getppid())
        _limit(memory_mb, seconds)
        reply("started", None)
        reserve = bytearray(2**23)  # Freed after a failure, so that there is memory to report it.
        try:
            original = agent = _load(file)
            reply("loaded", isinstance(agent, RoundAgent) and type(agent).act is RoundAgent.act)
            while requests.peek(1):
                request, *arguments = pickle.load(requests)
                if request == "reset":
                    agent = copy.deepcopy(original)
                    agent.problem, agent.rng = arguments[0], np.random.default_rng(arguments[1])
                    agent.reset(agent.problem, agent.rng)
                else:
                    reply(*_decide(agent, request, arguments[0]))
        except BaseException as error:
            del reserve
            reply("failed", _explain(error, memory_mb))


def _limit(memory_mb: int, seconds: float) -> None:
    """Allow ``memory_mb`` on top of Python and its libraries, which are loaded first."""
    np.linalg.inv(np.eye(200) @ np.eye(200))  # BLAS reserves its buffers on first use.
    __import__("scipy.linalg")
    space = psutil.Process().memory_info().vms + memory_mb * 2**20
    # The grader enforces the time. The limit on CPU time is for a process that outlives it.
    limits = {
        resource.RLIMIT_AS: space,
        resource.RLIMIT_CPU: int(seconds) + 60,
        resource.RLIMIT_FSIZE: 2**27,
        resource.RLIMIT_CORE: 0,
    }
    for kind, value in limits.items():
        with suppress(ValueError, OSError):  # macOS refuses some, and a lower one may be in force.
            resource.setrlimit(kind, (value, value))


def _load(file: str) -> Agent:
    agent = load_agent(file, Path.cwd()).agent
    if isinstance(agent, FederatedAgent):
        raise InputError("Submit an Agent or a RoundAgent. A FederatedAgent cannot be graded.")
    return agent


def _decide(agent: Any, request: str, observation: Any) -> tuple[str, Any]:
    if request == "act":
        return "action", integers("An action", agent.act(observation)).tolist()
    plan = checked_plan(agent.plan(observation))
    return (
        ("round", plan.counts.tolist()) if isinstance(plan, Round) else ("stop", plan.arms.tolist())
    )


def _explain(error: BaseException, memory_mb: int) -> str:
    cause = error.__cause__ if isinstance(error, AgentError) else error
    if isinstance(cause, MemoryError):
        return f"It ran out of memory: the limit is {memory_mb:,} MB. Keep sums, not every reward."
    text = str(error) if isinstance(error, AgentError) else describe_failure(error)
    if isinstance(cause, EOFError):
        text += "\nAn agent cannot call input(): nobody is there to type. Remove the call."
    return text.replace(f"{Path.cwd()}{os.sep}", "")[-5000:]
