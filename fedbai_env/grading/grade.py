"""Running every submission against an assignment."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event

from .._arguments import whole
from ..errors import AgentError, IllegalActionError, InputError
from ..harness.episode import Trial, run_trial
from ..harness.evaluate import compare
from ..harness.progress import Progress
from ..harness.results import Result, to_records
from .assignment import Assignment
from .marks import Mark, is_correct, mark
from .process import SubmissionFailed, launch, remote_agent
from .submissions import Submission


@dataclass(frozen=True)
class Grade:
    """``problem`` says what cut the submission short, if anything; ``output`` is its print."""

    submission: str
    marks: list[Mark]
    problem: str
    output: str

    @property
    def score(self) -> float:
        return round(sum(mark.score for mark in self.marks), 2)

    @property
    def out_of(self) -> float:
        return sum(mark.out_of for mark in self.marks)


def grade(submissions: Sequence[Submission], assignment: Assignment, jobs: int = 1) -> list[Grade]:
    """Grade ``jobs`` submissions at a time. On Ctrl-C, return those that were finished."""
    if os.name != "posix":
        raise InputError("Grading needs Linux or macOS. On Windows, use WSL.")
    jobs = (os.cpu_count() or 1) if jobs == -1 else whole("jobs", jobs, high=1024)
    references = _run_reference(assignment)
    grades, cancelled = [], Event()
    with ThreadPoolExecutor(jobs) as threads, Progress(len(submissions), "submissions") as bar:
        try:
            for result in threads.map(
                lambda s: _grade(s, assignment, references, cancelled), submissions
            ):
                grades.append(result)
                bar.advance(1, result.submission)
        except KeyboardInterrupt:
            pass
        finally:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
    return grades


def _run_reference(assignment: Assignment) -> list[Result]:
    results = []
    for setting in assignment.settings:
        (result,) = compare([assignment.reference], setting, assignment.trials, jobs=1)
        if result.failure is not None:
            raise AgentError(f"The reference agent {result.explanation()}\n{result.failure}")
        if not is_correct(result, len(assignment.settings)):
            raise InputError(
                f"The reference agent does not pass on {result.instance}: {result.explanation()} "
                "Choose another reference, or raise limits.decisions."
            )
        results.append(result)
    return results


def _grade(
    submission: Submission, assignment: Assignment, references: list[Result], cancelled: Event
) -> Grade:
    trials: list[list[Trial]] = [[] for _ in assignment.settings]
    problem, output = "It is not a Python file, and holds none. Submit a .py file.", ""
    if submission.files:
        try:
            problem, output = _play(submission, assignment, trials, cancelled)
        except OSError as error:
            problem = f"It could not be read or started: {error.strerror or error}."
    results = [
        Result(submission.name, setting, to_records(done), assignment.trials)
        for setting, done in zip(assignment.settings, trials, strict=True)
    ]
    return Grade(submission.name, mark(results, references, assignment.rubric), problem, output)


def _play(
    submission: Submission, assignment: Assignment, trials: list[list[Trial]], cancelled: Event
) -> tuple[str, str]:
    """Fill in ``trials``. Return what went wrong, and the start of what was printed."""
    problem, where = "", ""
    with launch(
        submission.files, assignment.seconds, assignment.memory_mb, cancelled
    ) as connection:
        try:
            agent = remote_agent(connection, assignment.seconds)
            for setting, done in zip(assignment.settings, trials, strict=True):
                env = setting.make_env()
                for index in range(assignment.trials):
                    where = f"\n(In trial {index} on {setting.source.name}.)"
                    done.append(run_trial(agent, env, setting, index))
        except (SubmissionFailed, IllegalActionError) as error:
            problem = f"{error}{where}"
        return problem, connection.output.decode(errors="replace")
