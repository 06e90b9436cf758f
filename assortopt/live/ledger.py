"""A seller's state, kept in step with the shop's file, whoever else is writing to it."""

import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias
from zipfile import BadZipFile

import numpy as np

from assortopt.arrays import Ints
from assortopt.errors import AssortoptError, StorageError
from assortopt.live import database
from assortopt.live.setup import Setup
from assortopt.live.snapshot import add_history, pack_history, pack_state, unpack_state
from assortopt.modeling.families import Family
from assortopt.policies.history import History
from assortopt.policies.policy import decide
from assortopt.policies.seller import next_assortment
from assortopt.policies.state import State

Outcome: TypeAlias = Literal["sold", "sold_out", "declined", "expired"]

_ANSWERS_A_SNAPSHOT = 500
_UNREADABLE = (
    BadZipFile,
    zlib.error,
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    OSError,
    NotImplementedError,
)


class Ledger:
    """Inside `transaction()`, `state` is what the file says, and each method writes what it does.

    `state.history` holds only the answers since the last snapshot, until a decision needs all.
    """

    state: State

    def __init__(self, path: Path, family: Family | None) -> None:
        self.path, self._lock, self._process = path, threading.RLock(), os.getpid()
        self._connection: sqlite3.Connection | None = database.connect(path)
        self.execute = self._connection.execute
        #: Of the snapshot that `state` grew from; None if `state` cannot be trusted.
        self._serial: int | None = None
        self._data_version = self._answers_at_snapshot = self._oldest_open = 0
        self._next_expiry = 0.0
        try:
            with database.explained(path), self._decoding():
                self.setup = Setup.unpack(
                    self.execute("SELECT content FROM setup").fetchone()[0], family
                )
            self._model = self.setup.model
            with self.transaction(write=False):
                pass
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            if self._connection is not None and self._process == os.getpid():
                self._connection.close()
            self._connection = None

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[State]:
        """All of the block is on disk when it ends, or none of it."""
        if self._process != os.getpid():
            raise StorageError("a Shop cannot cross a fork; call Shop.open in each process")
        with self._lock:
            if self._connection is None:
                raise StorageError(f"the shop {self.path} is closed")
            try:
                self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._catch_up()
                if write:
                    self._expire()
                yield self.state
                if write and self.state.answered - self._answers_at_snapshot >= _ANSWERS_A_SNAPSHOT:
                    self.snapshot()
                self.execute("COMMIT")
            except BaseException as error:
                self._serial = None
                with suppress(sqlite3.Error):
                    self._connection.rollback()
                if isinstance(error, sqlite3.Error):
                    raise database.explain(self.path, error) from error
                raise

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except AssortoptError:
            raise
        except _UNREADABLE as error:
            raise database.damaged(self.path, error) from error

    def _catch_up(self) -> None:
        version = self.execute("PRAGMA data_version").fetchone()[0]
        if self._serial is not None and version == self._data_version:
            return
        with self._decoding():
            serial = self.execute("SELECT serial FROM snapshot").fetchone()[0]
            if serial != self._serial:
                content = self.execute("SELECT content FROM snapshot").fetchone()[0]
                self.state, self._oldest_open = unpack_state(content, self._model, self.setup.seed)
                self._model, self._answers_at_snapshot = self.state.model, self.state.answered
            state = self.state
            offers = self.execute("SELECT coalesce(max(id), 0) FROM offers").fetchone()[0]
            if offers < state.customers:
                raise ValueError("offers are missing")
            state.customers = offers
            for number, products, product in self.execute(
                "SELECT answers.id, products, product FROM answers "
                "LEFT JOIN offers ON offers.id = offer WHERE answers.id > ? ORDER BY answers.id",
                (state.answered,),
            ).fetchall():
                if number != state.answered + 1:
                    raise ValueError("answers are missing")
                state.settle(positions_in(products), product)
        self._serial, self._data_version, self._next_expiry = serial, version, 0.0

    def _expire(self) -> None:
        now = time.time()
        if now < self._next_expiry:
            return
        lapsed, self._next_expiry = [], now + self.setup.expire_after
        rows = self.execute(
            "SELECT offers.id, products, expires FROM offers LEFT JOIN answers ON offer = offers.id "
            "WHERE offers.id >= ? AND offer IS NULL ORDER BY offers.id",
            (self._oldest_open,),
        )
        self._oldest_open = self.state.customers + 1
        for number, products, expires in rows:
            if expires > now:
                self._oldest_open, self._next_expiry = number, expires
                break
            lapsed.append((number, products))
        rows.close()
        for number, products in lapsed:
            self.answer(number, positions_in(products), None, "expired")

    def offer(self) -> Ints:
        """The next customer's assortment."""
        state, policy = self.state, self.setup.policy
        if state.due and state.customers_left > 0:
            recent, state.history = state.history, History()
            with self._decoding():
                for (content,) in self.execute(
                    "SELECT content FROM history ORDER BY rowid"
                ).fetchall():
                    add_history(content, state.history)
            state.history.add_all(*recent.arrays())
            decide(policy, state)
            self.execute("DELETE FROM history")
            self.snapshot()
        assortment = next_assortment(policy, state)
        row = (
            state.customers,
            assortment.astype("<i4").tobytes(),
            time.time() + self.setup.expire_after,
        )
        self.execute("INSERT INTO offers VALUES (?, ?, ?)", row)
        return assortment

    def look_up(self, number: int) -> tuple[Ints, int | None, Outcome | None]:
        """An offer's assortment; and the product chosen and the outcome, once it is answered."""
        row = self.execute(
            "SELECT products, product, outcome FROM offers LEFT JOIN answers ON offer = offers.id "
            "WHERE offers.id = ?",
            (number,),
        ).fetchone()
        if row is None:
            raise database.damaged(self.path, f"offer {number} is missing")
        return positions_in(row[0]), row[1], row[2]

    def answer(
        self, number: int, assortment: Ints, product: int | None, outcome: Outcome
    ) -> Outcome:
        if not self.state.settle(assortment, product):
            outcome = "sold_out"
        row = (self.state.answered, number, product, outcome)
        self.execute("INSERT INTO answers VALUES (?, ?, ?, ?)", row)
        return outcome

    def snapshot(self) -> None:
        """Needed after every change that replaying the answers would not make again."""
        state = self.state
        self._next_expiry = 0.0  # The next call then moves `oldest_open` on.
        self.execute("INSERT INTO history VALUES (?)", (pack_history(state.history),))
        state.history, self._answers_at_snapshot, self._model = (
            History(),
            state.answered,
            state.model,
        )
        assert self._serial is not None
        self._serial += 1
        content = pack_state(state, self._oldest_open)
        self.execute("UPDATE snapshot SET serial = ?, content = ?", (self._serial, content))


def positions_in(blob: Any) -> Ints:
    return np.frombuffer(blob, "<i4")
