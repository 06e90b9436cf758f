"""A seller's state, kept in step with the shop's file, whoever else is writing to it."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from zipfile import BadZipFile

from assortopt.arrays import Ints
from assortopt.errors import AssortoptError
from assortopt.live import database
from assortopt.live.handle import Handle
from assortopt.live.records import SELECT, Outcome, Record, answer_row, offer_row
from assortopt.live.setup import Setup
from assortopt.live.snapshot import add_history, pack_history, pack_state, unpack_state
from assortopt.modeling.family import Family
from assortopt.policies.history import History
from assortopt.policies.policy import decide
from assortopt.policies.seller import next_assortment
from assortopt.policies.state import State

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
        self.path, self._handle = path, Handle(path)
        #: Of the snapshot that `state` grew from; None if `state` cannot be trusted.
        self._serial: int | None = None
        self._data_version = (0, 0)
        self._answers_at_snapshot = self._oldest_open = 0
        self._next_expiry = 0.0
        try:
            with self._handle.turn() as connection, database.explained(path), self._decoding():
                content = connection.execute("SELECT content FROM setup").fetchone()[0]
                self.setup = Setup.unpack(content, family)
            self._model = self.setup.model
            with self.transaction(write=False):
                pass
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._handle.close()

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[State]:
        """All of the block is on disk when it ends, or none of it."""
        with self._handle.turn() as connection:
            self.execute = connection.execute
            try:
                self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._catch_up()
                if write:
                    self._expire()
                yield self.state
                if write and self.state.answered - self._answers_at_snapshot >= _ANSWERS_A_SNAPSHOT:
                    self.snapshot()
                self._handle.check_log()
                self.execute("COMMIT")
            except BaseException as error:
                self._serial = None
                with suppress(sqlite3.Error):
                    connection.rollback()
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
        version = self._handle.openings, self.execute("PRAGMA data_version").fetchone()[0]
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
            since = "WHERE answers.id > ? ORDER BY answers.id"
            for record in self.records(since, state.answered):
                if record.answer_id != state.answered + 1:
                    raise ValueError("answers are missing")
                state.settle(record.assortment, record.product)
        self._serial, self._data_version, self._next_expiry = serial, version, 0.0

    def _expire(self) -> None:
        now = time.time()
        if now < self._next_expiry:
            return
        lapsed, self._next_expiry = [], now + self.setup.expire_after
        first, self._oldest_open = self._oldest_open, self.state.customers + 1
        for record in self.records(
            "WHERE offers.id >= ? AND offer IS NULL ORDER BY offers.id", first
        ):
            if record.expires > now:
                self._oldest_open, self._next_expiry = record.id, record.expires
                break
            lapsed.append(record)
        for record in lapsed:
            self.answer(record, None, "expired")

    def records(self, condition: str, *values: object) -> Iterator[Record]:
        with closing(self.execute(f"{SELECT} {condition}", values)) as rows, self._decoding():
            yield from map(Record.of, rows)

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
        row = offer_row(state.customers, assortment, time.time() + self.setup.expire_after)
        self.execute("INSERT INTO offers VALUES (?, ?, ?, ?)", row)
        return assortment

    def look_up(self, number: int) -> Record:
        for record in list(self.records("WHERE offers.id = ?", number)):
            return record
        raise database.damaged(self.path, f"offer {number} is missing")

    def answer(self, offer: Record, product: int | None, unbought: Outcome = "declined") -> Record:
        """`unbought` is the outcome if there is no product."""
        served = self.state.settle(offer.assortment, product)
        outcome: Outcome = unbought if product is None else "sold" if served else "sold_out"
        row = answer_row(self.state.answered, offer.id, product, outcome)
        self.execute("INSERT INTO answers VALUES (?, ?, ?, ?, ?)", row)
        return Record(offer.id, offer.assortment, offer.expires, row[0], product, outcome)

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
