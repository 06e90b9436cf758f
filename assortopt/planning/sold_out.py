"""Bid prices for resources with no capacity.

The LP leaves out the products that need such a resource, so it has no dual for it. Its price is
the lowest at which those products still would not be shown: the value of a first unit.
"""

from dataclasses import replace

import numpy as np

from assortopt.arrays import Floats, Ints, Sets, entries
from assortopt.deadline import expired
from assortopt.planning.search import Search
from assortopt.pricing.dinkelbach import best_nested


def with_sold_out_prices(search: Search) -> Floats:
    lp = search.lp
    prices = np.where(lp.capacity > 0, search.prices, 0)
    blocked = np.flatnonzero(~lp.available)
    if not len(blocked):
        return prices
    # A product that waits for several empty resources is charged to one of them.
    product, resource, amount = entries(lp.instance.usage, blocked)
    empty = np.flatnonzero(lp.capacity[resource] == 0)
    charged = empty[np.unique(product[empty], return_index=True)[1]]
    rules = lp.instance.rules
    if lp.demand.segments == 1 and rules.down_closed and rules.nesting is not None:
        reduced, weights = lp.instance.revenue - lp.instance.usage @ prices, lp.demand.weights[0]
        found, level = best_nested(reduced, weights, rules.nesting, lp.available)
        displaced = rules.nesting.entry_costs(
            Sets.of(found[-1:]).members, weights * (reduced - level)
        )
        margin = reduced[blocked] - level - displaced[blocked] / weights[blocked]
        np.maximum.at(prices, resource[charged], margin / amount[charged])
        return prices
    return _by_oracle(search, prices, blocked, resource[charged])


def _by_oracle(search: Search, prices: Floats, blocked: Ints, charged_to: Ints) -> Floats:
    """Let each resource's products back in, and raise its price until no assortment wants them."""
    lp, settings = search.lp, search.settings
    level = max(0.0, search.bound - float(prices @ lp.capacity))
    tolerance = max(settings.gap / 4, 1e-9) * search.bound
    for resource in np.unique(charged_to):
        available = lp.available.copy()
        available[blocked[charged_to == resource]] = True
        lp = replace(lp, available=available)
        usage = lp.instance.usage @ np.eye(1, len(prices), resource)[0]
        while not expired(settings.deadline):
            problem = replace(
                lp.pricing(prices, settings.solver),
                deadline=settings.deadline,
                target=level,
                tolerance=tolerance,
                starts=search.mix.assortments,
            )
            found, values, _ = search.pricer.price(problem)
            used = replace(problem, revenue=usage).values(Sets.of(found))
            wanted = (used > 0) & (values > level + tolerance)
            raised = prices[resource] + ((values[wanted] - level) / used[wanted]).max(initial=0)
            if raised <= prices[resource] * (1 + 1e-12):
                break
            prices[resource] = raised
    return prices
