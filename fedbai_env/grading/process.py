"""Starting a submission's process, talking to it, and ending it. This is the grader's side.

That contains accidents, such as an endless loop or a call of ``sys.exit``. It is no sandbox.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import IO, Any, cast

from ..compiling.lock import pause
from ..compiling.notices import QUIET
from ..harness.failures import Failure, FailureKind
from ..workers.children import Children
from .assignment import Assignment
from .clock import Clock
from .files import stage
from .protocol import ProcessRules, Reply, pack
from .submissions import Submission

# The standard streams are the only pipes that every system hands on. The child keeps two of them
# to itself, before anything can print or read.
_LAUNCH = f"""
import os
requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
from {__package__}.child import main
main(requests, replies)
"""
_VARIABLES = {"PYTHONUTF8": "1", "PYTHONHASHSEED": "0", "MPLBACKEND": "agg", QUIET: "1"}
_VARIABLES["MALLOC_ARENA_MAX"] = "1"  # Else each thread takes 64 MB of the address space allowed.
_START_SECONDS = 120.0  # For Python and this package to load.
_LOOK_SECONDS = 0.25  # Between two looks at the clock.
_LAST_WORDS_SECONDS = 3.0  # For a process whose time is up to say where it was.
_OUTPUT_KEPT = 2000  # Bytes.
_LONGEST_REPLY = 2**26


class SubmissionFailed(Exception):
    """The submission cannot go on. The message is for its author. A bare one stands for a crash."""

    def __init__(self, why: Failure | str) -> None:
        self.failure = Failure(FailureKind.CRASH, why) if isinstance(why, str) else why
        super().__init__(self.failure.text)


class OutOfTime(SubmissionFailed):
    """``place`` is where its code was at that moment, if it would say."""

    def __init__(self, seconds: float, place: str = "") -> None:
        super().__init__(f"It ran out of time: the limit is {seconds:g} s.")
        self.place = place


class Cancelled(Exception):
    """Grading was interrupted, through no fault of the submission."""


class Connection:
    """Pipes to a submission, with one clock for everything that it does.

    Reading and writing block. A thread ends the process when its time is up, which unblocks them.

    Attributes:
        printed, output: how many bytes it has printed, and the first of them.
    """

    def __init__(self, folder: Path, stop_file: Path, cancelled: Event) -> None:
        self._stop_file, self._cancelled, self._closed = stop_file, cancelled, Event()
        self._children = Children()
        temporary = {"TMPDIR": str(folder.parent)}  # A process that is killed cannot clean up.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _LAUNCH],
            cwd=folder,
            env=os.environ | self._children.variables | _VARIABLES | temporary,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=os.name == "posix",  # Either way, Ctrl-C does not reach it.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        self._failure: SubmissionFailed | None = None
        self.printed, self.output = 0, b""
        self.clock = Clock(self._process.pid, _START_SECONDS)
        self._threads = [Thread(target=work, daemon=True) for work in (self._watch, self._listen)]
        for thread in self._threads:
            thread.start()

    def send(self, request: bytes) -> None:
        """Send a request. If the process has died, the next ``receive`` says why."""
        with suppress(OSError):
            self._requests.write(request)
            self._requests.flush()

    def receive(self) -> tuple[Reply, Any]:
        """The next reply and its value. Once the submission has failed, this always raises."""
        if self._failure is not None:
            raise self._failure
        try:
            kind, value = self._read()
            while kind is Reply.PAUSE:
                self.clock.pause(1 if value == 1 else -1)
                kind, value = self._read()
        except SubmissionFailed as error:
            self._failure = error
            raise
        return kind, value

    def close(self) -> None:
        """Leave no process behind."""
        self._closed.set()
        for thread in self._threads:
            thread.join(_LAST_WORDS_SECONDS)
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _read(self) -> tuple[Reply, Any]:
        line = self._replies.readline(_LONGEST_REPLY)
        self.clock.heard()
        if self._cancelled.is_set():
            raise Cancelled
        if not line.endswith(b"\n"):
            raise self._why_it_ended()
        try:
            name, value = json.loads(line)
            if (kind := Reply(name)) is Reply.FAILED:
                how, text, arm_not_held, has_hint = value
                failure = Failure(FailureKind[how], str(text), bool(arm_not_held), bool(has_hint))
                raise SubmissionFailed(failure)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise SubmissionFailed("It wrote to the grader's own pipe.") from None
        if kind is Reply.OUT_OF_TIME:
            raise OutOfTime(self.clock.seconds, str(value))
        return kind, value

    def _why_it_ended(self) -> SubmissionFailed:
        """For a process that ended without saying why."""
        if self._stop_file.exists():
            return OutOfTime(self.clock.seconds)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        text = (
            f"Its process ended without an answer (exit code {self._process.returncode}). The "
            "usual causes are os._exit, running out of memory, and a crash in compiled code."
        )
        return SubmissionFailed(Failure(FailureKind.WORKER_DIED, text))

    def _watch(self) -> None:
        """Kill the process once its time is up, or grading is over or cancelled."""
        try:
            while not (self._closed.wait(_LOOK_SECONDS) or self._cancelled.is_set()):
                if self._process.poll() is not None:
                    break
                if self.clock.expired():
                    self._stop_file.touch()
                    self._closed.wait(_LAST_WORDS_SECONDS)
                    break
        finally:
            self._children.kill()
            self._process.kill()

    def _listen(self) -> None:
        """Drain what it prints, so that it never blocks on a full pipe."""
        with cast(IO[bytes], self._process.stderr) as pipe:
            while data := os.read(pipe.fileno(), 2**16):
                self.printed += len(data)
                self.output += data[: _OUTPUT_KEPT - len(self.output)]


@contextmanager
def launch(
    submission: Submission, assignment: Assignment, cancelled: Event
) -> Iterator[Connection]:
    """Start the submission's process, in a scratch folder with copies of its files."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder, stop_file = Path(scratch, "work"), Path(scratch, "stop")
        stage(submission.files, folder)
        rules = ProcessRules(
            submission.agent,
            assignment.refereed,
            assignment.memory_mb,
            seconds=2 * _START_SECONDS + assignment.seconds + assignment.audit_seconds,
            grader=os.getpid(),
            stop_file=str(stop_file),
        )
        connection = Connection(folder, stop_file, cancelled)
        token = pause.set(lambda: connection.clock.paused())
        try:
            connection.send(pack(rules))
            yield connection
        finally:
            pause.reset(token)
            connection.close()
