"""Commands that show a student a fault again. None of them has the secret seed."""

import math
from collections.abc import Mapping
from typing import Any

from ..datasets.generator import ARGUMENTS, is_random, written_arguments
from ..harness.trace_commands import shell_line
from .assignment import OWN_KEYS, Assignment


def grade_command(agent: str, assignment: Assignment) -> str:
    """The whole grading, which is the one command that always applies."""
    file = agent.rpartition(":")[0] or agent
    return shell_line("fedbai", "grade", file, "--assignment", assignment.path.name)


def run_command(agent: str, assignment: Assignment, index: int, *, compare: bool = False) -> str:
    """``fedbai run`` on one instance, beside the reference if ``compare`` and students have it."""
    entry, level = assignment.document["instances"][index], assignment.settings[index].log_inv_delta
    if not (words := instance_words(entry)):
        return grade_command(agent, assignment)
    reference = assignment.reference
    agents = ["--agent", agent, *["--agent", reference.label] * (compare and not reference.files)]
    family = entry.get("family", False)
    draws = [] if family is False else ["--family"]
    for key, value in family.items() if isinstance(family, Mapping) else ():
        draws += [f"--{key}", *(f"{x:g}" for x in (value if isinstance(value, list) else [value]))]
    short = float(f"{math.exp(-level):.12g}")
    exact = short > 0 and -math.log(short) == level
    delta = ["--delta", short] if exact else ["--log-inv-delta", level]
    flags = *words, *draws, *delta, "--trials", assignment.planned[index]
    return shell_line("fedbai", "run", *agents, "--instance", *flags)


def instance_words(entry: Mapping[str, Any]) -> tuple[str, ...]:
    """An entry of ``instances`` as a source and its flags; nothing if no flags can say it."""
    options = dict(entry)
    if not isinstance(source := options.pop("source"), str):
        return ()
    if is_random(source):
        given = written_arguments(source) | {k: options.pop(k) for k in ARGUMENTS if k in options}
        source = f"random({', '.join(f'{key}={value!r}' for key, value in given.items())})"
    words = [source]
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        if key == "known_sigma":
            flag, value = "--unknown-sigma", not value
        if key == "reward_range":
            words += [flag, *map(str, value)]
            continue
        if key in ("name", "family", *OWN_KEYS) or value is False:
            continue
        if isinstance(value, Mapping) or (key == "sigma" and isinstance(value, list)):
            return ()
        if key == "client_weights" and isinstance(value, list):
            value = ",".join(map(str, value))
        for one in value if isinstance(value, list) else [value]:
            words += [flag] if one is True else [flag, str(one)]
    return tuple(words)
