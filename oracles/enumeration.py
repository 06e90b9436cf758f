"""A listed family, or one small enough to list: evaluate every assortment."""

from itertools import accumulate, combinations
from math import comb
from weakref import WeakKeyDictionary

import numpy as np

from assortopt import Oracle, PricingProblem, PricingResult, register_oracle
from assortopt.arrays import Ints, Mask, Sets, offsets
from assortopt.modeling.rules import Rules

_MOST_SETS = 2**18
_MOST_COLUMNS = 5

# A policy prices one family many times, so its candidates are listed once. With them go the
# candidates not yet ruled out, and those that the predicates are known to accept.
_LISTS: WeakKeyDictionary[Rules, tuple[Sets, Mask, Mask]] = WeakKeyDictionary()


@register_oracle("enumeration")
class Enumeration(Oracle):
    exact = True

    def supports(self, problem: PricingProblem) -> bool:
        family = problem.family
        if family.listed is not None:
            return True
        count = len(problem.revenue)
        if family.algebraic and count > 1000:
            return False
        totals = accumulate(comb(count, size) for size in range(1, family.largest + 1))
        return all(total <= _MOST_SETS for total in totals)

    def cost(self, problem: PricingProblem) -> float:
        return 200 if problem.family.algebraic else 20

    def solve(self, problem: PricingProblem) -> PricingResult:
        """Ask the predicates from the best candidate down: they are slow, and few need asking."""
        family = problem.family
        if family not in _LISTS:
            sets = _candidates(family)
            _LISTS[family] = sets, family.polytope.holds(sets), np.zeros(len(sets), dtype=bool)
        sets, possible, accepted = _LISTS[family]
        values = problem.values(sets)
        servable = ~sets.holding(~problem.available)
        candidates = np.flatnonzero(possible & servable & (values > 0))
        found: list[Ints] = []
        bound = 0.0
        for which in candidates[np.argsort(-values[candidates], kind="stable")]:
            if found and (len(found) == _MOST_COLUMNS or values[which] <= problem.target):
                break
            if accepted[which] or family.passes_predicates(sets[which]):
                accepted[which] = True
                found.append(sets[which])
                bound = max(bound, values[which])
            else:
                possible[which] = False
            if problem.expired():
                return PricingResult(found, max(bound, values[which]))
        return PricingResult(found, bound)


def _candidates(family: Rules) -> Sets:
    if family.listed is not None:
        return Sets.of([np.array(one, dtype=np.int64) for one in sorted(family.listed) if one])
    count, sizes = len(family.products), range(1, family.largest + 1)
    members = (i for size in sizes for one in combinations(range(count), size) for i in one)
    lengths = np.repeat(np.array(sizes, dtype=np.int64), [comb(count, size) for size in sizes])
    return Sets(np.fromiter(members, np.int64), offsets(lengths))
