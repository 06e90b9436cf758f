"""A model as arrays: what everything below the labels works on."""

from dataclasses import dataclass, replace

import numpy as np

from assortopt.arrays import ByRow, Floats, Mask
from assortopt.errors import InputError
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.labels import Labels
from assortopt.modeling.rules import Rules


@dataclass(frozen=True, eq=False)
class Instance:
    """Position i is `products[i]` throughout, and position k is `resources[k]`."""

    products: Labels
    revenue: Floats
    #: None where the choice model is unknown, as it is to a policy.
    choice: Demand | None
    rules: Rules
    resources: Labels
    #: Products x resources.
    usage: ByRow
    capacity: Floats
    horizon: int

    @property
    def demand(self) -> Demand:
        if self.choice is None:
            raise InputError(
                "the model has no choice model. Give it choice=ao.MNL(weights), "
                "or choice=ao.fit_mnl(log).choice"
            )
        return self.choice

    def serving(self, available: Mask) -> "Instance":
        """With the rules that hold while only these products can be served."""
        rules = self.rules.serving(available)
        return self if rules is self.rules else replace(self, rules=rules)

    def kept_stocks(self) -> Mask:
        """The resources that serve only products that are always shown."""
        users = np.bincount(self.usage.indices, minlength=len(self.capacity))
        kept = np.bincount(self.usage[self.rules.always].indices, minlength=len(users))
        return np.asarray((kept > 0) & (kept == users))
