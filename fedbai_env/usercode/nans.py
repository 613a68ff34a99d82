"""Noticing that a NaN decided an episode, and finding the user's line that made it.

Every comparison with NaN is false, and ``argmax`` returns the first NaN, so such an agent does not
crash: it never stops, or answers by position. Episodes are not watched. The last decision is made
again, on a copy, with a tracer that evaluates the operands of its comparisons and choices.
"""

import ast
import copy
import io
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any

import numpy as np

from .._text import shorten
from ..errors import IllegalActionError
from ..interface.agent import Agent, RoundAgent
from ..interface.federated import FederatedAgent
from ..interface.plans import Mode, Observation, Stop
from ..workers.deadline import TimeUp, deadline
from .modules import is_installed
from .notebooks import parse_cell
from .source_text import source_lines

HEADLINE = "A NaN decided"

_TRIALS = 2  # An answer is looked into in this many trials of a run, and silence in all.
_MOST_LINES = 20_000
_SECONDS = 3.0
_KEYS = ("time", "rounds", "counts", "reported_counts", "reported_means")
_CHOICES = {"argmax", "argmin", "argsort", "max", "min", "sorted"}
_ORDERS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)


def refuse_nan(agent: Agent, observation: Observation, *, answered: bool, index: int) -> None:
    """Raise ``IllegalActionError`` if a NaN decided the episode that ended at ``observation``."""
    if answered and index >= _TRIALS:
        return
    elsewhere = getattr(agent, "explain_nan_elsewhere", None)  # For an agent in another process.
    if text := (
        elsewhere(observation, answered) if elsewhere else explain_nan(agent, observation, answered)
    ):
        raise IllegalActionError(text)


def explain_nan(agent: Agent, observation: Observation, answered: bool) -> str:
    """Say where a NaN made ``agent`` answer, or not answer, ``observation``; if none did, nothing.

    A NaN may be harmless. So it is blamed only if other means would not change the decision.
    """
    parts = (agent, *vars(agent).values())
    if isinstance(agent, FederatedAgent) or all(is_installed(type(p).__module__) for p in parts):
        return ""
    with (
        suppress(Exception, TimeUp, SystemExit),
        deadline(_SECONDS),
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        tracer = _Tracer()
        answer = tracer.decide(agent, observation, 1.0)
        if not (found := tracer.finding()):
            return ""
        if answered:
            flipped, flat = (_Tracer(False).decide(agent, observation, x) for x in (-1e9, 1e-9))
            blind = flipped is not None and bool(np.any(flipped == answer))
            guilty = answer is not None and (blind or flat is not None)
        else:
            reported = bool(observation["reported_counts"][agent.problem.access].all())
            guilty = reported and _Tracer(False).decide(agent, observation, 1e9) is None
        if guilty:
            return f"{HEADLINE} {'its answer' if answered else 'that it never stops'}. {found}"
    return ""


class _Tracer:
    """Follows one decision through the user's own code."""

    def __init__(self, looking: bool = True) -> None:
        self._looking, self._lines = looking, 0
        self._births: dict[str, str] = {}  # A name that holds a NaN, and where that NaN was made.
        self._files: dict[str, dict[int, ast.AST]] = {}  # Each line's statement or condition.
        self._previous: dict[FrameType, ast.AST] = {}
        # An operand that has held a NaN every time: its place, and whether it is compared.
        self._sinks: dict[ast.AST, tuple[str, bool] | None] = {}

    def decide(self, agent: Agent, observation: Observation, scale: float) -> Any:
        """The arms that a copy answers, or None, with the reported means times ``scale``."""
        view = {key: observation[key].copy() for key in _KEYS}
        view["reported_means"] *= scale
        agent = copy.deepcopy(agent, {id(agent.problem): agent.problem})
        before = sys.gettrace()
        sys.settrace(self._call)
        try:
            if isinstance(agent, RoundAgent):
                return plan.arms if isinstance(plan := agent.plan(view), Stop) else None
            arms, mode = agent.problem.from_action(agent.act(view))
            return arms if mode == Mode.STOP else None
        finally:
            sys.settrace(before)

    def finding(self) -> str:
        """The first comparison or choice that had a NaN every time, and where that was made."""
        for operand, sink in self._sinks.items():
            if sink is not None:
                place, compared = sink
                birth = self._birth(operand)
                effect = (
                    "a comparison with NaN is always false"
                    if compared
                    else "the largest or smallest of numbers with a NaN is chosen by position"
                )
                return (
                    f"The NaN (not a number) is in `{shorten(ast.unparse(operand), 80)}`, "
                    f"and {effect}:\n{place}\n"
                    + (f"It was made here:\n{birth}\n" if birth not in ("", place) else "")
                    + "NaN comes from 0/0, inf - inf, 0 * inf, the log or root of a negative "
                    "number, and any sum or mean that includes a NaN."
                )
        return ""

    def _call(self, frame: FrameType, event: str, value: Any) -> Any:
        module = str(frame.f_globals.get("__name__"))
        generated = frame.f_code.co_filename.startswith("<string")
        return None if generated or is_installed(module) else self._step

    def _step(self, frame: FrameType, event: str, value: Any) -> Any:
        self._lines += 1
        if self._lines > _MOST_LINES:
            raise TimeUp
        if not self._looking or event not in ("line", "return"):
            return self._step
        if (done := self._previous.pop(frame, None)) is not None:
            self._note_births(frame, done, value)
        if (name := frame.f_code.co_filename) not in self._files:
            self._files[name] = _parse("".join(source_lines(name)))
        if event == "line" and (node := self._files[name].get(frame.f_lineno)) is not None:
            self._previous[frame] = node
            for operand, compared in _operands(node):
                if self._sinks.get(operand, ()) is None:
                    continue
                if (nans := _nans(_evaluate(frame, operand))) is not None:
                    bad = nans.all() if compared else nans.any()
                    self._sinks[operand] = (_place(frame, operand), compared) if bad else None
        return self._step

    def _note_births(self, frame: FrameType, node: Any, returned: Any) -> None:
        made = {frame.f_code.co_name: returned} if isinstance(node, ast.Return) else {}
        for target in getattr(node, "targets", [getattr(node, "target", None)]):
            for part in getattr(target, "elts", [target]):
                part = part.value if isinstance(part, ast.Subscript) else part
                if isinstance(part, ast.Name | ast.Attribute):
                    made[_word(part)] = _evaluate(frame, part)
        for name, value in made.items():
            if (nans := _nans(value)) is not None and nans.any():
                self._births[name] = self._birth(node) or _place(frame, node)
            else:
                self._births.pop(name, None)

    def _birth(self, node: ast.AST) -> str:
        return next(
            (self._births[w] for n in ast.walk(node) if (w := _word(n)) in self._births), ""
        )


@lru_cache(maxsize=64)
def _parse(text: str) -> dict[int, ast.AST]:
    found: dict[int, ast.AST] = {}
    with suppress(SyntaxError):
        for node in ast.walk(parse_cell(text, "")):
            if isinstance(node, ast.If | ast.While):
                found |= dict.fromkeys(
                    range(node.lineno, (node.test.end_lineno or 0) + 1), node.test
                )
            elif isinstance(node, ast.stmt) and not hasattr(node, "body"):
                for line in range(node.lineno, (node.end_lineno or 0) + 1):
                    found.setdefault(line, node)
    return found


@lru_cache(maxsize=1024)
def _operands(statement: ast.AST) -> list[tuple[ast.expr, bool]]:
    """What a statement compares (True) or chooses among (False)."""
    found = []
    for node in ast.walk(statement):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], _ORDERS):
            found += [(side, True) for side in (node.left, *node.comparators)]
        elif isinstance(node, ast.Call) and _word(node.func) in _CHOICES:
            keys = [word.value for word in node.keywords if word.arg == "key"]
            if keys and node.args:
                mapped = f"[*map({ast.unparse(keys[0])}, {ast.unparse(node.args[0])})]"
                found.append((ast.copy_location(ast.parse(mapped, mode="eval").body, node), False))
            elif _word(node.func).startswith("arg"):
                found += [
                    (x, False) for x in (getattr(node.func, "value", None), *node.args[:1]) if x
                ]
    return found


def _evaluate(frame: FrameType, node: ast.expr) -> Any:
    with suppress(Exception):
        return eval(_compiled(node), frame.f_globals | dict(frame.f_locals))
    return None


@lru_cache(maxsize=1024)
def _compiled(node: ast.expr) -> CodeType:
    return compile(ast.unparse(node), "<string>", "eval")


def _nans(value: Any) -> Any:
    """Where ``value`` is NaN, or None if it is no real number and no array of them."""
    if isinstance(value, float | np.floating | np.ndarray | list):
        with suppress(TypeError, ValueError):
            return np.isnan(value) if np.size(value) else None
    return None


def _word(node: ast.AST) -> str:
    return str(getattr(node, "id", None) or getattr(node, "attr", ""))


def _place(frame: FrameType, node: Any) -> str:
    name = frame.f_code.co_filename
    line = source_lines(name)[node.lineno - 1].strip()
    return f'  File "{name}", line {node.lineno}, in {frame.f_code.co_name}\n    {line}'
