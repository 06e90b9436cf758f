"""A bound under rules across nests, which are priced: each product pays a toll for being shown.

Cut a nest's mass into narrow bands. Within one, V^(g - 1) is nearly constant, so the best set is
that of a knapsack that must end inside the band, and fractions of products bound it.
"""

import numpy as np

from assortopt.arrays import Floats, Sets
from assortopt.modeling.choice.nested_logit import Nests
from assortopt.pricing.nests.limits import is_ordered
from assortopt.pricing.oracle import PricingProblem

_BANDS, _BISECTIONS = 300, 10


def bound_at_tolls(
    problem: PricingProblem, nests: Nests, tolls: Floats, income: float, low: float, high: float
) -> float:
    """The least level from `low` to `high` that is proven to bound the value; or else `high`.

    No allowed set pays more than `income`. A toll below 0 rewards a product that a rule wants.
    """
    income -= float(tolls[problem.available & ~nests.considered].clip(max=0).sum())
    nest_of = np.where(problem.available & nests.considered, nests.nest, -1)
    members = Sets.grouped(nest_of, nests.count).split()
    wanted = (tolls < 0) | ~is_ordered(nests)[nests.nest]
    for _ in range(_BISECTIONS):
        level, worth = low + (high - low) / 3, income
        for nest, products in enumerate(members):
            if problem.expired():
                return high
            products = products[wanted[products] | (problem.revenue[products] > level)]
            margin = problem.revenue[products] - level
            worth += _most(nests, nest, level, nests.masses[products], margin, tolls[products])
        low, high = (low, level) if worth <= level * nests.least_appeal else (level, high)
    return high


def _most(
    nests: Nests, nest: int, level: float, mass: Floats, margin: Floats, tolls: Floats
) -> float:
    """At least the worth of a nest's best set, less its tolls. Arrays are bands x products."""
    if not len(mass):
        return 0.0
    inside, gain = nests.nest_no_purchase[nest], mass * margin
    ends = np.geomspace(mass.min() * (1 - 1e-9), mass.sum() * (1 + 1e-9), _BANDS + 1)[:, None]
    per_mass = (inside + ends) ** (nests.dissimilarity[nest] - 1)
    least, most = np.sort([per_mass[:-1], per_mass[1:]], axis=0)
    net = np.where(gain > 0, most, least) * gain - tolls
    masses = mass * (mass <= ends[1:])
    order = np.argsort(-net / mass, axis=1)
    per_unit, masses = (np.take_along_axis(one, order, axis=1) for one in (net / mass, masses))
    # What pays is taken up to the band's upper end, and what loses up to its lower end.
    room = np.where(per_unit > 0, ends[1:], ends[:-1]) - masses.cumsum(axis=1)
    taken = (per_unit * (room + masses).clip(0, masses)).sum(axis=1)
    lost = level * (inside * least[:, 0] - nests.empty_appeal[nest])
    return float((taken - lost).max(initial=0))
