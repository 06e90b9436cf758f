"""The MNL log-likelihood as a function of the log-weights, with its derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assortopt.arrays import ByRow, Floats, Sets, sum_by


@dataclass(frozen=True, eq=False)
class Choices:
    """All that the likelihood needs of a history."""

    offered: Sets
    #: How many customers saw each set.
    customers: Floats
    #: How many bought each product.
    sales: Floats
    #: The weight of buying nothing: 1, or 0 where only buyers were recorded.
    outside: float = 1.0


class Likelihood:
    """The log-likelihood at one point. Its curvature (minus the Hessian) is diag(e) - P' M P,
    for the expected sales e, the choice probabilities P (sets x products) and the customers M."""

    def __init__(self, choices: Choices, log_weights: Floats) -> None:
        self.choices, sets = choices, choices.offered
        shown = np.exp(log_weights)[sets.members]
        self._total = choices.outside + sets.totals(shown)
        self.value = float(choices.sales @ log_weights - choices.customers @ np.log(self._total))
        self._chances = shown / self._total[sets.owner]

    @cached_property
    def expected(self) -> Floats:
        return self._per_product(self._chances)

    @property
    def gradient(self) -> Floats:
        return self.choices.sales - self.expected

    def _per_product(self, per_member: Floats) -> Floats:
        sets, choices = self.choices.offered, self.choices
        return sum_by(sets.members, per_member * choices.customers[sets.owner], len(choices.sales))

    @cached_property
    def _root(self) -> ByRow:
        """The square root of M, times P."""
        return self.choices.offered.matrix(self._root_entries(), len(self.choices.sales))

    def _root_entries(self) -> Floats:
        return self._chances * np.sqrt(self.choices.customers)[self.choices.offered.owner]

    def curvature_diagonal(self) -> Floats:
        return self._per_product(self._chances * (1 - self._chances))

    def curvature_times(self, vectors: Floats) -> Floats:
        """`vectors` is products x columns."""
        return self.expected[:, None] * vectors - self._root.T @ (self._root @ vectors)  # type: ignore[no-any-return]

    def curvature(self) -> Floats:
        """As a dense matrix, for few products."""
        sets, count = self.choices.offered, len(self.choices.sales)
        if len(sets) * count > 200_000:
            return np.diag(self.expected) - (self._root.T @ self._root).toarray()  # type: ignore[no-any-return]
        root = np.zeros((len(sets), count))
        root[sets.owner, sets.members] = self._root_entries()
        return np.diag(self.expected) - root.T @ root

    def noise(self, rng: np.random.Generator) -> Floats:
        """A normal vector whose covariance is the curvature: a multinomial's noise for each set."""
        sets, choices = self.choices.offered, self.choices
        own = np.sqrt(self._chances) * rng.standard_normal(len(sets.members))
        outside = np.sqrt(choices.outside / self._total) * rng.standard_normal(len(sets))
        centred = own - self._chances * (sets.totals(own) + outside)[sets.owner]
        scaled = centred * np.sqrt(choices.customers)[sets.owner]
        return sum_by(sets.members, scaled, len(choices.sales))
