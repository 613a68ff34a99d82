"""A table of any of the three shapes, from any source, as an instance."""

from ...instances.instance import Instance
from .assembly import from_means, from_observations
from .bulk import read_bulk
from .headers import find_header
from .options import Notes, ReadOptions
from .records import read_records
from .sources import Grid


def read_table(grids: list[Grid], name: str, options: ReadOptions, notes: Notes) -> Instance:
    """Find the table among ``grids``, and read it."""
    header = find_header(grids, options)
    records = read_bulk(header, options, notes) or read_records(header, options, notes)
    if header.shape == "raw":
        return from_observations(records, name, options, notes)
    return from_means(records, name, options, notes, long=header.shape == "means")
