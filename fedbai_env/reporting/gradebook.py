"""A class's grades as files: a gradebook, and each student's feedback and Gradescope results."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._files import write_text
from .._text import printable
from ..grading.grade import Grade
from .exports import spreadsheet_text, write_csv


def write_grades(grades: Sequence[Grade], title: str, folder: Path) -> None:
    """Write ``gradebook.csv``, and ``feedback/<submission>/`` with the two files for each student.

    With one submission, ``results.json`` is also put in ``folder``, where Gradescope looks.
    """
    rows = (
        [
            spreadsheet_text(g.submission),
            g.score,
            g.out_of,
            *(m.score for m in g.marks),
            spreadsheet_text(headline(g)),
        ]
        for g in grades
    )
    header = ["submission", "score", "out_of", "correctness", "steps", "rounds", "problem"]
    write_csv(folder / "gradebook.csv", header, rows)
    for grade in grades:
        own, document = (
            folder / "feedback" / grade.submission,
            json.dumps(gradescope(grade), indent=2),
        )
        write_text(own / "feedback.txt", feedback(grade, title))
        write_text(own / "results.json", document)
        if len(grades) == 1:
            write_text(folder / "results.json", document)


def headline(grade: Grade) -> str:
    """The one line of the problem that says most."""
    lines = [line for line in grade.problem.splitlines() if not line.startswith("(In trial")]
    return lines[-1] if lines else ""


def feedback(grade: Grade, title: str) -> str:
    """What the student reads."""
    parts = [
        f"{title}\n{grade.submission}: {grade.score:g} of {grade.out_of:g} points",
        _trouble(grade),
    ]
    parts += [
        f"{m.part}: {m.score:g} of {m.out_of:g}\n{m.comment}" for m in grade.marks if m.out_of
    ]
    return printable("\n\n".join(filter(None, parts))) + "\n"


def gradescope(grade: Grade) -> dict[str, Any]:
    """The document that Gradescope's autograder reads, with all output marked as plain text."""
    return {
        "score": grade.score,
        "output": printable(_trouble(grade)),
        "output_format": "text",
        "test_output_format": "text",
        "tests": [
            {
                "name": m.part,
                "score": m.score,
                "max_score": m.out_of,
                "output": printable(m.comment),
            }
            for m in grade.marks
            if m.out_of
        ],
    }


def _trouble(grade: Grade) -> str:
    problem = grade.problem and f"Your agent could not be run to the end.\n{grade.problem}"
    output = grade.output and f"The start of what it printed:\n{grade.output.rstrip()}"
    return "\n\n".join(filter(None, (problem, output)))
