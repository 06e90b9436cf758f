"""Turn cells into labels, numbers and yes/no, and say exactly where that fails."""

import difflib
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from assortopt.arrays import Floats, Ints, Mask
from assortopt.errors import (
    AssortoptWarning,
    InputError,
    Problems,
    did_you_mean,
    quote,
)
from assortopt.tables.cells import Cells
from assortopt.tables.layout import Layout, clean_text, key_of
from assortopt.tables.numbers import Reading

_MOST_PROBLEMS_A_COLUMN = 20
_YES = {"1", "1.0", "1,0", "1.00", "1,00"} | {"yes", "y", "true", "t", "x", "ja", "wahr"}
_NO = {"0", "0.0", "0,0", "0.00", "0,00"} | {"no", "n", "false", "f", "nein", "falsch"}
_ERRORS = {"#N/A", "#NV", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"}
_UNLIMITED = {"unlimited", "no limit"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)
# How a CSV keeps a spreadsheet from reading text as a number or a formula.
_GUARDED = re.compile(r"""="(.*)"|'([-=+@].*)""", re.DOTALL)


class Table:
    """The rows that hold data. Bad cells collect in `problems` until `problems.raise_any()`."""

    def __init__(self, cells: Cells, layout: Layout) -> None:
        self.source, self.problems = cells.source, Problems()
        self._cells, self._decimal = cells, layout.options.decimal
        self._columns = {
            name: replace(column, values=_tidied(column.values, cells.text_labels))
            for name, column in cells.columns.items()
        }
        data = ~(self._all(lambda cell, _: cell is None) | self._all(_is_heading))
        self._rows = np.flatnonzero(data)
        self._drop_footer(layout.required[0])
        if not len(self._rows):
            raise InputError(f"{self.source} has a header but no rows")
        self._readings: dict[str, list[Reading]] = {}
        self._warn_of_typos(layout)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @property
    def header(self) -> list[Any]:
        return self._cells.header

    def warn(self, message: str) -> None:
        warnings.warn(message, AssortoptWarning, stacklevel=2)

    def where(self, row: int, name: str | None = None) -> str:
        column = "" if name is None else f", column {quote(self._columns[name].heading.strip())}"
        return f"{self.source}, row {self._rows[row] + self._cells.first_row}{column}"

    def _all(self, test: Callable[[Any, str], bool]) -> Mask:
        """The rows in which every cell passes. Columns with few distinct cells are asked first."""
        columns = sorted(self._columns.values(), key=lambda column: len(column.values))
        rows = np.ones(len(columns[0].codes), dtype=bool)
        for column in columns:
            if rows.any():
                rows &= np.array([test(v, column.heading) for v in column.values])[column.codes]
        return rows

    def _drop_footer(self, key: str) -> None:
        column = self._columns[key]
        if len(self._rows) > 2 and self._cells.text_labels:
            last = column.values[column.codes[self._rows[-1]]]
            if isinstance(last, str) and _TOTAL.fullmatch(last):
                self.warn(f"{self.where(-1)} was left out, as {quote(last)} marks a row of totals")
                self._rows = self._rows[:-1]

    def _warn_of_typos(self, layout: Layout) -> None:
        """A misspelt column that is not required would otherwise be passed over without a word."""
        read = {column.heading for column in self._columns.values()}
        optional = () if layout.wide else layout.optional
        for heading in [h for h in self.header if key_of(h) and str(h) not in read][:100]:
            close = difflib.get_close_matches(key_of(heading), [*optional, *layout.wide], 1, 0.8)
            close += [name for name in optional if name not in self and name in key_of(heading)]
            if close:
                self.warn(
                    f"{self.source}: the column {quote(heading)} was not read. "
                    f"If it stands for {quote(close[0])}, call it that"
                )

    def complain(self, name: str, rows: Mask, cause: str, known: Iterable[Any] = ()) -> None:
        """Note a problem with the cells of a column in the marked rows."""
        column, bad = self._columns[name], np.flatnonzero(rows)
        for row in bad[:_MOST_PROBLEMS_A_COLUMN]:
            cell = column.values[column.codes[self._rows[row]]]
            shown = "an empty cell" if cell is None else quote(cell)
            self.problems.add(
                f"{self.where(row, name)}: {shown} {cause}{did_you_mean(cell, known)}"
            )
        if (more := len(bad) - _MOST_PROBLEMS_A_COLUMN) > 0:
            self.problems.add(
                f"{self.source}, column {quote(column.heading)}: {more:,} more like it"
            )

    def _spread(self, name: str, per_value: Any) -> NDArray[Any]:
        return np.asarray(per_value)[self._columns[name].codes[self._rows]]

    def labels(
        self, name: str, *, blank: bool = False, never: Iterable[str] = ()
    ) -> "tuple[Ints, pd.Index[Any]]":
        """Each row's position among the column's distinct labels (-1 if empty), and the labels."""
        values = self._columns[name].values
        if self._cells.text_labels:
            values = np.array([_as_text(value) for value in values], dtype=object)
        merged, labels = pd.factorize(values)
        codes = self._spread(name, merged.astype(np.int32))
        if not blank:
            self.complain(name, codes < 0, f"must name the {name}")
        if len(errors := np.flatnonzero(pd.Index(labels, dtype=object).isin(_ERRORS | set(never)))):
            self.complain(name, np.isin(codes, errors), f"stands for a missing {name}")
        used = np.zeros(len(labels) + 1, dtype=bool)
        used[codes] = True
        renumber = np.append(used[:-1].cumsum() - 1, -1).astype(np.int32)
        return renumber[codes], pd.Index(labels[used[:-1]], dtype=object, tupleize_cols=False)

    def key(self, name: str) -> "pd.Index[Any]":
        """A column in which each row has a label of its own. A row at fault gets a stand-in."""
        codes, labels = self.labels(name)
        again = pd.Series(codes).duplicated().to_numpy() & (codes >= 0)
        self.complain(name, again, "appears more than once")
        if len(labels) < len(self):
            keys = [
                self.where(row) if again[row] or code < 0 else labels[code]
                for row, code in enumerate(codes)
            ]
            return pd.Index(keys, dtype=object)
        return labels[codes]

    def positions(self, name: str, known: "pd.Index[Any]", kind: str) -> Ints:
        """Where each row's label stands in `known`; -1 in a row at fault."""
        codes, labels = self.labels(name)
        found = np.append(known.get_indexer(labels), -1)[codes]
        self.complain(name, (found < 0) & (codes >= 0), f"is not a {kind}.", known)
        return found

    def flags(self, name: str) -> Mask:
        """In a file that marks only the yeses, an empty cell is a no. Elsewhere it is a gap."""
        words = ["" if v is None else str(v).casefold() for v in self._columns[name].values]
        noes = _NO if _NO.intersection(words) or not self._cells.text_labels else {""}
        unknown = [word not in _YES and word not in noes for word in words]
        self.complain(name, self._spread(name, unknown), "is neither yes (1) nor no (0)")
        return self._spread(name, [word in _YES for word in words])

    def numbers(
        self,
        name: str,
        *,
        signed: bool = False,
        blank: float | None = None,
        unlimited: bool = False,
    ) -> Floats:
        """`blank` is the value of an empty cell, if one is allowed."""
        cells, readings = self._columns[name].values, self._read(name)
        mark, sure = self._decimal_mark(name)
        values = np.array([reading.value(mark) for reading in readings], dtype=float)
        fine = np.isfinite(values)
        if blank is not None:
            values[empty := pd.isna(cells)] = blank
            fine |= empty
        if unlimited:
            values[endless := np.array([str(v).casefold() in _UNLIMITED for v in cells])] = np.inf
            fine |= endless
        other = np.array([reading.mark not in (None, mark) for reading in readings])
        checks = {
            "is not a finite number" + " (or the word 'unlimited')" * unlimited: ~fine & ~other,
            f"does not have the decimal mark {quote(mark)} of the other numbers": other,
            "is negative": (values < 0) & (not signed),
            "could be a thousand and more, or a fraction. Say which with --decimal": [
                reading.ambiguous and not sure for reading in readings
            ],
        }
        if len(currencies := [*dict.fromkeys(r.currency for r in readings if r.currency)]) > 1:
            checks[f"is not in {currencies[0]}, as the column's first amount is"] = [
                reading.currency in currencies[1:] for reading in readings
            ]
        for cause, bad in checks.items():
            self.complain(name, self._spread(name, bad), cause)
        return self._spread(name, values)

    def _read(self, name: str) -> list[Reading]:
        if name not in self._readings:
            self._readings[name] = [Reading.of(cell) for cell in self._columns[name].values]
        return self._readings[name]

    def _decimal_mark(self, name: str) -> tuple[str, bool]:
        """The column's decimal mark, and whether it is known: from the user, the column, the
        table's other columns, or the kind of file."""
        if self._decimal is not None:
            return self._decimal, True
        readings = self._read(name)
        if marks := [reading.mark for reading in readings if reading.mark]:
            return max(".,", key=marks.count), True
        cells = self._columns[name].values
        unclear = {
            "." if "." in c else "," for c, r in zip(cells, readings, strict=True) if r.ambiguous
        }
        if not unclear:
            return ".", True
        elsewhere = {r.mark for other in self._columns for r in self._read(other)} - {None}
        likely = elsewhere or {self._cells.likely_decimal.get(mark) for mark in unclear}
        mark = likely.pop() if len(likely) == 1 else None
        return mark or ".", mark is not None


def _tidied(values: NDArray[Any], from_file: bool) -> NDArray[Any]:
    """Empty cells become None, and text from a file loses its padding."""
    values = values.copy()
    values[pd.isna(values)] = None
    if not from_file:
        return values
    return np.fromiter((_unguarded(v) if isinstance(v, str) else v for v in values), object)


def _unguarded(text: str) -> str | None:
    text = clean_text(text.rstrip("\x1a"))
    if text[:1] in "='" and (guarded := _GUARDED.fullmatch(text)):
        return guarded[1] or guarded[2]
    return text or None


def _is_heading(cell: object, heading: str) -> bool:
    """Exports that were joined end to end repeat their header."""
    return isinstance(cell, str) and cell == clean_text(heading)


def _as_text(value: object) -> str | None:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if value is None or isinstance(value, str) else str(value)
