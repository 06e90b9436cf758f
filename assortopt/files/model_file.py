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
from assortopt.errors import InputError, check_keys, did_you_mean, listing, quote
from assortopt.files.catalogue import OPTIONAL, Catalogue, own_weights, read_catalogue
from assortopt.files.document import read_document
from assortopt.files.family_entries import COLUMN_SETTINGS, FamilyEntries
from assortopt.files.log_entry import FIT_SETTINGS, FitEntry
from assortopt.files.model_tables import Tables
from assortopt.files.slips import warn_if_out_of_reach
from assortopt.modeling.choice.mixed_mnl import MixedMNL, long_weights
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.labels import Labels
from assortopt.modeling.model import Model
from assortopt.modeling.resources import Resources, long_usage
from assortopt.tables.account import naming_guesses
from assortopt.tables.layout import Layout

_SETTINGS = (
    *("version", "horizon", "products", "log", "fit", *FIT_SETTINGS, "no_purchase"),
    *("segments", "weights", "resources", "usage", "family", "net_of_cost"),
)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a TOML model file. It runs no code. The error's `problems` lists all that is wrong."""
    document, text = read_document(Path(path))
    return build_model(document, Tables(str(path), Path(path).parent, text))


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
        fit = FitEntry(document, tables)
        catalogue = _catalogue(document, entries, tables, fit.variables)
        table, products = catalogue.table, catalogue.products
        with problems.collect():
            parts["choice"] = _choice(document, tables, catalogue, fit)
        with problems.collect():
            parts["resources"] = _resources(document, tables, catalogue)
        families = []
        for number, entry in enumerate(entries, start=1):
            with problems.collect(f"{source}, family {number}: "):
                families.append(FamilyEntries(tables, table, products).build(entry))
    if not problems.found:
        tables.check_flags_were_used()
    with naming_guesses(tables.accounts):
        problems.raise_any()
    model = Model(
        pd.Series(catalogue.revenue, products), family=reduce(and_, families, None), **parts
    )
    for number, (entry, family) in enumerate(zip(entries, families, strict=True)):
        if entry.get("at_least"):
            warn_if_out_of_reach(model, family, number, tables.source, tables.text)
    return model


def _needed(document: Mapping[str, Any], key: str) -> Any:
    if key not in document:
        raise InputError(f"the setting {quote(key)} is missing; it belongs above the first [table]")
    return document[key]


def _catalogue(
    document: Mapping[str, Any], entries: list[Any], tables: Tables, features: list[str]
) -> Catalogue:
    if "products" not in document:
        raise InputError(f"{tables.source} names no products")
    named = [
        column
        for entry in entries
        for key in (COLUMN_SETTINGS if isinstance(entry, dict) else ())
        if isinstance(column := entry.get(key), str)
    ]
    required = tuple(dict.fromkeys(["product", "revenue", *named]))
    optional = tuple(name for name in OPTIONAL if name not in required)
    net_of_cost = document.get("net_of_cost")
    if not isinstance(net_of_cost, bool | None):
        raise InputError(f"{tables.source}: net_of_cost must be true or false")
    layout = Layout(required, optional, features, kind="products")
    table = tables.open(document["products"], "products", layout)
    return read_catalogue(table, net_of_cost, inline=isinstance(document["products"], list))


def _choice(
    document: Mapping[str, Any], tables: Tables, catalogue: Catalogue, fit: FitEntry
) -> MNL | MixedMNL | None:
    """None also where a problem has been noted."""
    table, products = catalogue.table, catalogue.products
    origin = _origin_of_weights(document, tables.source)
    asked_for = "weight" in table.layout.required or "=weight" in table
    if table.serves("weight") and origin is not None and not asked_for:
        table.warn(
            f"{table.source}: its weight column is not used, as the weights come from the {origin}"
        )
        table.pass_over("weight")
    if origin == "segments":
        return _segments(document, tables, products)
    if origin is not None:
        return fit.choice(catalogue)
    weights = own_weights(table, document.get("no_purchase"))
    if weights is None or tables.problems.found:
        return None
    return MNL(pd.Series(weights, products), document.get("no_purchase", 1))


def _origin_of_weights(document: Mapping[str, Any], source: str) -> str | None:
    """The one setting that gives them, if the products' own column does not."""
    counted = isinstance(document.get("segments"), int | float)
    needs = dict.fromkeys(FIT_SETTINGS, "log") | {"weights": "segments"}
    for key, needed in (needs | {"segments": "log" if counted else "weights"}).items():
        if key in document and needed not in document:
            raise InputError(f"{source}: {key} needs {needed}")
    tabled = "weights" in document or not counted
    origins = [key for key in ("log", "fit", *["segments"] * tabled) if key in document]
    if len(given := origins + ["no_purchase"] * ("no_purchase" in document)) > 1:
        raise InputError(f"{source}: {given[0]} and {given[1]} cannot be given together")
    return origins[0] if origins else None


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
    by_segment = long_weights(segments, products, weights.T.tocsr())
    return MixedMNL(by_segment, pd.Series(shares, segments), pd.Series(outside, segments))


def _resources(
    document: Mapping[str, Any], tables: Tables, catalogue: Catalogue
) -> Resources | None:
    """A product's stock is a resource of its own, under the product's name."""
    products = catalogue.products
    names, amounts, usage = products[:0], np.zeros(0), sparse.csr_array((len(products), 0))
    if ("resources" in document) != ("usage" in document):
        raise InputError(f"{tables.source}: resources and usage must be given together")
    if "resources" in document:
        shared = tables.open(document["resources"], "resources", Layout(("resource", "capacity")))
        names, amounts = shared.key("resource"), shared.numbers("capacity")
        usage = _matrix(document["usage"], tables, ("usage", "resource", "usage"), products, names)
    stocks, units, stocked, which = catalogue.stocks()
    if len(clash := names.intersection(stocks)):
        raise InputError(
            f"{tables.source}: {listing(clash.tolist())} is both a resource "
            "and a product with stock"
        )
    own = sparse.csr_array((np.ones(len(which)), (stocked, which)), (len(products), len(stocks)))
    names, amounts = names.append(stocks), np.append(amounts, units)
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
