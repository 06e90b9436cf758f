"""Resources: what a sale uses up, and how much there is."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt.arrays import ByRow, Floats, line_of, offsets
from assortopt.errors import InputError, quote
from assortopt.modeling.labels import (
    Data,
    Labels,
    Series,
    as_labels,
    bad_number,
    distinct,
    first_bad,
    labelled,
    positions,
    split,
    to_floats,
)


class Resources:
    """Limited resources: the paper's a (`usage`) and C (`capacity`).

    `usage` is products x resources: product -> resource -> amount, a DataFrame, a Series indexed
    by (product, resource), a 2-D array or a SciPy sparse matrix. A product that labelled usage
    leaves out uses nothing. `capacity` is the total for the whole horizon.
    """

    def __init__(self, usage: Any, capacity: Data) -> None:
        self._capacity = labelled(capacity, "capacity")
        self._positional = not isinstance(usage, Mapping | pd.DataFrame | pd.Series)
        self._products, columns, table = _read_usage(usage)
        resources = self._capacity.labels
        if self._positional and len(columns) != len(resources):
            raise InputError(
                f"usage has {len(columns)} columns for {len(resources)} capacities; "
                "it must be products x resources"
            )
        if (bad := first_bad(table.data)) is not None:
            product, resource = self._products[line_of(table)[bad]], columns[table.indices[bad]]
            raise bad_number(f"usage of {quote(resource)} by {quote(product)}", table.data[bad])
        column = positions(columns, resources, "usage", "resource with a capacity")
        self._usage = sparse.csr_array(
            (table.data, column[table.indices], table.indptr),
            shape=(len(self._products), len(resources)),
        )
        self._usage.sum_duplicates()
        self._usage.eliminate_zeros()

    @classmethod
    def stock(cls, units: Data) -> Self:
        """One resource for each product named, under the product's label. Others are unlimited."""
        stock = labelled(units, "stock").series()
        return cls(_identity(stock.index), stock)

    @property
    def capacity(self) -> Series:
        return self._capacity.series()

    @property
    def usage(self) -> Series:
        """The amounts that are not 0, indexed by (product, resource)."""
        return long_usage(self._products, self._capacity.labels, self._usage)

    def _compile(self, products: Labels) -> tuple[Labels, ByRow, Floats]:
        if self._positional and len(self._products) != len(products):
            raise InputError(
                f"usage has {len(self._products)} rows for {len(products)} products; "
                "it must be products x resources"
            )
        usage = self._usage
        row = positions(self._products, products, "resources")
        if not np.array_equal(row, np.arange(len(products))):
            usage = sparse.csr_array(
                (usage.data, (row[line_of(usage)], usage.indices)),
                shape=(len(products), usage.shape[1]),
            )
        return self._capacity.labels, usage, self._capacity.values

    def __repr__(self) -> str:
        return f"<Resources: {len(self._capacity.labels):,}>"


def long_usage(products: Labels, resources: Labels, usage: ByRow) -> Series:
    """A usage matrix as a Series indexed by (product, resource)."""
    levels: Any = [products, resources]
    codes: Any = [line_of(usage), usage.indices]
    index = pd.MultiIndex(levels, codes, names=["product", "resource"], verify_integrity=False)
    return pd.Series(usage.data, index=index, name="usage", copy=True)


def _identity(products: Labels) -> Series:
    return long_usage(products, products, sparse.eye_array(len(products), format="csr"))


def _read_usage(usage: Any) -> tuple[Labels, Labels, ByRow]:
    """Row labels, column labels and a private copy of the numbers."""
    if isinstance(usage, Mapping):
        return _read_nested(usage)
    if isinstance(usage, pd.Series):
        return _read_long(usage)
    if isinstance(usage, pd.DataFrame):
        rows, columns = distinct(usage.index, "usage"), distinct(usage.columns, "usage")
        return rows, columns, sparse.csr_array(to_floats(usage.to_numpy()))
    if not sparse.issparse(usage):
        usage = to_floats(usage if isinstance(usage, np.ndarray) else np.array(usage, dtype=object))
    if usage.ndim != 2:
        raise InputError(f"usage must be products x resources, not of shape {usage.shape}")
    table = sparse.csr_array(usage, dtype=float, copy=True)
    return pd.RangeIndex(table.shape[0]), pd.RangeIndex(table.shape[1]), table


def _read_nested(usage: Mapping[Any, Any]) -> tuple[Labels, Labels, ByRow]:
    columns: dict[Any, int] = {}
    column, cells, sizes = [], [], []
    for product, needs in usage.items():
        if not isinstance(needs, Mapping):
            needs = dict(zip(*split(needs, f"usage of {quote(product)}"), strict=True))
        column += [columns.setdefault(resource, len(columns)) for resource in needs]
        cells += list(needs.values())
        sizes.append(len(needs))
    amounts = to_floats(np.fromiter(cells, object))
    parts = (amounts, np.array(column, dtype=np.int64), offsets(sizes))
    table = sparse.csr_array(parts, shape=(len(usage), len(columns)))
    return distinct(usage, "usage"), as_labels(columns), table


def _read_long(usage: Series) -> tuple[Labels, Labels, ByRow]:
    if not isinstance(usage.index, pd.MultiIndex) or usage.index.nlevels != 2:
        raise InputError("usage given as a Series must be indexed by (product, resource)")
    if not usage.index.is_unique:
        twice = usage.index[usage.index.duplicated()][0]
        raise InputError(f"usage: {quote(twice)} appears more than once")
    index = usage.index.remove_unused_levels()
    row, column = (np.asarray(codes, dtype=np.int64) for codes in index.codes)
    if (row < 0).any() or (column < 0).any():
        raise InputError("usage: a label is missing (None or NaN)")
    rows, columns = index.levels
    parts = (to_floats(usage.to_numpy()), (row, column))
    return rows, columns, sparse.csr_array(parts, shape=(len(rows), len(columns)))
