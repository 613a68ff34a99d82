"""The assignment file."""

import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._arguments import confidence, number, whole
from ..datasets.documents import check_keys, read_sources, read_toml
from ..errors import InputError
from ..harness.agents import Entrant, load_agent
from ..harness.episode import Setting

_KEYS = (
    "title",
    "instances",
    "delta",
    "log_inv_delta",
    "trials",
    "seed",
    "reference",
    "limits",
    "rubric",
    "version",
)
_LIMITS = {"seconds": 120, "memory_mb": 1000, "decisions": 100_000}
_RUBRIC = {
    "correctness": 60,
    "steps": 25,
    "rounds": 15,
    "full_marks_ratio": 1.25,
    "zero_marks_ratio": 5,
}


@dataclass(frozen=True)
class Rubric:
    """Points for each part. Efficiency is judged by the ratio to the reference agent."""

    correctness: float
    steps: float
    rounds: float
    full_marks_ratio: float
    zero_marks_ratio: float


@dataclass(frozen=True)
class Assignment:
    """``seconds`` and ``memory_mb`` are for a whole submission; ``trials`` is for each setting."""

    title: str
    settings: list[Setting]
    trials: int
    reference: Entrant
    seconds: float
    memory_mb: int
    rubric: Rubric


def read_assignment(path: Path) -> Assignment:
    """Read and check an assignment file. Its paths are relative to its own folder."""
    document = read_toml(path)
    try:
        return _assignment(document, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _assignment(document: dict[str, Any], path: Path) -> Assignment:
    check_keys("The assignment", document, _KEYS, "instances", "reference")
    check_keys("[limits]", document.get("limits", {}), _LIMITS)
    check_keys("[rubric]", document.get("rubric", {}), _RUBRIC)
    limits, points = _LIMITS | document.get("limits", {}), _RUBRIC | document.get("rubric", {})
    rubric = Rubric(**{key: number(f"rubric.{key}", value, 0.0) for key, value in points.items()})
    if not 1 <= rubric.full_marks_ratio < rubric.zero_marks_ratio:
        raise InputError("The rubric needs 1 ≤ full_marks_ratio < zero_marks_ratio.")
    if not isinstance(reference := document["reference"], str):
        raise InputError(f'reference must name an agent, such as "block-ts", not {reference!r}.')
    level = confidence(document.get("delta"), document.get("log_inv_delta"))
    seed = document.get("seed", secrets.randbits(62))
    decisions = whole("limits.decisions", limits["decisions"])
    return Assignment(
        str(document.get("title", path.stem)),
        [
            Setting(source, level, seed, None, decisions)
            for source in read_sources(document["instances"], path.parent)
        ],
        whole("trials", document.get("trials", 100), high=10**7),
        load_agent(reference, path.parent),
        number("limits.seconds", limits["seconds"], 0.0, 1e6, strict=True),
        whole("limits.memory_mb", limits["memory_mb"], 50, 10**7),
        rubric,
    )
