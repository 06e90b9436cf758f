"""A model as arrays: what everything below the labels works on."""

from dataclasses import dataclass

from assortopt.arrays import ByRow, Floats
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
