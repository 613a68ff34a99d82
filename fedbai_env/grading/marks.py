"""From results to points: correctness first, then steps and rounds against the reference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._text import format_number
from ..harness.results import Result
from ..harness.verdicts import format_delta, lower_limit
from .assignment import Rubric

#: A δ-PAC submission loses correctness points with at most this probability.
FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Mark:
    """One part of the rubric."""

    part: str
    score: float
    out_of: float
    comment: str


def is_correct(result: Result, instances: int) -> bool:
    """Whether all trials ran, and wrong or unfinished ones are not significantly above δ."""
    rate = lower_limit(result.errors + result.unfinished, result.trials, FALSE_ALARM / instances)
    return result.trials == result.planned_trials and rate <= result.delta


def mark(results: Sequence[Result], references: Sequence[Result], rubric: Rubric) -> list[Mark]:
    """Mark a submission's results, which are in the order of the reference's."""
    passed = [is_correct(result, len(results)) for result in results]
    lines = [_correctness(*pair) for pair in zip(results, passed, strict=True)]
    score = rubric.correctness * sum(passed) / len(passed)
    marks = [Mark("correctness", round(score, 2), rubric.correctness, "\n".join(lines))]
    for part, column, points in (
        ("steps", "time", rubric.steps),
        ("rounds", "rounds", rubric.rounds),
    ):
        if not all(passed):
            marks.append(Mark(part, 0.0, points, "Counts only when every instance is passed."))
            continue
        means = [
            [max(float(r.records[column].mean()), 1.0) for r in pair]
            for pair in zip(results, references, strict=True)
        ]
        ratio = math.exp(np.mean([math.log(own / other) for own, other in means]))
        span = math.log(rubric.zero_marks_ratio / rubric.full_marks_ratio)
        share = min(max(math.log(rubric.zero_marks_ratio / ratio) / span, 0.0), 1.0)
        lines = [
            f"{result.instance}: {format_number(own)} {part}, against {format_number(other)}."
            for result, (own, other) in zip(results, means, strict=True)
        ]
        lines.append(
            f"That is {ratio:.2f} times the reference. Full marks need {rubric.full_marks_ratio:g} "
            f"or less, and {rubric.zero_marks_ratio:g} gets none."
        )
        marks.append(Mark(part, round(points * share, 2), points, "\n".join(lines)))
    return marks


def _correctness(result: Result, passed: bool) -> str:
    if not result.trials:
        return f"{result.instance}: no trial was completed."
    counts = f"{result.errors} wrong and {result.unfinished} unfinished in {result.trials}"
    if result.trials < result.planned_trials:
        return f"{result.instance}: failed, with {counts}, of {result.planned_trials} trials."
    allowed = f"δ = {format_delta(result.log_inv_delta)}"
    return f"{result.instance}: {'passed' if passed else 'failed'}, with {counts} at {allowed}."
