"""What a plan means for each product and each resource."""

import numpy as np
import pandas as pd

from assortopt.arrays import Floats
from assortopt.planning.plan import Plan

#: Why a product is in no offer -> what that means. The first that applies is given.
REASONS = {
    "nobody chooses it": "Its weight is 0.",
    "out of stock": "It needs a resource that has no capacity.",
    "earns nothing": "Its revenue is 0 or less.",
    "its resources earn more elsewhere": (
        "At their bid prices, the resources that it uses are worth as much as its revenue, or more."
    ),
    "draws customers from better products": (
        "It earns something, but takes more than that from the products beside it."
    ),
    "no room under the rules": (
        "It would add revenue, but the rules exclude it or give its place to a better one."
    ),
}


def product_table(plan: Plan) -> pd.DataFrame:
    """`net_revenue` is the revenue of a sale less its resources at their bid prices."""
    instance = plan._instance
    net = instance.revenue - instance.usage @ plan._prices
    shown = plan._per_product(1.0)
    tests = [
        shown > 0,
        ~instance.demand.weights.any(axis=0),
        instance.usage @ (instance.capacity == 0) > 0,
        instance.revenue <= 0,
        net <= 1e-9 * instance.revenue,
        _gain_from_adding(plan, net) <= 0,
    ]
    *reasons, otherwise = REASONS
    return pd.DataFrame(
        {
            "product": instance.products.to_numpy(object),
            "revenue": instance.revenue,
            "net_revenue": net,
            "shown": shown.clip(max=1),
            "sales": plan.sales.to_numpy(),
            "left_out_because": np.array(["", *reasons, otherwise], object)[
                np.select(tests, range(6), 6)
            ],
        }
    )


def _gain_from_adding(plan: Plan, net: Floats) -> Floats:
    """To the most frequent offer. At the bid prices an optimal plan's offers are worth the same."""
    demand, offer = plan._instance.demand, plan._sets[0]
    total = 1 + demand.weights[:, offer].sum(axis=1, keepdims=True)
    level = (demand.weights[:, offer] @ net[offer])[:, None] / total
    gains = demand.weights * (net - level - 1e-9 * np.abs(level)) / (total + demand.weights)
    return demand.shares @ gains  # type: ignore[no-any-return]


def resource_table(plan: Plan) -> pd.DataFrame:
    instance, used = plan._instance, plan.usage.to_numpy()
    table = pd.DataFrame(
        {
            "resource": instance.resources.to_numpy(object),
            "used": used,
            "capacity": instance.capacity,
            "bid_price": plan._prices,
            "binds": used >= instance.capacity * (1 - 1e-6),
        }
    )
    return table.iloc[plan._resource_order()]
