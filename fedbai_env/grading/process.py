"""The grader's side of a submission's process. This contains accidents; it is no sandbox."""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import psutil

from .._kernels import QUIET
from ..workers.processes import ONE_THREAD
from .assignment import Assignment
from .clock import Clock
from .files import stage
from .submissions import Submission

_LAUNCH = f"import json, sys; from {__package__}.child import main; main(*json.loads(sys.argv[1]))"
_VARIABLES = {"PYTHONUTF8": "1", "PYTHONHASHSEED": "0", "MPLBACKEND": "agg", QUIET: "1"}
_MARKER = "FEDBAI_SUBMISSION"
_START_SECONDS = 120.0
_LAST_WORDS_SECONDS = 3.0
_OUTPUT_KEPT = 2000
_LONGEST_REPLY = 2**26


class SubmissionFailed(Exception):
    """The submission cannot go on. The message is for its author."""


class OutOfTime(SubmissionFailed):
    """``place`` is where its code was at that moment, if it would say."""

    place = ""


class Cancelled(Exception):
    """Grading was interrupted, through no fault of the submission."""


class Connection:
    """Pipes to a submission, with one clock for everything that it does."""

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
        self.printed = 0
        self.output = b""
        self.clock = Clock(process.pid)
        self.clock.start(_START_SECONDS)
        os.set_blocking(requests, False)

    def send(self, request: bytes) -> None:
        """Send a request. If the process has died, the next ``receive`` says why."""
        data = memoryview(request)
        while data and self._replies in self._readable:
            try:
                data = data[os.write(self._requests, data) :]
            except BlockingIOError:
                self._wait([self._requests])
            except BrokenPipeError:
                return

    def receive(self) -> tuple[str, Any]:
        """The next reply's kind and value."""
        try:
            return self._receive()
        except OutOfTime as error:
            self.clock.start(_LAST_WORDS_SECONDS)
            self._process.send_signal(signal.SIGUSR1)
            with suppress(SubmissionFailed):
                while (reply := self._receive())[0] != "place":
                    pass
                error.place = str(reply[1])
            raise

    def _receive(self) -> tuple[str, Any]:
        while (end := self._pending.find(b"\n")) < 0:
            if self._replies not in self._readable or len(self._pending) > _LONGEST_REPLY:
                raise self._died()
            self._wait([])
        line = self._pending[:end]
        del self._pending[: end + 1]
        try:
            kind, value = json.loads(line.decode())
        except (ValueError, TypeError, RecursionError):
            raise SubmissionFailed("It wrote to the grader's own pipe.") from None
        if kind == "failed":
            raise SubmissionFailed(str(value))
        return kind, value

    def _wait(self, writable: list[int]) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        if self.clock.expired():
            raise OutOfTime(f"It ran out of time: the limit is {self.clock.seconds:g} s.")
        readable, ready, _ = select.select(self._readable, writable, [], 0.5)
        for pipe in readable:
            if not (data := os.read(pipe, 2**16)):
                self._readable.remove(pipe)
            elif pipe == self._replies:
                self._pending += data
            else:
                self.printed += len(data)
                self.output += data[: _OUTPUT_KEPT - len(self.output)]
        if not readable and not ready and self._process.poll() is not None:
            raise self._died()

    def _died(self) -> SubmissionFailed:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        return SubmissionFailed(
            "Its process ended without an answer (exit code "
            f"{self._process.returncode}). The usual "
            "causes are os._exit, running out of memory, and a crash in compiled code."
        )


@contextmanager
def launch(
    submission: Submission, assignment: Assignment, cancelled: Event
) -> Iterator[Connection]:
    """Start it in a scratch folder with copies of its files. Leave no process behind."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stage(submission.files, Path(folder))
        (theirs_in, requests), (replies, theirs_out), (output, printed) = (
            os.pipe(),
            os.pipe(),
            os.pipe(),
        )
        for pipe in (requests, replies, output):
            stack.callback(os.close, pipe)
        marker = uuid.uuid4().hex
        seconds = _START_SECONDS + assignment.seconds + assignment.audit_seconds
        rules = assignment.memory_mb, seconds, assignment.refereed
        arguments = json.dumps([submission.agent, theirs_in, theirs_out, *rules])
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _LAUNCH, arguments],
                cwd=folder,
                env=os.environ | ONE_THREAD | _VARIABLES | {_MARKER: marker},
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
