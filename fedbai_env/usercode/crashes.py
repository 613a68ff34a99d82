"""Tracebacks for the author of an agent, which leave out this package's own frames."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType

from .._hints import Hint, hints
from ..errors import InputError
from .modules import OURS, is_installed
from .source_text import source_lines

_SKIPPED = (*OURS, "importlib", "ast")
_LONGEST_PART = 1500  # Characters, of one exception's message or one frame.
_NO_BUDGET = Hint(
    "problem.step_budget is None, because this run has no fixed budget. If the agent needs one, "
    "use `fedbai run --step-budget STEPS`, evaluate(..., step_budget=STEPS) or "
    "`fedbai rank --suite budget-v1`. `fedbai check` is only for agents that stop by themselves."
)


def broke_a_rule(error: BaseException) -> bool:
    """Whether this package refused something that the agent returned, with its code not running."""
    return isinstance(error, InputError) and _from_users_code(error) is None


def describe_failure(error: BaseException) -> str:
    """The traceback from the user's first frame on; only the message if a rule was broken."""
    if broke_a_rule(error):
        return " ".join([str(error), *hints(error)])
    frames = _from_users_code(error)
    if frames is None and not isinstance(error, SyntaxError):
        frames = error.__traceback__
    for frame, _ in traceback.walk_tb(frames):
        source_lines(frame.f_code.co_filename)
    text = "".join(map(_clipped, traceback.format_exception(type(error), error, frames))).rstrip()
    if isinstance(error, SystemExit):
        return f"{text}\nAn agent must not call sys.exit or exit. To finish, return Stop(arms)."
    return text


@contextmanager
def hint_at_a_missing_budget(step_budget: int | None) -> Iterator[None]:
    """Add a hint if code that reads ``step_budget`` trips over a None, in a run with no budget."""
    try:
        yield
    except (TypeError, InputError) as error:
        # A TypeError names its operands only in its text. Without that test, an agent that can do
        # without a budget would be sent the wrong way by every other TypeError.
        if step_budget is None and "None" in str(error):
            frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
            if any("step_budget" in f.f_code.co_names and not _is_ours(f) for f in frames):
                error.add_note(_NO_BUDGET)
        raise


def describe_place(frame: FrameType | None, depth: int = 5) -> str:
    """The user's own lines among the innermost calls that led to ``frame``."""
    own = [
        (caller, line)
        for caller, line in (traceback.walk_stack(frame) if frame else ())
        if not is_installed(str(caller.f_globals.get("__name__")))
        and source_lines(caller.f_code.co_filename)
    ]
    return "".join(traceback.StackSummary.extract(reversed(own[:depth])).format()).rstrip()


def _clipped(part: str) -> str:
    """A very long message as one line, which starts with the exception's name as before."""
    if len(part) <= _LONGEST_PART:
        return part
    kept = _LONGEST_PART // 5
    return f"{' '.join(part[:kept].split())} ... ({len(part) - kept:,} more characters)\n"


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).split(".")[0] in _SKIPPED


def _from_users_code(error: BaseException) -> TracebackType | None:
    """The traceback without our own outer frames. It is None if it has no others."""
    frames = error.__traceback__
    while frames and _is_ours(frames.tb_frame):
        frames = frames.tb_next
    return frames
