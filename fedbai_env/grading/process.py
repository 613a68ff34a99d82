"""The grader's side of a submission's process. This contains accidents; it is no sandbox."""

import json
import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import psutil

from .._arrays import Ints
from ..harness.pools import ONE_THREAD
from ..interface.agent import Agent, RoundAgent
from ..interface.plans import Observation, Round, Stop
from ..interface.problem import Problem

_LAUNCH = f"import json, sys; from {__package__}.child import main; main(*json.loads(sys.argv[1]))"
_MARKER = "FEDBAI_SUBMISSION"
_START_SECONDS = 120.0
_OUTPUT_KEPT = 2000
_LONGEST_REPLY = 2**26


class SubmissionFailed(Exception):
    """The submission cannot go on. The message is for its author."""


class Connection:
    """Pipes to a submission, with one deadline for everything that it does."""

    def __init__(
        self,
        process: subprocess.Popen[bytes],
        requests: int,
        replies: int,
        output: int,
        cancelled: Event,
    ) -> None:
        self._cancelled = cancelled
        self._process, self._requests, self._replies = process, requests, replies
        self._readable = [replies, output]
        self._pending = bytearray()
        self._printed = 0
        self.output = b""
        self.allow(_START_SECONDS)
        os.set_blocking(requests, False)

    def allow(self, seconds: float) -> None:
        """Set the deadline."""
        self._seconds, self._deadline = seconds, time.monotonic() + seconds

    def send(self, *request: object) -> None:
        """Send a request. If the process has died, the next ``receive`` says why."""
        data = memoryview(pickle.dumps(request))
        with suppress(BrokenPipeError):
            while data and self._replies in self._readable:
                if self._wait([self._requests]):
                    data = data[os.write(self._requests, data) :]

    def receive(self) -> tuple[str, Any]:
        """The next reply's kind and value."""
        while (end := self._pending.find(b"\n")) < 0:
            if self._replies not in self._readable or len(self._pending) > _LONGEST_REPLY:
                raise self._died()
            self._wait([])
        line = self._pending[:end]
        del self._pending[: end + 1]
        try:
            kind, value = json.loads(line)
        except (ValueError, TypeError, RecursionError):
            raise SubmissionFailed("It wrote to the grader's own pipe.") from None
        if kind == "failed":
            raise SubmissionFailed(str(value))
        return kind, value

    def _wait(self, writable: list[int]) -> bool:
        if self._cancelled.is_set():
            raise SubmissionFailed("Grading was interrupted.")
        if (left := self._deadline - time.monotonic()) <= 0:
            advice = "Look for an endless loop, and make the rounds grow so that there are fewer."
            if self._printed > 10**5:
                advice = (
                    f"It printed {self._printed / 1e6:.1f} MB: look for a print in an endless loop."
                )
            raise SubmissionFailed(
                f"It ran out of time: the limit is {self._seconds:g} s. {advice}"
            )
        readable, ready, _ = select.select(self._readable, writable, [], min(left, 1.0))
        for pipe in readable:
            if not (data := os.read(pipe, 2**16)):
                self._readable.remove(pipe)
            elif pipe == self._replies:
                self._pending += data
            else:
                self._printed += len(data)
                self.output += data[: _OUTPUT_KEPT - len(self.output)]
        if not readable and not ready and self._process.poll() is not None:
            raise self._died()
        return bool(ready)

    def _died(self) -> SubmissionFailed:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        return SubmissionFailed(
            "Its process ended without an answer (exit code "
            f"{self._process.returncode}). The usual "
            "causes are os._exit, running out of memory, and a crash in compiled code."
        )


class _Remote(Agent):
    """Stands for the submission in the ordinary harness."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Remote":
        return self  # The fresh copy is made in the submission's process.

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        self._connection.send("reset", problem, rng)


class _RemoteStepper(_Remote):
    def act(self, observation: Observation) -> Ints:
        self._connection.send("act", observation)
        return self._connection.receive()[1]  # type: ignore[no-any-return]


class _RemotePlanner(_Remote, RoundAgent):
    def plan(self, observation: Observation) -> Round | Stop:
        self._connection.send("plan", observation)
        kind, value = self._connection.receive()
        return Round(value) if kind == "round" else Stop(value)


def remote_agent(connection: Connection, seconds: float) -> Agent:
    """Wait for the submission to load. Its time starts when Python and the package have."""
    connection.receive()
    connection.allow(seconds)
    return (_RemotePlanner if connection.receive()[1] else _RemoteStepper)(connection)


@contextmanager
def launch(
    files: Sequence[Path], seconds: float, memory_mb: int, cancelled: Event
) -> Iterator[Connection]:
    """Start ``files[0]`` in a scratch folder with copies of ``files``. Leave no process behind."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        for file in files:
            shutil.copyfile(file, Path(folder, file.name))
        (theirs_in, requests), (replies, theirs_out), (output, printed) = (
            os.pipe(),
            os.pipe(),
            os.pipe(),
        )
        for pipe in (requests, replies, output):
            stack.callback(os.close, pipe)
        marker = uuid.uuid4().hex
        arguments = json.dumps([files[0].name, theirs_in, theirs_out, memory_mb, seconds])
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _LAUNCH, arguments],
                cwd=folder,
                env=os.environ
                | ONE_THREAD
                | {_MARKER: marker, "PYTHONUTF8": "1", "MPLBACKEND": "agg"},
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=printed,
                pass_fds=(theirs_in, theirs_out),
                start_new_session=True,
            )
        finally:
            for pipe in (theirs_in, theirs_out, printed):
                os.close(pipe)
        stack.callback(_kill, process, marker)
        yield Connection(process, requests, replies, output, cancelled)


def _kill(process: subprocess.Popen[bytes], marker: str) -> None:
    """Kill its process group, and whatever left that group but inherited its marker."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    for other in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if other.environ().get(_MARKER) == marker:
                other.kill()
