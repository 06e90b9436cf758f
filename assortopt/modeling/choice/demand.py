"""A choice model as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from assortopt.arrays import ByColumn, Floats, Ints, Mask, Sets, entries, renumber, sum_by
from assortopt.errors import InputError, quote
from assortopt.modeling.labels import Labelled

#: Of a weight or a revenue. Sums of their products must stay far from overflow.
LARGEST = 1e100
# Up to this many segments, or from this share of weights that are not 0, a full table is faster.
_FEW_SEGMENTS, _FULL = 8, 0.25

#: Segments x products.
Table: TypeAlias = "Floats | ByColumn"


@dataclass(frozen=True, eq=False)
class Demand:
    """A choice model as arrays, with every no-purchase weight scaled to 1."""

    #: The paper's v. It is sparse where many segments consider few products each.
    table: Table
    #: The chance that a period brings a customer of each segment.
    shares: Floats

    @classmethod
    def single(cls, weights: Floats) -> Self:
        return cls(weights[None, :], np.ones(1))

    @property
    def segments(self) -> int:
        return len(self.shares)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.table, np.ndarray)

    @cached_property
    def weights(self) -> Floats:
        """The table in full, which for a sparse one can be very large."""
        return self.table if isinstance(self.table, np.ndarray) else self.table.toarray()

    @cached_property
    def by_product(self) -> ByColumn:
        return sparse.csc_array(self.table)

    @cached_property
    def mean_weights(self) -> Floats:
        """Of each product, over the customers."""
        return np.asarray((self.shares / self.shares.sum()) @ self.table)

    @cached_property
    def considered(self) -> Mask:
        """The products that some segment may buy."""
        return np.asarray(self.table.sum(axis=0) > 0)

    def pooled(self, group: Ints) -> "Demand":
        """One segment for each group of segments, with their mean weights. Group -1 is left out."""
        members = Sets.grouped(group, int(group.max()) + 1)
        shares = members.totals(self.shares[members.members])
        means = members.matrix(self.shares[members.members] / shares[members.owner], self.segments)
        return Demand(compact(sparse.csc_array(means @ self.by_product)), shares)

    def restricted(self, segments: Ints, products: Ints) -> "Demand":
        return Demand(compact(self.by_product[:, products][segments]), self.shares[segments])

    def probabilities(self, assortment: Ints) -> Floats:
        """The chance that each product of the assortment is bought; the paper's phi."""
        if self.is_sparse:
            return self.probabilities_in(Sets.of([assortment]))
        shown = self.weights[:, assortment]
        return np.dot(self.shares / (1 + shown.sum(axis=1)), shown)  # type: ignore[no-any-return]

    def probabilities_in(self, sets: Sets) -> Floats:
        """`probabilities` for many assortments at once, in the order of `sets.members`."""
        if self.is_sparse:
            member, segment, weight = entries(self.by_product, sets.members)
            meeting, meetings = renumber(sets.owner[member] * self.segments + segment)
            denominator = 1 + sum_by(meeting, weight, len(meetings))
            chance = self.shares[segment] * weight / denominator[meeting]
            return sum_by(member, chance, len(sets.members))
        chances = np.zeros(len(sets.members))
        for share, weights in zip(self.shares, self.weights, strict=True):
            shown = weights[sets.members]
            chances += shown * (share / (1 + sets.totals(shown)))[sets.owner]
        return chances

    def gains_from_adding(self, assortment: Ints, revenue: Floats) -> Floats:
        """What each product would add to the assortment's expected revenue, beyond rounding."""
        table = self.by_product
        denominator = 1 + table[:, assortment].sum(axis=1)
        level = table[:, assortment] @ revenue[assortment] / denominator
        product, segment, weight = entries(table, np.arange(len(revenue)))
        level += 1e-9 * np.abs(level)
        gain = weight * (revenue[product] - level[segment]) / (denominator[segment] + weight)
        return sum_by(product, self.shares[segment] * gain, len(revenue))


def compact(weights: ByColumn) -> Table:
    """In whichever form is faster to compute with."""
    segments, products = weights.shape
    if segments <= _FEW_SEGMENTS or weights.nnz >= _FULL * segments * products:
        return weights.toarray(order="C")
    return weights


def refuse_huge(weights: Labelled, no_purchase: float) -> None:
    huge = weights.values / LARGEST > no_purchase
    if huge.any():
        raise InputError(
            f"{weights.name} for {quote(weights.labels[int(huge.argmax())])} is more than "
            f"{LARGEST:g} times the no-purchase weight, too large to compute with"
        )
