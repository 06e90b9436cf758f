"""What a plan means for each product and each resource."""

import numpy as np
import pandas as pd

from assortopt.arrays import Floats, sum_by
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
    """`revenue` is that of one sale, and `net_revenue` that less its resources at their bid prices.

    `stock`, `sell_through` and `one_more_unit` are NaN for a product with no stock of its own.
    """
    instance = plan._instance
    net = instance.revenue - instance.usage @ plan._prices
    shown = plan._shown
    tests = [
        shown > 0,
        ~instance.considered,
        instance.usage @ (instance.capacity == 0) > 0,
        instance.revenue <= 0,
        net <= 1e-9 * instance.revenue,
        _gain_from_adding(plan, net) <= 0,
    ]
    *reasons, otherwise = REASONS
    sales, (stock, one_more) = plan.sales.to_numpy(), _own_stock(plan)
    return pd.DataFrame(
        {
            "product": instance.products.to_numpy(object),
            "shown": shown.clip(max=1),
            "sales": sales,
            "revenue": instance.revenue,
            "total_revenue": sales * instance.revenue + 0.0,
            "stock": stock,
            "sell_through": (sales / np.where(stock > 0, stock, np.nan)).clip(max=1),
            "one_more_unit": one_more,
            "net_revenue": net,
            "left_out_because": np.array(["", *reasons, otherwise], object)[
                np.select(tests, range(6), 6)
            ],
        }
    )


def _own_stock(plan: Plan) -> tuple[Floats, Floats]:
    """How many units the resources that serve one product alone allow, and what one more adds."""
    instance = plan._instance
    usage = instance.usage.tocoo()
    alone = np.bincount(usage.col, minlength=len(instance.capacity))[usage.col] == 1
    product, resource, amount = usage.row[alone], usage.col[alone], usage.data[alone]
    stock = np.full(len(instance.products), np.nan)
    np.fmin.at(stock, product, instance.capacity[resource] / amount)
    one_more = sum_by(product, amount * plan._prices[resource], len(stock))
    return stock, np.where(np.isnan(stock), np.nan, one_more)


def _gain_from_adding(plan: Plan, net: Floats) -> Floats:
    """To the most frequent offer. At the bid prices an optimal plan's offers are worth the same."""
    return plan._instance.demand.gains_from_adding(plan._offering.offer(0), net)


def resource_table(plan: Plan) -> pd.DataFrame:
    """In the order in which to restock."""
    instance, used = plan._instance, plan.usage.to_numpy()
    table = pd.DataFrame(
        {
            "resource": instance.resources.to_numpy(object),
            "used": used,
            "capacity": instance.capacity,
            "bid_price": plan._prices,
            "binds": used >= instance.capacity * (1 - 1e-6),
            "share_used": used / np.where(instance.capacity > 0, instance.capacity, np.nan),
            "products": np.bincount(instance.usage.indices, minlength=len(used)),
        }
    )
    return table.iloc[plan._resource_order()]
