"""``fedbai grade``."""

from pathlib import Path

import click

from .common import INTERRUPTED, Output, command, jobs_option, note


@command
@click.argument("submissions", type=click.Path(path_type=Path))
@click.option(
    "--assignment",
    required=True,
    type=click.Path(path_type=Path),
    help="The assignment's TOML file.",
)
@click.option(
    "--out",
    default="out/grades",
    show_default=True,
    type=click.Path(path_type=Path),
    help="The folder for the gradebook and the feedback.",
)
@jobs_option(1)
def grade(submissions: Path, assignment: Path, out: Path, jobs: int) -> Output:
    """Grade the agents in the folder, or file, SUBMISSIONS. This is no security sandbox."""
    from .._files import check_writable
    from ..grading.assignment import read_assignment
    from ..grading.grade import grade
    from ..grading.submissions import find_submissions
    from ..reporting.gradebook import feedback, gradescope, headline, write_grades
    from ..reporting.terminal import say, show_table

    task, found = read_assignment(assignment), find_submissions(submissions, out)
    check_writable(out)
    grades = grade(found, task, jobs)
    if interrupted := len(grades) < len(found):
        note(f"Interrupted after {len(grades)} of {len(found)} submissions.")
        out /= "interrupted"  # An earlier, complete gradebook stays as it is.
    write_grades(grades, task.title, out)

    def show() -> None:
        if len(grades) == 1:
            say(feedback(grades[0], task.title))
        else:
            rows = ([g.submission, f"{g.score:g}/{g.out_of:g}", headline(g)] for g in grades)
            show_table(["submission", "score", "problem"], rows)
        say(f"Wrote {out / 'gradebook.csv'}, and each student's files in {out / 'feedback'}.")

    rows = [{"submission": g.submission, "out_of": g.out_of, **gradescope(g)} for g in grades]
    return Output({"grades": rows}, show, INTERRUPTED if interrupted else 0)
