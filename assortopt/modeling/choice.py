"""Choice models: how a customer picks from an assortment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from assortopt import checks
from assortopt.arrays import Floats, Ints, Sets
from assortopt.errors import InputError, quote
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

#: Of a weight or a revenue. Sums of their products must stay far from overflow.
LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Demand:
    """A choice model as arrays, with every no-purchase weight scaled to 1."""

    #: Segments x products; the paper's v.
    weights: Floats
    #: The chance that a period brings a customer of each segment.
    shares: Floats

    @classmethod
    def single(cls, weights: Floats) -> Self:
        return cls(weights[None, :], np.ones(1))

    @property
    def segments(self) -> int:
        return len(self.shares)

    def probabilities(self, assortment: Ints) -> Floats:
        """The chance that each product of the assortment is bought; the paper's phi."""
        shown = self.weights[:, assortment]
        return np.dot(self.shares / (1 + shown.sum(axis=1)), shown)  # type: ignore[no-any-return]

    def probabilities_in(self, sets: Sets) -> Floats:
        """`probabilities` for many assortments at once, in the order of `sets.members`."""
        chances = np.zeros(len(sets.members))
        for share, weights in zip(self.shares, self.weights, strict=True):
            shown = weights[sets.members]
            chances += shown * (share / (1 + sets.totals(shown)))[sets.owner]
        return chances


class MNL:
    """The multinomial logit model.

    Shown the set S, a customer buys product i with probability
    `weights[i] / (no_purchase + sum of weights over S)`.
    """

    def __init__(self, weights: Data, no_purchase: float = 1.0) -> None:
        self._weights = labelled(weights, "weights")
        self._no_purchase = checks.number(no_purchase, "no_purchase", above=0)
        _refuse_huge(self._weights, self._no_purchase)

    @classmethod
    def from_utilities(cls, utilities: Data) -> Self:
        """The model whose weights are `exp(utilities)`; buying nothing has utility 0."""
        logs = labelled(utilities, "utilities", signed=True)
        return cls(pd.Series(np.exp(np.minimum(logs.values, 700)), index=logs.labels))

    @property
    def weights(self) -> Series:
        return self._weights.series()

    @property
    def no_purchase(self) -> float:
        return self._no_purchase

    def _compile(self, products: Labels) -> Demand:
        return Demand.single(self._weights.aligned(products) / self._no_purchase)

    def __repr__(self) -> str:
        return f"<MNL over {len(self._weights.labels):,} products>"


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
            _refuse_huge(row, checks.number(outside, f"no_purchase for {quote(segment)}", above=0))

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


def _refuse_huge(weights: Labelled, no_purchase: float) -> None:
    huge = weights.values / LARGEST > no_purchase
    if huge.any():
        raise InputError(
            f"{weights.name} for {quote(weights.labels[int(huge.argmax())])} is more than "
            f"{LARGEST:g} times the no-purchase weight, too large to compute with"
        )
