"""The shop's SQLite file: its schema, its version, and what its errors mean."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from assortopt.errors import StorageError
from assortopt.files.atomic import writing

APPLICATION_ID = int.from_bytes(b"ASRT")
#: The newest format. A file has the oldest that can hold its setup.
VERSION = 2
_WAIT_SECONDS = 60
# Opening must not slow down with history, so in a larger file damage is found when it is read.
_MOST_BYTES_TO_SCAN = 1 << 20

# `offers` and `answers` only grow, and are the record. `snapshot` and `history` sum them up to a
# recent point, so that opening replays only the few answers since.
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE setup (content BLOB NOT NULL);
CREATE TABLE snapshot (serial INTEGER NOT NULL, content BLOB NOT NULL);
CREATE TABLE history (content BLOB NOT NULL);
CREATE TABLE offers (
    id INTEGER PRIMARY KEY,
    products BLOB NOT NULL,
    expires REAL NOT NULL,
    checksum INTEGER NOT NULL
);
CREATE TABLE answers (
    id INTEGER PRIMARY KEY,
    offer INTEGER NOT NULL UNIQUE REFERENCES offers,
    product INTEGER,
    outcome TEXT NOT NULL,
    checksum INTEGER NOT NULL
);
"""


def create(path: Path, version: int, setup: bytes, snapshot: bytes) -> None:
    """The file appears complete, or not at all."""
    if not path.exists() and (stray := Path(f"{path}-wal")).exists():
        raise StorageError(
            f"{stray} is left from an earlier shop, and may hold its sales; move it away"
        )
    with (
        writing(path, overwrite=False) as draft,
        explained(path),
        closing(sqlite3.connect(draft, isolation_level=None)) as connection,
    ):
        connection.execute("PRAGMA synchronous = OFF")  # The whole draft is synced afterwards.
        connection.executescript(f"PRAGMA user_version = {version}; {_SCHEMA}")
        connection.execute("INSERT INTO setup VALUES (?)", (setup,))
        connection.execute("INSERT INTO snapshot VALUES (0, ?)", (snapshot,))
        connection.execute("PRAGMA journal_mode = WAL")


def connect(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise StorageError(f"there is no shop at {path}")
    uri, foreign = path.resolve().as_uri(), StorageError(f"{path} is not an assortopt shop")
    # Look without locks first, as merely connecting can rewrite another program's database.
    with (
        suppress(sqlite3.Error, UnicodeDecodeError),
        closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as peek,
    ):
        if peek.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise foreign
    with explained(path):
        connection = sqlite3.connect(
            f"{uri}?mode=rw",
            timeout=_WAIT_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            uri=True,
        )
        try:
            if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise foreign
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if not 1 <= version <= VERSION:
                raise StorageError(
                    f"{path} has format version {version}, and this assortopt reads versions "
                    f"1 to {VERSION}. If the shop is newer, upgrade assortopt"
                )
            if path.stat().st_size <= _MOST_BYTES_TO_SCAN:
                (finding,) = connection.execute("PRAGMA quick_check(1)").fetchone()
                if finding != "ok":
                    raise damaged(path, finding.splitlines()[-1])
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute(
                "PRAGMA fullfsync = ON"
            )  # On macOS a plain sync stops at the drive's cache.
        except BaseException:
            connection.close()
            raise
    return connection


def damaged(path: os.PathLike[str], detail: object) -> StorageError:
    return StorageError(f"{path} is damaged ({detail}); restore it from a backup")


def explain(path: Path, error: sqlite3.Error) -> StorageError:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_NOTADB"):
        return StorageError(f"{path} is not an assortopt shop")
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR", "SQLITE_CONSTRAINT")):
        return damaged(path, error)
    if name.startswith("SQLITE_BUSY"):
        return StorageError(
            f"{path} stayed locked for {_WAIT_SECONDS} seconds; nothing was changed"
        )
    hint = ". Is the disk full?" * name.startswith("SQLITE_IOERR")
    return StorageError(f"cannot use {path}: {error}; nothing was changed{hint}")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise explain(path, error) from error
    except UnicodeDecodeError as error:  # SQLite's message quotes a garbled schema.
        raise damaged(path, "its schema is unreadable") from error
