"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from assortopt.errors import AssortoptError, InputError, did_you_mean, listing, quote
from assortopt.tables.cells import Cells, Column
from assortopt.tables.layout import MOST_COLUMNS, MOST_TITLE_ROWS, Layout

_MOST_UNPACKED_BYTES = 1 << 30
_EXCEL_ROWS = 1 << 20


def read_workbook(file: IO[bytes], source: str, layout: Layout) -> Cells:
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(f"{source} unpacks to more than 1 GiB. Use CSV or Parquet")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Styles that it does not know.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(book, source, layout)
            return _read_sheet(sheet, f"{source}, sheet {quote(sheet.title)}", layout)
    except AssortoptError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{source} is not a readable xlsx workbook ({error})") from error


def _choose_sheet(book: Any, source: str, layout: Layout) -> Any:
    titles = [sheet.title for sheet in book.worksheets]
    if (title := layout.options.sheet) is not None:
        if title not in titles:
            raise InputError(f"{source} has no sheet {quote(title)}.{did_you_mean(title, titles)}")
        return book[title]
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    scores = [layout.find_header(list(islice(_rows(s), MOST_TITLE_ROWS + 1)))[1] for s in visible]
    best = [sheet for sheet, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) == len(layout.required):
        raise InputError(
            f"{source}: the sheets {listing([sheet.title for sheet in best])} could each be the "
            "table. Choose with --sheet"
        )
    return best[0]


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong extent.
    for row in islice(sheet.iter_rows(), _EXCEL_ROWS):
        yield [_value(cell) for cell in row[: MOST_COLUMNS + 1]]


def _value(cell: Any) -> Any:
    """A code such as 00123 is often the number 123 under a format that pads it."""
    if type(cell.value) is int and re.fullmatch("0{2,}", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value).upper() if isinstance(cell.value, bool) else cell.value


def _read_sheet(sheet: Any, source: str, layout: Layout) -> Cells:
    rows = _rows(sheet)
    first = list(islice(rows, MOST_TITLE_ROWS + 1))
    position, _ = layout.find_header(first)
    header = first[position] if first else []
    wanted = layout.locate(header, source)
    kept: dict[str, list[Any]] = {name: [] for name in wanted}
    for row in chain(first[position + 1 :], rows):
        for name, k in wanted.items():
            kept[name].append(row[k] if k < len(row) else None)
    columns = {
        name: Column.of(header[wanted[name]], np.fromiter(cells, object))
        for name, cells in kept.items()
    }
    return Cells(source, header, columns, position + 2, {".": "."})
