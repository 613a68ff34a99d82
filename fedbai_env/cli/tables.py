"""The flags that say how to read an instance, and what to ask of it."""

from typing import TYPE_CHECKING, Any

import click

from .common import given, note, options

if TYPE_CHECKING:
    from ..instances.instance import Instance
    from ..tables.options import Notes


def _number_or_word(context: object, flag: object, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _numbers_or_name(context: object, flag: object, text: str | None) -> list[float] | str | None:
    try:
        return [*map(float, (text or "").replace(",", " ").split())] or text
    except ValueError:
        return text


table_options = options(
    click.option("--client-column", multiple=True, help="The column of clients. Repeatable."),
    click.option("--arm-column", multiple=True, help="The column of arms; it turns a matrix."),
    click.option("--reward-column", help="The column of observations, successes or means."),
    click.option("--total-column", help="The column of totals that the successes are out of."),
    click.option("--sd-column", help="The column of standard deviations, if not called sd."),
    click.option("--count-column", help="The column of sample sizes, if not called n."),
    click.option("--min-samples", type=int, help="Drop cells with fewer observations."),
    click.option("--success", multiple=True, metavar="LABEL", help="An outcome that counts as 1."),
    click.option(
        "--drop",
        multiple=True,
        metavar="NAME",
        help="A column, client or arm to leave out. Repeatable, and takes * and ?.",
    ),
    click.option(
        "--keep",
        multiple=True,
        metavar="NAME",
        help="A true client or arm that looks like a summary. Repeatable.",
    ),
    click.option(
        "--sigma",
        metavar="NUMBER|cell",
        callback=_number_or_word,
        help="The noise scale, or 'cell' for each cell's own spread in a table.",
    ),
    click.option("--rewards", help="The reward model: gaussian, bernoulli or resample."),
    click.option(
        "--unknown-sigma",
        "known_sigma",
        is_flag=True,
        callback=lambda context, flag, given: False if given else None,
        help="Do not tell the agents σ. For Gaussian rewards with one σ.",
    ),
    click.option(
        "--reward-range",
        type=float,
        nargs=2,
        metavar="LOW HIGH",
        help="The range that the agents are told of, for resampled rewards.",
    ),
    click.option("--minimize", is_flag=True, default=None, help="Lower rewards are better."),
    click.option("--epsilon", type=float, help="Accept an arm within this of the best."),
    click.option(
        "--local-weight",
        type=float,
        help="How much a client values its own mean against the shared one, from 0 to 1.",
    ),
    click.option(
        "--client-weights",
        metavar="1,5,2|COLUMN|samples",
        callback=_numbers_or_name,
        help="The clients' weights in the shared average.",
    ),
    click.option("--decimal", help="The table's decimal mark: . or ,"),
    click.option("--encoding", help="The table's text encoding, such as cp1250."),
    click.option("--sheet", help="The sheet of a workbook."),
)


def read(
    source: str, table: dict[str, Any], *, say_dropped: bool = True
) -> tuple["Instance", "Notes"]:
    """Load an instance, and pass the reader's notes on to the user."""
    from ..datasets.loading import read_instance

    instance, notes = read_instance(source, given(table))
    for line in notes.remarks + [f"Dropped {line}." for line in notes.dropped if say_dropped]:
        note(f"Note: {line}")
    for line in notes.warnings:
        note(f"Warning: {line}")
    return instance, notes
