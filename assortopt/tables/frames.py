"""Tables that come with types: pandas, Polars and Arrow frames, and Parquet files."""

from typing import IO, Any

import numpy as np
import pandas as pd

from assortopt.errors import InputError, import_extra
from assortopt.tables.cells import POINT, Cells, Column
from assortopt.tables.layout import MOST_ROWS, Layout


def is_frame(source: object) -> bool:
    return _is_polars(source) or hasattr(source, "__arrow_c_stream__")


def _is_polars(source: object) -> bool:
    return type(source).__module__.startswith("polars.") and hasattr(source, "collect_schema")


def frame_cells(frame: Any, source: str, layout: Layout, from_file: bool = False) -> Cells:
    """Messages count the rows of a frame from 0, as its user does, and those of a file from 1."""
    if isinstance(frame, pd.DataFrame):
        header = list(frame.columns)
        cells = {k: frame.iloc[:, k] for k in layout.wanted(header, source)}
    elif _is_polars(frame):
        header = frame.collect_schema().names()
        wanted = layout.wanted(header, source)
        chosen = frame.lazy().collect()[:, wanted]
        cells = dict(zip(wanted, map(_from_polars, chosen.get_columns()), strict=True))
    else:
        arrow = import_extra("pyarrow", "parquet")
        try:
            table = arrow.table(frame)
        except (arrow.ArrowException, TypeError, ValueError):
            raise InputError(f"{source} must be a table, not a {type(frame).__name__}") from None
        header = table.column_names
        cells = {k: _from_arrow(table.column(k)) for k in layout.wanted(header, source)}
    columns = {k: Column.of(header[k], column, from_file) for k, column in cells.items()}
    return Cells(source, header, columns, int(from_file), POINT)


def _from_polars(column: Any) -> Any:
    """Whole numbers with a gap among them must not pass through floats."""
    if column.dtype.is_nested() or (column.null_count() and not column.dtype.is_float()):
        return np.fromiter(column.to_list(), object)
    return column.to_numpy()


def _from_arrow(column: Any) -> Any:
    return column.to_pandas(integer_object_nulls=True)


def read_parquet(file: IO[bytes], source: str, layout: Layout) -> Cells:
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        stored = parquet.ParquetFile(file)
        if stored.metadata.num_rows > MOST_ROWS:
            raise InputError(f"{source} has more than {MOST_ROWS:,} rows")
        header = stored.schema_arrow.names
        columns = {
            k: Column.of(header[k], _from_arrow(stored.read([header[k]]).column(0)))
            for k in layout.wanted(header, source)
        }
    except (arrow.ArrowException, UnicodeError, OverflowError) as error:
        raise InputError(f"{source} is not a readable Parquet file ({error})") from None
    return Cells(source, header, columns, 1, POINT)
