"""Segments of customers, each with a multinomial logit model of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from assortopt import checks
from assortopt.errors import InputError, quote
from assortopt.modeling.choice.demand import Demand, refuse_huge
from assortopt.modeling.labels import (
    Data,
    Labelled,
    Labels,
    Series,
    distinct,
    labelled,
    order_of,
    positions,
)


class MixedMNL:
    """Several customer segments, each with its own MNL weights.

    `weights` is segments x products: a DataFrame, a 2-D array, or segment -> product -> weight.
    A weight of 0, or one that a mapping leaves out, means "not considered". `shares` that sum
    below 1 leave periods with no customer. `no_purchase` is one number, or one a segment.
    """

    def __init__(self, weights: Any, shares: Data, no_purchase: "float | Data" = 1.0) -> None:
        self._segments, rows = _segment_rows(weights)
        self._products = rows[0].labels
        for row in rows[1:]:
            self._products = self._products.append(row.labels[~row.labels.isin(self._products)])
        self._weights = np.zeros((len(rows), len(self._products)))
        for target, row in zip(self._weights, rows, strict=True):
            target[positions(row.labels, self._products, row.name)] = row.values

        self._shares = labelled(shares, "shares").aligned(self._segments, "segment")
        if not 0 < self._shares.sum() <= 1 + 1e-6:
            raise InputError(
                f"shares sum to {self._shares.sum():g}; the sum must be above 0 and at most 1"
            )
        if np.isscalar(no_purchase):
            no_purchase = dict.fromkeys(self._segments, no_purchase)
        self._no_purchase = labelled(no_purchase, "no_purchase").aligned(self._segments, "segment")
        for segment, row, outside in zip(self._segments, rows, self._no_purchase, strict=True):
            refuse_huge(row, checks.number(outside, f"no_purchase for {quote(segment)}", above=0))

    @property
    def weights(self) -> pd.DataFrame:
        return pd.DataFrame(self._weights, self._segments, self._products, copy=True)

    @property
    def shares(self) -> Series:
        return Labelled("shares", self._segments, self._shares).series()

    @property
    def no_purchase(self) -> Series:
        return Labelled("no_purchase", self._segments, self._no_purchase).series()

    def _compile(self, products: Labels) -> Demand:
        weights = self._weights[:, order_of(self._products, products, "weights")]
        present = self._shares > 0
        return Demand((weights / self._no_purchase[:, None])[present], self._shares[present])

    def __repr__(self) -> str:
        return f"<MixedMNL of {len(self._segments)} segments over {len(self._products):,} products>"


def _segment_rows(weights: Any) -> tuple[Labels, list[Labelled]]:
    if isinstance(weights, pd.DataFrame):
        segments, rows = distinct(weights.index, "segments"), [row for _, row in weights.iterrows()]
    elif isinstance(weights, Mapping):
        segments, rows = distinct(weights, "segments"), list(weights.values())
    elif isinstance(weights, list | tuple | np.ndarray):
        segments, rows = pd.RangeIndex(len(weights)), list(weights)
    else:
        raise InputError(f"weights must be segments x products, not a {type(weights).__name__}")
    if not rows:
        raise InputError("weights must have at least one segment")
    named = [
        labelled(row, f"weights of segment {quote(segment)}")
        for segment, row in zip(segments, rows, strict=True)
    ]
    sizes = {len(row.labels) for row in named if isinstance(row.labels, pd.RangeIndex)}
    if len(sizes) > 1:
        raise InputError(f"weights has rows of different lengths: {sorted(sizes)}")
    return segments, named
