"""A log with its variables, which may be joined from a table of products."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from assortopt.arrays import Floats, Ints, Mask, Sets, offsets, sum_by
from assortopt.errors import InputError, did_you_mean, listing, quote
from assortopt.learning.log import LOG, SalesLog
from assortopt.learning.log_rows import differs_within, spelt
from assortopt.learning.variables import Categories, Values, Variables, read_variables
from assortopt.modeling.labels import Labels, as_labels
from assortopt.tables.account import Account
from assortopt.tables.headings import key_of
from assortopt.tables.layout import Layout, Options
from assortopt.tables.read import read_table
from assortopt.tables.table import Table


@dataclass(frozen=True, eq=False)
class Observations:
    source: str
    products: Labels
    #: What each visitor was shown.
    offered: Sets
    #: What each visitor bought; -1 for nothing.
    bought: Ints
    #: How many visits each one stands for.
    counts: Floats
    #: For each of `offered.members`.
    variables: Variables = field(default_factory=dict)
    #: Whose each visit is, as a position in `customers`; None if nobody is known to return.
    customer: Ints | None = None
    customers: Labels = field(default_factory=lambda: pd.RangeIndex(0))

    @property
    def buyers_only(self) -> bool:
        return bool((self.bought >= 0).all())

    @cached_property
    def sales(self) -> Floats:
        buys = self.bought >= 0
        return sum_by(self.bought[buys], self.counts[buys], len(self.products))

    @cached_property
    def chosen(self) -> Ints:
        """Where each visit's purchase stands in `offered.members`; -1 for nothing."""
        rows = np.flatnonzero(self.offered.members == self.bought[self.offered.owner])
        chosen = np.full(len(self.bought), -1)
        chosen[self.offered.owner[rows]] = rows
        return chosen

    @property
    def owners(self) -> Ints:
        """`customer`, with each visit a customer of its own if there is none."""
        return np.arange(len(self.bought)) if self.customer is None else self.customer

    def with_rows(self, keep: Mask) -> "Observations":
        """Without the other members, and the visits and products that are then left with none."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        sizes = np.bincount(self.offered.owner[rows], minlength=len(self.bought))
        visits = sizes > 0
        seen = np.bincount(self.offered.members[rows], minlength=len(self.products)) > 0
        position = np.append(seen.cumsum() - 1, -1)
        rest = Observations(
            self.source,
            self.products[seen],
            Sets(position[self.offered.members[rows]], offsets(sizes[visits])),
            position[self.bought[visits]],
            self.counts[visits],
            {name: values[rows] for name, values in self.variables.items()},
        )
        if self.customer is None:
            return rest
        customer, kept = pd.factorize(self.customer[visits])
        return replace(rest, customer=customer, customers=self.customers[kept])

    def with_visits(self, keep: Mask) -> "Observations":
        return self.with_rows(keep[self.offered.owner])


@dataclass(frozen=True, eq=False)
class Described:
    """Products, and what a table says about each."""

    source: str
    products: Labels
    variables: Variables = field(default_factory=dict)
    account: Account | None = None


def log_layout(kinds: Mapping[str, bool | None], customer: str | None) -> Layout:
    names = [name for name in (*kinds, customer) if name not in (None, "product")]
    return replace(LOG, wide=list(dict.fromkeys(map(str, names))))


def observe(
    log: SalesLog,
    kinds: Mapping[str, bool | None],
    described: Described | None = None,
    customer: str | None = None,
) -> Observations:
    """A variable is taken from the log if it is there, and else from the `described` products."""
    table, members = log.table, log.offered.members
    variables = read_variables(table, kinds)
    for name in (name for name in kinds if name not in variables):
        variables[name] = _joined(log, name, described)[members]
    observations = Observations(
        log.source, log.products, log.offered, log.bought, log.counts, variables
    )
    if customer is None:
        return observations
    if f"={customer}" not in table:
        raise InputError(_no_column(table, customer, "to name the customer"))
    codes, customers = table.labels(f"={customer}", typed=False)
    strays = differs_within(log.offered.owner, codes) & (codes >= 0)
    table.complain(f"={customer}", strays, "is not the customer in the first row of its visit")
    table.problems.raise_any()
    return replace(observations, customer=codes[log.offered.starts[:-1]], customers=customers)


def _joined(log: SalesLog, name: str, described: Described | None) -> Values:
    """For each of the log's products."""
    if name == "product":
        return Categories.of(log.products, np.arange(len(log.products)))
    if described is None or name not in described.variables:
        where = f" Nor has {described.source}" if described and described.account else ""
        raise InputError(_no_column(log.table, name, "for a feature") + where)
    found = matching(log.products, described.products)
    if (found < 0).any():
        raise InputError(
            f"{log.source} has no column {quote(name)}, and {described.source} does not give it "
            f"for {listing(log.products[found < 0].tolist())}"
        )
    return described.variables[name][found]


def _no_column(table: Table, name: str, purpose: str) -> str:
    return (
        f"{table.source} has no column {quote(name)} {purpose}; it has "
        f"{listing(table.header, 12)}.{did_you_mean(name, table.header)}"
    )


def matching(labels: Labels, known: Labels) -> Ints:
    """Where each label stands in `known`, or -1. The 7 of a frame is the "7" of a file."""
    found = known.get_indexer(labels)
    if (lost := found < 0).any():
        by_text = {spelt(label): k for k, label in enumerate(known)}
        found[lost] = [by_text.get(spelt(label), -1) for label in labels[lost]]
    return found


def read_products(source: Any, kinds: Mapping[str, bool | None], options: Options) -> Table:
    """A table with a row for each product. A frame's index names them, unless a column does."""
    layout = Layout(
        ("product",), wide=[name for name in kinds if name != "product"], options=options
    )
    if isinstance(source, pd.DataFrame) and not names_products(source, options):
        source = with_products(source, source.index)
    return read_table(source, layout, "the table of products")


def names_products(frame: pd.DataFrame, options: Options | None = None) -> bool:
    """Whether a column does: one called product, or beside a bare index, one that could be."""
    if "product" in map(key_of, frame.columns):
        return True
    bare = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    layout = Layout(("product",), options=options or Options())
    return bare and bool(layout.candidates("product", list(frame.columns)))


def with_products(frame: pd.DataFrame, products: "pd.Index[Any]") -> pd.DataFrame:
    column = pd.Series(as_labels(products).to_numpy(object), dtype=object)
    return frame.reset_index(drop=True).assign(product=column)
