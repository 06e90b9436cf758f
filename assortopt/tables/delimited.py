"""CSV and TSV: find the encoding, the delimiter and the header, then let pandas read."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from assortopt.errors import AssortoptWarning, InputError, quote
from assortopt.tables.cells import POINT, Cells, Column
from assortopt.tables.layout import MOST_ROWS, MOST_TITLE_ROWS, Layout

_PREVIEW_BYTES = 1 << 20
_CHUNK_CELLS = 3_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Semicolons come from countries that write a decimal comma, and tabs from anywhere.
_LIKELY_DECIMAL = {",": POINT, ";": {",": ","}, "\t": {".": "."}, "|": {".": "."}}


def read_delimited(file: IO[bytes], source: str, layout: Layout) -> Cells:
    encoding = find_encoding(file, source, layout.options.encoding)
    file.seek(0)
    preview = file.read(_PREVIEW_BYTES).decode(encoding, errors="ignore").lstrip("\ufeff")
    if "\0" in preview:
        raise InputError(
            f"{source} is not a text file: it holds zero bytes. Save it as CSV, xlsx or Parquet"
        )
    guesses = {mark: _first_rows(preview, mark) for mark in _LIKELY_DECIMAL}

    def fit(mark: str) -> tuple[int, int]:
        position, score = layout.find_header(guesses[mark])
        return score, len(guesses[mark][position]) if guesses[mark] else 0

    delimiter = max(guesses, key=fit)
    rows = guesses[delimiter]
    position, _ = layout.find_header(rows)
    header = rows[position] if rows else []
    wanted = layout.locate(header, source)

    file.seek(0)
    text = io.TextIOWrapper(file, encoding=encoding, newline="")
    try:
        for _ in islice(csv.reader(text, delimiter=delimiter, skipinitialspace=True), position + 1):
            pass
        width = max(map(len, rows[position:])) + 1
        chunks = _chunks(text, delimiter, width, set(wanted.values()), source, position + 1)
        parts = [_keep(chunk, wanted, len(header), source, position + 2) for chunk in chunks]
    except UnicodeError as error:
        raise InputError(f"{source} is not {encoding} throughout ({error})") from None
    finally:
        text.detach()
    columns = {
        name: _joined(header[wanted[name]], [part[name] for part in parts]) for name in wanted
    }
    return Cells(source, header, columns, position + 2, _LIKELY_DECIMAL[delimiter])


def find_encoding(file: IO[bytes], source: str, stated: str | None) -> str:
    """What the file marks or the user states; else UTF-8 if it is that; else Western Windows."""
    start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated is not None:
        try:
            b"a".decode(stated, errors="ignore")
        except LookupError:
            raise InputError(f"there is no encoding {quote(stated)}; try cp1252 or cp932") from None
        return stated
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(1 << 22):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return _code_page(error, source)
    return "utf-8"


def _code_page(error: UnicodeDecodeError, source: str) -> str:
    """Nothing in a file says which code page it has. Western text has few accents in a row."""
    block = error.object
    if b"\0" in block:
        return "latin-1"
    line = re.split(rb"[\r\n]", block[block.rfind(b"\n", 0, error.start) + 1 :][:200])[0]
    sample = quote(line.decode("cp1252", errors="replace"))
    if re.search(rb"[ -~]\xc3[\x80-\xbf][ -~]", block):
        raise InputError(
            f"{source} mixes UTF-8 with another encoding, as in the line "
            f"{quote(line.decode(errors='replace'))}. Retype that line, and save it as UTF-8"
        )
    if re.search(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", block):
        raise InputError(
            f"{source} is neither UTF-8 nor Western European text: one line reads {sample}. "
            "Save it as UTF-8, or name its code page, as in --encoding cp1251"
        )
    warnings.warn(
        f"{source} is not UTF-8 and was read as Windows-1252, so that one line is {sample}. "
        "If that is wrong, name the code page with --encoding",
        AssortoptWarning,
        stacklevel=2,
    )
    return "cp1252"


def _first_rows(preview: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(
        io.StringIO(preview, newline=""), delimiter=delimiter, skipinitialspace=True
    )
    rows: list[list[str]] = []
    with suppress(csv.Error):  # An endless field. If this is the delimiter, pandas says where.
        rows.extend(islice(reader, MOST_TITLE_ROWS + 1))
    return rows


class _Padded(io.TextIOBase):
    """Text behind one row of full width. Pandas takes its first row as the measure of all."""

    def __init__(self, first_row: str, text: IO[str]) -> None:
        self._first_row, self._text = first_row, text

    def read(self, size: int | None = -1, /) -> str:
        first_row, self._first_row = self._first_row, ""
        block = self._text.read(-1 if size is None else size)
        if "\0" in block:
            raise UnicodeError("it holds a zero byte")
        return first_row + block


def _chunks(
    text: IO[str], delimiter: str, width: int, wanted: set[int], source: str, skipped: int
) -> Iterator[pd.DataFrame]:
    padded: Any = _Padded(delimiter * (width - 1) + "\n", text)
    try:
        with pd.read_csv(
            padded,
            sep=delimiter,
            header=None,
            names=range(width),
            dtype={k: object if k in wanted else "S1" for k in range(width)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(100, _CHUNK_CELLS // width),
        ) as reader:
            for chunk in reader:
                if chunk.index[-1] > MOST_ROWS:
                    raise InputError(f"{source} has more than {MOST_ROWS:,} rows")
                yield chunk.iloc[1:] if chunk.index[0] == 0 else chunk
    except pd.errors.ParserError as error:
        if long_row := re.search(r"in line (\d+), saw", str(error)):
            raise _too_long(source, int(long_row[1]) + skipped - 1) from None
        unclosed = re.search(r"inside string starting at row (\d+)", str(error))
        if unclosed is None:
            raise InputError(f"{source} cannot be read as CSV: {error}") from None
        row = int(unclosed[1]) + skipped
        raise InputError(f"{source}, row {row}: a quotation mark is never closed") from None


def _too_long(source: str, row: int) -> InputError:
    return InputError(
        f"{source}, row {row} has more cells than the header. "
        "Put quotation marks around a cell that holds the delimiter"
    )


def _keep(
    chunk: pd.DataFrame, wanted: dict[str, int], named: int, source: str, first_row: int
) -> dict[str, Column]:
    for beyond in chunk.columns[named:]:
        if (filled := chunk[beyond].to_numpy().astype("S1") != b"").any():
            raise _too_long(source, int(chunk.index[filled.argmax()]) + first_row - 1)
    return {name: Column.of(name, chunk[position].to_numpy()) for name, position in wanted.items()}


def _joined(heading: str, parts: list[Column]) -> Column:
    merged = Column.of(heading, np.concatenate([part.values for part in parts]))
    ends = np.cumsum([len(part.values) for part in parts])
    codes = [
        new[part.codes] for new, part in zip(np.split(merged.codes, ends), parts, strict=False)
    ]
    return Column(heading, np.concatenate(codes), merged.values)
