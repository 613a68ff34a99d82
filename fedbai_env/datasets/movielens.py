"""The paper's MovieLens experiment, from files that the user has downloaded."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._text import counted
from ..errors import InputError
from ..instances.instance import Instance
from ..tables.assembly import assemble
from ..tables.options import Notes, ReadOptions
from ..tables.records import Records
from ..tables.sources import find_encoding
from ..tables.tallies import tally

_HETREC = "hetrec2011-movielens-2k-v2.zip, from https://grouplens.org/datasets/hetrec-2011/"
_RATINGS = ("user_ratedmovies.dat", "user_ratedmovies-timestamps.dat", "ratings.csv")


def read_movielens(folder: Path, options: ReadOptions, notes: Notes) -> Instance:
    """Countries are clients and genres are arms. Ratings are multiplied by 20, to reach 100.

    As in the paper, σ defaults to 1 and cells need 10 ratings.
    """
    options.refuse_except("a MovieLens folder", "min_samples", "encoding")
    if options.weight_column is not None:
        raise InputError(
            f"A MovieLens folder has no column {options.weight_column!r}. Give --client-weights "
            "one number for each country, or the word samples."
        )
    for name in ("movie_countries.dat", "movie_genres.dat"):
        if not (folder / name).is_file():
            raise InputError(
                f"A folder is read as MovieLens, but this one has no {name}. It is in {_HETREC}. "
                "For a table of your own, give the path of its file."
            )
    found = [folder / name for name in _RATINGS if (folder / name).is_file()]
    if not found:
        raise InputError(
            f"The folder has no ratings. Add {_RATINGS[0]} of {_HETREC}, or ratings.csv of a "
            "MovieLens set from https://grouplens.org/datasets/movielens/."
        )
    notes.remarks.append(f"The ratings come from {found[0].name}.")
    ratings = _read(found[0], "rating", np.float64, options, notes)
    if not ratings["rating"].between(0, 5).all():
        raise InputError(f"{found[0].name} has a rating outside 0 to 5. Download it again.")
    countries = _read(folder / "movie_countries.dat", "country", str, options, notes)
    genres = _read(folder / "movie_genres.dat", "genre", str, options, notes)
    movies = countries[countries["country"] != ""].merge(
        genres[genres["genre"] != ""], on="movieid"
    )
    if unknown := int((~ratings["movieid"].isin(movies["movieid"])).sum()):
        notes.dropped.append(f"{counted(unknown, 'rating')} of movies with no country or genre")
    joined = ratings.merge(
        movies.astype({"country": "category", "genre": "category"}), on="movieid"
    )
    clients, arms = joined["country"].cat, joined["genre"].cat
    records = Records(
        list(clients.categories),
        list(arms.categories),
        clients.codes.to_numpy(np.int32),
        arms.codes.to_numpy(np.int32),
        {"value": 20 * joined["rating"].to_numpy()},
    )
    options = replace(options, min_samples=options.min_samples or 10)
    if options.sigma is None and options.rewards in (None, "gaussian"):
        options, notes.sigma_source = replace(options, sigma=1.0), "as in the paper"
    return assemble(tally(records, True, notes), True, "movielens", options, notes)


def _read(path: Path, column: str, kind: type, options: ReadOptions, notes: Notes) -> Any:
    import pandas as pd

    encoding = find_encoding(path, options.encoding, notes)
    try:
        table = pd.read_csv(
            path,
            sep="," if path.suffix == ".csv" else "\t",
            encoding=encoding,
            usecols=lambda name: name.strip().casefold() in ("movieid", column),
            keep_default_na=False,
        )
        table.columns = [name.strip().casefold() for name in table.columns]
        table = table.astype({"movieid": np.int64, column: kind})
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{path.name} needs the columns movieID and {column}, as it has when downloaded "
            f"({error!s:.100}). Unpack it again."
        ) from None
    if kind is str:
        table[column] = table[column].str.strip()
        return table.drop_duplicates()
    return table
