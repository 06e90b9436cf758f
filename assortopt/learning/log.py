"""Read a sales log: one row for each product shown to each visitor."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from assortopt.arrays import Ints, Sets, offsets
from assortopt.errors import Problems
from assortopt.modeling.labels import Labels
from assortopt.tables.layout import Layout, Options
from assortopt.tables.read import Source, read_table
from assortopt.tables.table import Table

LOG = Layout(("visit", "product", "purchased"))
# A product may be called NA, but visits under such a name would be taken for one.
_NO_VISIT = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "inf")


@dataclass(frozen=True, eq=False)
class SalesLog:
    source: str
    products: Labels
    #: What each visitor was shown.
    offered: Sets
    #: What each visitor bought; -1 for nothing.
    bought: Ints


def read_log(source: Source, options: Options) -> SalesLog:
    return log_of(read_table(source, replace(LOG, options=options.for_table("log")), "the log"))


def log_of(table: Table) -> SalesLog:
    table.problems = Problems()  # The log's own, so that those of other tables do not stop it.
    visit, visits = table.labels("visit", never=_NO_VISIT)
    product, products = table.labels("product")
    purchased = table.flags("purchased")
    table.problems.raise_any()
    with suppress(TypeError):  # Labels of mixed types keep their order of appearance.
        products, order = products.infer_objects().sort_values(return_indexer=True)
        product = order.argsort().astype(np.int32)[product]

    pair = visit.astype(np.int64) * len(products) + product
    order = pair.argsort(kind="stable")
    repeated = np.zeros(len(table), dtype=bool)
    repeated[order[1:][np.diff(pair[order]) == 0]] = True
    table.complain("product", repeated, "is listed twice for one visit")
    second = np.zeros(len(table), dtype=bool)
    second[purchased] = pd.Series(visit[purchased]).duplicated()
    table.complain(
        "visit",
        second & ~repeated,
        "has a second purchase; a customer buys at most one product, so give each its own visit",
    )
    table.problems.raise_any()

    bought = np.full(len(visits), -1)
    bought[visit[purchased]] = product[purchased]
    offered = Sets(product[order].astype(np.int64), offsets(np.bincount(visit)))
    return SalesLog(table.source, products, offered, bought)
