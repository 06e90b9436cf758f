"""Write tables for spreadsheets, in which text must stay text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from assortopt.errors import InputError, printable
from assortopt.files.atomic import writing

_EXCEL_ROWS = 1 << 20


def save_tables(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """An .xlsx file gets a sheet for each table; any other gets the first as CSV."""
    with writing(path) as draft:
        if Path(path).suffix.lower() == ".xlsx":
            _write_workbook(tables, draft)
        else:  # The byte order mark is what makes Excel read UTF-8.
            draft.write_text(csv_text(next(iter(tables.values()))), "utf-8-sig", newline="")


def csv_text(table: pd.DataFrame) -> str:
    text = table.select_dtypes(exclude=["number", "bool"])
    guarded = {name: text[name].map(_guarded) for name in text.columns}
    return table.assign(**guarded).to_csv(index=False)


def _guarded(cell: Any) -> Any:
    """CSV has no types, so only an apostrophe keeps a spreadsheet from running a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell_of(value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return None if pd.isna(value) else value
        cell = WriteOnlyCell(sheet, printable(str(value)))
        cell.data_type = "s"  # Even if it begins with "=".
        return cell

    if max(map(len, tables.values())) >= _EXCEL_ROWS:
        raise InputError("a table has more rows than Excel can hold; write CSV or JSON instead")
    book = Workbook(write_only=True)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for k, name in enumerate(table.columns, start=1):
            widest = max(len(str(value)) for value in [name, *table[name].head(200)])
            sheet.column_dimensions[get_column_letter(k)].width = min(widest + 2, 60)
        header = [cell_of(name) for name in table.columns]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in table.itertuples(index=False):
            sheet.append([cell_of(value) for value in row])
    book.save(path)
