"""A choice model as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from assortopt.arrays import Floats, Ints, Sets
from assortopt.errors import InputError, quote
from assortopt.modeling.labels import (
    Labelled,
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


def refuse_huge(weights: Labelled, no_purchase: float) -> None:
    huge = weights.values / LARGEST > no_purchase
    if huge.any():
        raise InputError(
            f"{weights.name} for {quote(weights.labels[int(huge.argmax())])} is more than "
            f"{LARGEST:g} times the no-purchase weight, too large to compute with"
        )
