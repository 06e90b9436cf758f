"""The sales-based LP, for one MNL and a family whose rows have integral vertices.

Let x be a point of the family's polytope, and d >= 1 + v . x a common denominator; what d has to
spare turns customers away. Product i then sells v_i x_i / d a customer, so the problem is

    maximise  sum r_i v_i x_i / d   over   sum a_ik v_i x_i <= c_k d,   1 + v . x <= d.

Dividing x by d gives the usual sales-based LP, which has a row for every product. In this form
0 <= x <= 1 are mere bounds, and Dinkelbach's iteration leaves a few warm-started solves of an LP
with one row a resource. The same loop brings products into a small working set as prices ask.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assortopt.arrays import NOTHING, ByColumn, Floats, Ints, Sets, by_column, entries, sum_by
from assortopt.backends.program import LinearProgram
from assortopt.deadline import expired, time_left
from assortopt.modeling.choice.demand import Demand
from assortopt.planning.choice_lp import ChoiceLP
from assortopt.planning.decompose import decompose
from assortopt.planning.search import Search
from assortopt.planning.tidy import tidy

_MOST_ROUNDS = 200


def has_sales_form(lp: ChoiceLP) -> bool:
    return lp.demand.segments == 1 and lp.optimism is None and lp.instance.rules.integral


def solve_sales_lp(search: Search, start: Sequence[Ints] = ()) -> None:
    """Propose the LP's mix and have the oracle certify it. If that fails, the gap stays open."""
    lp, settings = search.lp, search.settings
    search.method = "sales"
    search.iterations += 1
    unlimited = search.price(np.zeros(len(lp.capacity)))[-1:]
    search.propose(lp.mix(unlimited, np.ones(len(unlimited))))
    if search.finished() or not len(lp.capacity):
        return

    working = _WorkingSet(search, [*start, *unlimited])
    level, point = working.guess, None
    for _ in range(_MOST_ROUNDS):
        if expired(settings.deadline) or (solved := working.solve(level)) is None:
            break
        search.iterations += 1
        point, settled = solved, abs(solved.revenue - level) <= settings.gap / 100 * level
        if not working.renew(point) and settled:
            break
        level = point.revenue
    if point is not None:
        assortments, shares = decompose(lp.instance.rules, point.products, point.x, settings.solver)
        visits = visits_of(lp.demand, assortments, shares)
        search.propose(tidy(lp, lp.mix(assortments, visits / (visits.sum() or 1))))
        search.price(point.prices, starts=search.mix.assortments)


def visits_of(demand: Demand, assortments: list[Ints], shares: Floats) -> Floats:
    """Show each vertex in proportion to its share of x, times its denominator 1 + v(S)."""
    sets = Sets.of(assortments)
    return shares * (1 + sets.totals(demand.weights[0][sets.members]))


@dataclass(frozen=True, eq=False)
class _Point:
    products: Ints
    x: Floats
    revenue: float
    prices: Floats
    #: Of the row that defines d, then of the family's rows.
    other_duals: Floats


class _WorkingSet:
    """The LP on some of the products. Column 0 is d; the rows are resources, d, then the family.

    A resource that serves one product only, as its stock does, has a row only while it is needed.
    """

    def __init__(self, search: Search, start: Sequence[Ints]) -> None:
        self._lp, self._settings = search.lp, search.settings
        lp, rules = search.lp, search.lp.instance.rules
        self._weights, self._share = lp.demand.weights[0], float(lp.demand.shares[0])
        self._revenue = self._share * lp.instance.revenue
        self._unit = search.bound / 100
        self.guess = (search.mix.revenue + search.bound) / 2

        self._shared = np.bincount(lp.instance.usage.indices, minlength=len(lp.capacity)) > 1
        self._batch = 2 * (int(self._shared.sum()) + max(map(len, start), default=0)) + 50
        self._outside = lp.available.copy()
        if rules.down_closed:
            self._outside &= (self._revenue > 0) & (self._weights > 0)
        products = np.flatnonzero(self._outside)
        if len(products) > 4 * self._batch and rules.nesting is not None:
            gain = self._weights * (self._revenue - self.guess)
            products = np.unique(np.concatenate([self._best(products, gain), *start]))
        self._outside[products] = False
        self._left_once = np.zeros(len(self._outside), dtype=bool)
        self._load(products)

    def _load(self, products: Ints) -> None:
        rows, count = self._lp.instance.rules.rows, len(products)
        self._products, self._stated = products, self._shared.copy()
        self._stated[self._loads(products)[1]] = True
        resources = int(self._stated.sum())
        program = LinearProgram(
            self._objective(self.guess),
            self._columns(products, head=np.arange(resources + 1)),
            np.concatenate([np.full(resources + 1, -np.inf), rows.lower]),
            np.concatenate([np.zeros(resources), [-1], rows.upper]),
            np.zeros(count + 1),
            np.append(np.inf, np.ones(count)),
        )
        self._loaded = self._settings.solver.load(program)

    def solve(self, level: float) -> _Point | None:
        """Maximise revenue less `level` times d."""
        self._loaded.set_objective(self._objective(level))
        solution = self._loaded.solve(time_left(self._settings.deadline))
        if solution.values is None or solution.duals is None:
            return None
        if not (np.isfinite(solution.values).all() and np.isfinite(solution.duals).all()):
            return None
        products, prices = self._products, np.zeros(len(self._stated))
        x, duals = solution.values[1:].clip(0, 1), solution.duals * self._unit
        column, resource, load = self._loads(products)
        appeal = self._weights[products] * x
        denominator = max(1 + appeal.sum(), sum_by(resource, load * x[column], len(prices)).max())
        revenue = max(0.0, float(appeal @ self._revenue[products] / denominator))
        prices[self._stated], other_duals = np.split(duals, [self._stated.sum()])
        return _Point(products, x, revenue, prices.clip(0) * self._lp.per_capacity, other_duals)

    def renew(self, point: _Point) -> bool:
        """Swap the products that lose most at the point's duals for those that gain most.

        Says whether any gained. A product leaves at most once, so the swapping ends.
        """
        if not self._outside.any():
            return False
        instance, products = self._lp.instance, self._products
        gain = self._revenue - instance.usage @ (self._share * point.prices)
        gain -= point.other_duals[0]
        gain *= self._weights
        gain -= instance.rules.rows.matrix.T @ point.other_duals[1:]
        self._batch = max(self._batch, 2 * int(np.count_nonzero(point.x)))
        entering = self._best(np.flatnonzero((gain > 1e-9 * self._unit) & self._outside), gain)
        if not len(entering):
            return False
        idle = np.flatnonzero((point.x == 0) & (gain[products] < 0) & ~self._left_once[products])
        by_gain = idle[np.argsort(-gain[products[idle]], kind="stable")]
        leaving = np.sort(by_gain[self._batch // 2 :])
        self._outside[products[leaving]] = self._left_once[products[leaving]] = True
        self._outside[entering] = False
        self._products = np.append(np.delete(products, leaving), entering)
        if self._stated[self._loads(entering)[1]].all():
            self._loaded.drop_columns(leaving + 1)
            self._loaded.add_columns(np.zeros(len(entering)), self._columns(entering), upper=1.0)
        else:
            self._load(self._products)
        return True

    def _best(self, candidates: Ints, gain: Floats) -> Ints:
        if len(candidates) <= self._batch:
            return candidates
        return candidates[np.argpartition(-gain[candidates], self._batch)[: self._batch]]

    def _objective(self, level: float) -> Floats:
        earnings = self._weights[self._products] * self._revenue[self._products]
        return np.append(-level / self._unit, earnings / self._unit)

    def _loads(self, products: Ints) -> tuple[Ints, Ints, Floats]:
        column, resource, amount = entries(self._lp.instance.usage, products)
        appeal = self._share * self._weights[products]
        return column, resource, amount * appeal[column] * self._lp.per_capacity[resource]

    def _columns(self, products: Ints, head: Ints = NOTHING) -> ByColumn:
        """The products' columns, behind that of d if `head` names its rows."""
        rules, count, first = self._lp.instance.rules, len(products), min(1, len(head))
        row_of = self._stated.cumsum() - 1
        d_row = int(row_of[-1]) + 1
        used, resource, load = self._loads(products)
        ruled, rule, coefficient = entries(rules.by_product, products)
        row = np.concatenate([head, row_of[resource], np.full(count, d_row), d_row + 1 + rule])
        column = np.concatenate([0 * head, used + first, np.arange(count) + first, ruled + first])
        value = np.concatenate([-np.ones(len(head)), load, self._weights[products], coefficient])
        return by_column(row, column, value, (d_row + 1 + len(rules.rows), count + first))
