"""The flags that say how to read an instance, and what to ask of it."""

from typing import TYPE_CHECKING, Any

import click

from .common import given, note, options

if TYPE_CHECKING:
    from ..datasets.tables.options import Notes
    from ..instances.instance import Instance

table_options = options(
    click.option("--client-column", help="The column of client names."),
    click.option("--arm-column", help="The column of arm names."),
    click.option("--reward-column", help="The column of raw observations."),
    click.option("--min-samples", type=int, help="Drop cells with fewer observations."),
    click.option("--sigma", type=float, help="The noise scale, in place of the instance's own."),
    click.option("--rewards", help="The reward model: gaussian, bernoulli or resample."),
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
