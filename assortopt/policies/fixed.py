"""Showing every customer the same assortment."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from assortopt.arrays import Ints, Label
from assortopt.errors import InputError, listing
from assortopt.modeling.labels import distinct, positions
from assortopt.modeling.model import Model, instance_of
from assortopt.policies.decision import Decision
from assortopt.policies.policy import Policy, Situation


@dataclass(frozen=True)
class Fixed(Policy):
    """What the seller shows today, less what has run out. It is the policy to beat."""

    assortment: Iterable[Label]

    def __post_init__(self) -> None:
        if isinstance(self.assortment, str) or not isinstance(self.assortment, Iterable):
            kind = type(self.assortment).__name__
            raise InputError(f"assortment must be a collection of products, not a {kind}")
        object.__setattr__(self, "assortment", tuple(distinct(self.assortment, "assortment")))

    def check(self, model: Model) -> None:
        if not instance_of(model).rules.allows(self._positions(model)):
            raise InputError(f"Fixed: the family forbids {listing(list(self.assortment))}")

    def decide(self, situation: Situation) -> Decision:
        return Decision([self._positions(situation.model)], None, situation.model.horizon)

    def _positions(self, model: Model) -> Ints:
        return np.sort(positions(self.assortment, model.products, "Fixed"))
