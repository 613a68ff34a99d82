"""All that happened in an experiment, in one SQLite file. docs/live.md describes the format."""

import io
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import check_writable
from ..errors import InputError

FILE_NAME = "experiment.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = 0x4642414C  # "FBAL"
_WAIT_SECONDS = 300

_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE events (number INTEGER PRIMARY KEY, time TEXT NOT NULL, kind TEXT NOT NULL, "
    "details TEXT NOT NULL, data BLOB NOT NULL)",
)


@dataclass(frozen=True)
class Event:
    """One entry of the log, which is never changed or removed."""

    number: int
    time: str
    kind: str
    details: dict[str, Any]
    data: NDArray[Any]


class Journal:
    """The log, during one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def after(self, number: int) -> Iterator[Event]:
        """The events that follow the one with this number."""
        rows = self._db.execute("SELECT * FROM events WHERE number > ? ORDER BY number", (number,))
        for expected, (found, time, kind, details, blob) in enumerate(rows, number + 1):
            if found != expected:
                raise sqlite3.DatabaseError(f"event {expected} is missing")
            try:
                fields = json.loads(details), np.load(io.BytesIO(zlib.decompress(blob)))
            except (ValueError, zlib.error) as error:
                raise sqlite3.DatabaseError(f"event {found}: {error}") from None
            yield Event(found, time, kind, *fields)

    def append(self, kind: str, data: NDArray[Any] | None = None, **details: Any) -> None:
        """Add an event. It counts once the transaction has ended."""
        array = io.BytesIO()
        np.save(array, np.empty(0) if data is None else data, allow_pickle=False)
        time = datetime.now(UTC).isoformat(timespec="seconds")
        row = time, kind, json.dumps(details, default=_plain), zlib.compress(array.getbuffer(), 1)
        self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", row)


class Log:
    """The log in ``folder``, or in memory if there is none."""

    def __init__(self, folder: Path | None) -> None:
        self.path = None if folder is None else folder.absolute() / FILE_NAME
        self._memory = sqlite3.connect(":memory:", check_same_thread=False)

    def start(self, details: dict[str, Any]) -> None:
        """Write the first event, unless there is an experiment already."""
        if self.path is not None:
            check_writable(self.path.parent)
        with self._transaction(write=True, create=True) as connection:
            if not _is_blank(connection):
                raise InputError(
                    f"{self.path} exists already. Go on with it, or choose another folder."
                )
            for statement in _SCHEMA:
                connection.execute(statement)
            Journal(connection).append("start", **details)

    @contextmanager
    def journal(self, *, write: bool) -> Iterator[Journal]:
        """All that is appended inside is kept, or none of it. Writers wait for each other."""
        if self.path is not None and not self.path.is_file():
            raise self._missing()
        with self._transaction(write=write) as connection:
            if _is_blank(connection):
                raise self._missing()
            self._check(connection)
            yield Journal(connection)

    @contextmanager
    def _transaction(self, *, write: bool, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            with self._connect(create) as connection, connection:
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield connection
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from None

    def _connect(self, create: bool) -> Any:
        if self.path is None:
            return nullcontext(self._memory)
        address = f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}"
        return closing(sqlite3.connect(address, uri=True, timeout=_WAIT_SECONDS))

    def _check(self, connection: sqlite3.Connection) -> None:
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database. Choose another folder.")
        if (found := connection.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {found}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade fedbai-env."
            )

    def _missing(self) -> InputError:
        return InputError(
            f"There is no experiment in {self.path}. Check the folder, or begin one with "
            "`fedbai live start` or Experiment.create."
        )

    def _explain(self, error: sqlite3.DatabaseError) -> InputError:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
            return InputError(
                f"Cannot write {self.path} ({error}): the disk is full, or the folder is not "
                "writable. This step was not recorded, and all earlier ones are safe. Make room, "
                "and repeat it."
            )
        if name.startswith("SQLITE_BUSY"):
            return InputError(f"Another program is holding {self.path}. Close it, and try again.")
        if name == "SQLITE_TOOBIG":
            return InputError("This batch is too large for the log. Tell it in parts.")
        return InputError(f"{self.path} is damaged ({error}). Restore it from a copy.")


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, for JSON."""
    return value.tolist() if hasattr(value, "tolist") else float(value)


def _is_blank(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
