"""The shell commands that play one trial again."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import asdict

from .._arguments import confidence
from ..envs.single import DEFAULT_MAX_DECISIONS
from ..usercode.loading import Entrant
from ..usercode.modules import is_installed
from .episode import Setting
from .results import Result


def shell_line(*words: object) -> str:
    """A command, quoted so that POSIX shells and PowerShell read it alike, where they can."""
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    if not re.search(r"""["$`!“”„]|\\\\|\\$""", word):
        return f'"{word}"'
    return "'" + word.replace("'", "''") + "'" if os.name == "nt" else shlex.quote(word)


def specification(entrant: Entrant) -> str:
    """What loads the agent again. For an object, its class's place is the best there is."""
    if entrant.named:
        return entrant.label
    kind = type(entrant.agent)
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or "FILE.py"
    place = kind.__module__ if is_installed(kind.__module__) else file
    name = entrant.label if entrant.label.startswith(kind.__name__) else kind.__name__
    return f"{place}:{name}"


def trace_command(
    agent: str, setting: Setting, trial: int, instance_flags: Sequence[object] = ()
) -> str:
    """``fedbai trace`` for one trial of the agent with this specification.

    ``instance_flags`` load the instance or family, if ``--instance`` with its name does not.
    """
    words = [*instance_flags] or ["--instance", setting.source.name]
    level, short = setting.log_inv_delta, float(f"{math.exp(-setting.log_inv_delta):.9g}")
    exact = 0 < short < 1 and confidence(short, None) == level
    words += ["--delta", short] if exact else ["--log-inv-delta", level]
    for name, value in asdict(setting.channel).items() if setting.channel else ():
        if value:
            words += [f"--{name}", *(value if isinstance(value, tuple) else [value])]
    if setting.max_decisions != DEFAULT_MAX_DECISIONS:
        words += ["--max-decisions", setting.max_decisions]
    words += ["--seed", setting.seed, "--trial", trial]
    return shell_line("fedbai", "trace", "--agent", agent, *words)


def stored_trace_command(study: str | os.PathLike[str], result: Result) -> str | None:
    """``fedbai trace`` for the first trial that went badly in a run of the study in this folder."""
    if (trial := result.first_fault) is None:
        return None
    return shell_line(
        "fedbai", "trace", "--study", study, "--run", result.origin.run, "--trial", trial
    )
