"""A model file as nested plain data, with the tables that it names or holds."""

import io
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from assortopt.errors import InputError, Problems, did_you_mean, quote
from assortopt.tables.delimited import find_encoding
from assortopt.tables.layout import Layout, Options
from assortopt.tables.read import frame_cells, read_table
from assortopt.tables.table import Table

VERSION = 1
_MOST_BYTES = 16 << 20
_MOST_DEPTH = 20
_STRINGS_AND_COMMENTS = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*+'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?""",
    re.DOTALL,
)


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is larger than 16 MiB. Keep large tables in files beside it")
    try:
        text = content.decode(find_encoding(io.BytesIO(content), str(path), None))
        text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
        _check_depth(text, path)
        document = tomllib.loads(text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "version" not in document:
        raise InputError(f"{path} must begin with the line: version = {VERSION}")
    if str(document["version"]) != str(VERSION):
        raise InputError(
            f"{path} has version {quote(document['version'])}, and this assortopt reads version "
            f"{VERSION}. If the file is newer, upgrade assortopt"
        )
    return document


def _check_depth(text: str, path: Path) -> None:
    """The parser's time and memory grow with the square of a key's depth, so look first."""
    bare = _STRINGS_AND_COMMENTS.sub("s", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    dotted = re.search(rf"(?:\.[^.,=\n\]]*+){{{_MOST_DEPTH}}}", bare)
    if dotted or any(depth > _MOST_DEPTH for depth in brackets):
        raise InputError(f"{path} is nested more than {_MOST_DEPTH} levels deep")


def check_keys(entry: Mapping[str, Any], known: Collection[str], where: str) -> None:
    problems = Problems()
    for key in entry:
        if key not in known:
            hint = did_you_mean(key, known) or f" It takes {', '.join(known)}."
            problems.add(f"{where} has no setting {quote(key)}.{hint}")
    problems.raise_any()


@dataclass(frozen=True)
class Tables:
    """Opens the tables of one model, and gathers what is wrong with them."""

    source: str
    folder: Path
    #: From the command line.
    options: Options = field(default_factory=Options)
    problems: Problems = field(default_factory=Problems)
    opened: list[Path] = field(default_factory=list)

    def open(self, entry: Any, name: str, layout: Layout) -> Table:
        """`entry` is a file's name, `{file = ..., columns = ...}`, or a list of rows."""
        source, layout = self._locate(entry, name, layout)
        if isinstance(source, pd.DataFrame):
            table = Table(frame_cells(source, f"{self.source}, {name}", layout), layout)
        else:
            table = read_table(source, layout)
            self.opened.append(source)
        table.problems = self.problems
        return table

    def _locate(self, entry: Any, name: str, layout: Layout) -> tuple[Path | pd.DataFrame, Layout]:
        where = f"{self.source}: {name}"
        if isinstance(entry, list) and entry and all(isinstance(row, dict) for row in entry):
            if sum(map(len, entry)) * 1000 < len(entry) * len(
                {key for row in entry for key in row}
            ):
                raise InputError(f"{where} has rows with too few keys in common")
            return pd.DataFrame(entry, dtype=object), layout
        folder = Path() if isinstance(entry, Path) else self.folder  # A flag's path is the shell's.
        entry = {"file": str(entry)} if isinstance(entry, str | Path) else entry
        if not isinstance(entry, dict) or "file" not in entry:
            raise InputError(
                f"{where} must be a file's name, a table with file = ..., or a list of rows"
            )
        check_keys(entry, ("file", "columns", "sheet", "encoding", "decimal"), where)
        stated = {key: value for key, value in entry.items() if key != "columns"}
        columns = entry.get("columns", {})
        if not isinstance(columns, dict) or not all(
            isinstance(text, str) and "\0" not in text
            for text in [*stated.values(), *columns.values()]
        ):
            raise InputError(
                f'{where}: write each setting as text, and columns as {{name = "heading"}}'
            )
        if stated.get("decimal", ".") not in (".", ","):
            raise InputError(f'{where}: decimal must be "." or ","')
        check_keys(columns, [*layout.required, *layout.optional], f"{where}.columns")
        flagged = self.options.for_table(name).columns
        options = self.options if name == "products" else replace(self.options, sheet=None)
        path = folder / stated.pop("file")
        return path, replace(
            layout, options=replace(options, columns={**columns, **flagged}, **stated)
        )
