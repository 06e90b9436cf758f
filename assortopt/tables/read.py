"""Open a table, whatever its format."""

import io
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from assortopt.errors import (
    InputError,
    import_extra,
)
from assortopt.tables.cells import POINT, Cells, Column
from assortopt.tables.delimited import read_delimited
from assortopt.tables.layout import MOST_ROWS, Layout
from assortopt.tables.table import Table
from assortopt.tables.workbook import read_workbook

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_MOST_BYTES = 8 << 30


def read_table(source: Source, layout: Layout, name: str = "the table") -> Table:
    """`name` is what messages call a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return Table(
            replace(frame_cells(source, name, layout), first_row=0, text_labels=False), layout
        )
    if not isinstance(source, str | PathLike):
        raise InputError(f"{name} must be a path or a DataFrame, not a {type(source).__name__}")
    try:
        with Path(source).open("rb") as file:
            return Table(_file_cells(file, str(source), layout), layout)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None


def frame_cells(frame: pd.DataFrame, source: str, layout: Layout) -> Cells:
    header = list(frame.columns)
    try:
        columns = {
            name: Column.of(header[k], frame.iloc[:, k])
            for name, k in layout.locate(header, source).items()
        }
    except (TypeError, NotImplementedError):
        raise InputError(
            f"{source} has a cell that holds a list or a table, not one value"
        ) from None
    return Cells(source, header, columns, 1, POINT)


def _file_cells(file: IO[bytes], source: str, layout: Layout) -> Cells:
    if not file.seekable():
        file = io.BytesIO(file.read(_MOST_BYTES + 1))
    if file.seek(0, io.SEEK_END) > _MOST_BYTES:
        raise InputError(f"{source} is larger than {_MOST_BYTES >> 30} GiB")
    file.seek(0)
    magic = file.read(4)
    file.seek(0)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source} is an old or a locked Excel file. Save it as xlsx or CSV")
    read = {b"PK\x03\x04": read_workbook, b"PAR1": _read_parquet}.get(magic, read_delimited)
    return read(file, source, layout)


def _read_parquet(file: IO[bytes], source: str, layout: Layout) -> Cells:
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        stored = parquet.ParquetFile(file)
        if stored.metadata.num_rows > MOST_ROWS:
            raise InputError(f"{source} has more than {MOST_ROWS:,} rows")
        header = stored.schema_arrow.names
        wanted = {header[k] for k in layout.locate(header, source).values()}
        frame = stored.read(sorted(wanted, key=header.index)).to_pandas(ignore_metadata=True)
    except arrow.ArrowException as error:
        raise InputError(f"{source} is not a readable Parquet file ({error})") from None
    return frame_cells(frame, source, layout)
