"""Build a `Model` from a model file, and report all that is wrong with it at once."""

import os
from collections.abc import Mapping
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt import checks
from assortopt.arrays import ByRow
from assortopt.errors import InputError, did_you_mean, listing, quote
from assortopt.files.document import Tables, check_keys, read_document
from assortopt.files.family_entries import COLUMN_SETTINGS, FamilyEntries
from assortopt.learning.fit import fit_log
from assortopt.learning.log import LOG, log_of
from assortopt.modeling.choice.mixed_mnl import MixedMNL
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.labels import Labels
from assortopt.modeling.model import Model
from assortopt.modeling.resources import Resources, long_usage
from assortopt.tables.layout import Layout
from assortopt.tables.table import Table

_SETTINGS = (
    *("version", "horizon", "products", "log", "market_share", "weight_range", "no_purchase"),
    *("segments", "weights", "resources", "usage", "family"),
)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a TOML model file. It runs no code. The error's `problems` lists all that is wrong."""
    return build_model(read_document(Path(path)), Tables(str(path), Path(path).parent))


def build_model(document: Mapping[str, Any], tables: Tables) -> Model:
    problems, source = tables.problems, tables.source
    parts: dict[str, Any] = {}
    with problems.collect():
        check_keys(document, _SETTINGS, source)
    with problems.collect(f"{source}: "):
        parts["horizon"] = checks.whole(_needed(document, "horizon"), "horizon", at_least=1)
    with problems.collect():
        entries = document.get("family", [])
        entries = entries if isinstance(entries, list) else [entries]
        table = _product_table(document, entries, tables)
        products = table.key("product")
        revenue = table.numbers("revenue", signed=True)
        with problems.collect():
            parts["choice"] = _choice(document, tables, table, products)
        with problems.collect():
            parts["resources"] = _resources(document, tables, table, products)
        families = []
        for number, entry in enumerate(entries, start=1):
            with problems.collect(f"{source}, family {number}: "):
                families.append(FamilyEntries(tables, table, products).build(entry))
    problems.raise_any()
    return Model(pd.Series(revenue, products), family=reduce(and_, families, None), **parts)


def _needed(document: Mapping[str, Any], key: str) -> Any:
    if key not in document:
        raise InputError(f"the setting {quote(key)} is missing; it belongs above the first [table]")
    return document[key]


def _product_table(document: Mapping[str, Any], entries: list[Any], tables: Tables) -> Table:
    if "products" not in document:
        raise InputError(f"{tables.source} names no products")
    named = [
        column
        for entry in entries
        for key in (COLUMN_SETTINGS if isinstance(entry, dict) else ())
        if isinstance(column := entry.get(key), str)
    ]
    required = tuple(dict.fromkeys(["product", "revenue", *named]))
    optional = tuple(name for name in ("weight", "stock") if name not in required)
    return tables.open(document["products"], "products", Layout(required, optional))


def _choice(
    document: Mapping[str, Any], tables: Tables, table: Table, products: Labels
) -> MNL | MixedMNL | None:
    """None also where a problem has been noted."""
    segmented = "segments" in document or "weights" in document
    for key, needs in (
        ("market_share", "log"),
        ("weight_range", "log"),
        ("segments", "weights"),
        ("weights", "segments"),
    ):
        if key in document and needs not in document:
            raise InputError(f"{tables.source}: {key} needs {needs}")
    for first, second in (("log", "segments"), ("no_purchase", "log"), ("no_purchase", "segments")):
        if first in document and second in document:
            raise InputError(f"{tables.source}: {first} and {second} cannot be given together")
    if "weight" in table and (segmented or "log" in document):
        other = "segments" if segmented else "log"
        table.warn(
            f"{table.source}: its weight column is not used, as the weights come from the {other}"
        )
    if segmented:
        return _segments(document, tables, products)
    if "log" in document:
        log = log_of(tables.open(document["log"], "log", LOG))
        return fit_log(
            log, document.get("market_share"), document.get("weight_range"), products
        ).choice
    if "weight" not in table:
        return None
    weights = table.numbers("weight")
    return (
        None
        if tables.problems.found
        else MNL(pd.Series(weights, products), document.get("no_purchase", 1))
    )


def _segments(document: Mapping[str, Any], tables: Tables, products: Labels) -> MixedMNL | None:
    table = tables.open(
        document["segments"], "segments", Layout(("segment", "share"), ("no_purchase",))
    )
    segments, shares = table.key("segment"), table.numbers("share")
    outside = (
        table.numbers("no_purchase", blank=1) if "no_purchase" in table else np.ones(len(table))
    )
    weights = _matrix(
        document["weights"], tables, ("weights", "segment", "weight"), products, segments
    )
    if tables.problems.found:
        return None
    frame = pd.DataFrame(weights.T.toarray(), segments, products)
    return MixedMNL(frame, pd.Series(shares, segments), pd.Series(outside, segments))


def _resources(
    document: Mapping[str, Any], tables: Tables, table: Table, products: Labels
) -> Resources | None:
    """A product's stock is a resource of its own, under the product's name."""
    names, amounts, usage = products[:0], np.zeros(0), sparse.csr_array((len(products), 0))
    if ("resources" in document) != ("usage" in document):
        raise InputError(f"{tables.source}: resources and usage must be given together")
    if "resources" in document:
        shared = tables.open(document["resources"], "resources", Layout(("resource", "capacity")))
        names, amounts = shared.key("resource"), shared.numbers("capacity")
        usage = _matrix(document["usage"], tables, ("usage", "resource", "usage"), products, names)
    if "stock" in table:
        inline = isinstance(document["products"], list)
        stock = table.numbers("stock", unlimited=True, blank=np.inf if inline else None)
        limited = np.flatnonzero(np.isfinite(stock))
        if len(clash := names.intersection(products[limited])):
            raise InputError(
                f"{tables.source}: {listing(clash.tolist())} is both a resource "
                "and a product with stock"
            )
        names, amounts = names.append(products[limited]), np.append(amounts, stock[limited])
        own = sparse.eye_array(len(products), format="csc")[:, limited]
        usage = sparse.hstack([usage, own], format="csr")
    if tables.problems.found or not len(names):
        return None
    return Resources(long_usage(products, names, usage), pd.Series(amounts, names))


def _matrix(
    entry: Any, tables: Tables, words: tuple[str, str, str], products: Labels, columns: Labels
) -> ByRow:
    """Products x `columns`, from a long table (product, kind, value) or one with a column each."""
    name, kind, value = words
    table = tables.open(entry, name, Layout(("product",), (kind, value), wide=columns.tolist()))
    row = table.positions("product", products, "product")
    if kind in table and value in table:
        column, values = table.positions(kind, columns, kind), table.numbers(value)
        again = pd.Series(row * (len(columns) + 1) + column).duplicated().to_numpy()
        table.complain(
            "product", again & (row >= 0) & (column >= 0), f"is listed twice with one {kind}"
        )
    else:
        table.key("product")
        if missing := [label for label in columns if f"={label}" not in table]:
            raise InputError(
                f"{table.source} needs the columns {kind} and {value}, or a column for "
                f"each {kind}; it has none for {listing(missing)}."
                f"{did_you_mean(missing[0], table.header)}"
            )
        cells = (table.numbers(f"={label}", blank=0) for label in columns)
        filled = [(np.flatnonzero(numbers), numbers[numbers != 0]) for numbers in cells]
        rows, values = (np.concatenate(parts) for parts in zip(*filled, strict=True))
        row, column = row[rows], np.arange(len(columns)).repeat([len(some) for some, _ in filled])
    known = (row >= 0) & (column >= 0)
    return sparse.csr_array(
        (values[known], (row[known], column[known])), (len(products), len(columns))
    )
