"""A bound under a limit on space, such as a shelf, that all nests share at a toll for each unit.

Cut a nest's mass into narrow bands. Within one, V^(g - 1) is nearly constant, so the best set is
that of a knapsack whose room is the band's upper end, and fractions of products bound it.
"""

import numpy as np

from assortopt.arrays import Floats, Sets
from assortopt.modeling.choice.nested_logit import Nests
from assortopt.pricing.oracle import PricingProblem

_BANDS, _BISECTIONS = 300, 10


def bound_at_toll(
    problem: PricingProblem, nests: Nests, fees: Floats, income: float, low: float, high: float
) -> float:
    """The least level from `low` to `high` that is proven to bound the value; or else `high`.

    `fees` is each product's toll, and `income` that of all the space. The nests must be ordered.
    """
    useful = problem.available & nests.considered & (problem.revenue > low)
    members = Sets.grouped(np.where(useful, nests.nest, -1), nests.count).split()
    for _ in range(_BISECTIONS):
        level, worth = low + (high - low) / 3, income
        for nest, products in enumerate(members):
            if problem.expired():
                return high
            products = products[problem.revenue[products] > level]
            mass, margin = nests.masses[products], problem.revenue[products] - level
            worth += _most(mass, mass * margin, fees[products], nests.dissimilarity[nest])
        low, high = (low, level) if worth <= level * nests.least_appeal else (level, high)
    return high


def _most(mass: Floats, gain: Floats, fees: Floats, power: float) -> float:
    """Arrays are bands x products."""
    if not len(mass):
        return 0.0
    ends = np.geomspace(mass.min(), mass.sum() * (1 + 1e-9), _BANDS + 1)[:, None]
    net = (ends[:-1] ** (power - 1) * gain - fees).clip(0) * (mass <= ends[1:])
    order = np.argsort(-net / mass, axis=1)
    net, masses = np.take_along_axis(net, order, axis=1), mass[order]
    taken = ((ends[1:] - masses.cumsum(axis=1)) / masses + 1).clip(0, 1)
    return float((net * taken).sum(axis=1).max())
