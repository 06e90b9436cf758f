"""The LP of a nested logit, with a column for each set of one nest in place of a whole assortment.

Count each customer at 1 over the appeal of all that they see. Let t be the total count, and y the
part of it in which a nest shows a given piece. The piece sells its product i to y V^(g - 1) w_i
customers, whatever the other nests show. So the nests meet only in these rows:

    the resources;   t x the appeal of nothing + sum of y x the piece's own appeal <= 1;
    for each nest, sum of y <= t;   and for a limit across nests, sum of y x size <= t x limit.

The last holds the limit only on average. Without one, this is the model's LP exactly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from assortopt.arrays import ByColumn, ByRow, Floats, Ints, Sets, best_in_groups, line_of
from assortopt.backends.program import LinearProgram
from assortopt.backends.solver import Solver
from assortopt.modeling.choice.nested_logit import Nests
from assortopt.modeling.rules import Rules
from assortopt.planning.choice_lp import ChoiceLP

# In one round: the flips that are tried, and the products in the new columns.
_FLIPS, _NEW_ENTRIES = 600_000, 60_000
_FLIPS_IN_A_ROW = 3
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Space:
    """The one limit across nests: what each product takes of it, and how much there is."""

    sizes: Floats
    room: float

    @classmethod
    def of(cls, nests: Nests, rules: Rules) -> Self | None:
        """None unless the family is made of upper limits, of which at most one crosses nests."""
        if not rules.down_closed:
            return None
        matrix, limit = rules.polytope.matrix, rules.polytope.limit
        row, nest = line_of(matrix), nests.nest[matrix.indices]
        crossing = np.unique(row[1:][(row[1:] == row[:-1]) & (nest[1:] != nest[:-1])])
        if len(crossing) > 1:
            return None
        if not len(crossing):
            return cls(np.zeros(len(nests.nest)), 1.0)
        return cls(matrix[crossing].toarray()[0], float(limit[crossing[0]]))


@dataclass(frozen=True, eq=False)
class NestSolution:
    #: Those in use, and their y.
    pieces: Sets
    counts: Floats
    total: float
    revenue: float
    prices: Floats
    #: The duals of the customers, of a unit of space, and of each nest's count.
    level: float
    toll: float
    fees: Floats


class NestLP:
    """Counts are in units of 1 / `appeal`, that of a usual assortment. The first column is t."""

    def __init__(
        self, lp: ChoiceLP, nests: Nests, space: Space, solver: Solver, appeal: float, unit: float
    ) -> None:
        self._lp, self._nests, self.space = lp, nests, space
        self._appeal, self._unit = appeal, unit
        self.products = Sets.grouped(
            np.where(lp.available & nests.considered, nests.nest, -1), nests.count
        )
        self._pieces: dict[bytes, Ints] = {}
        self._reach = np.zeros(0)
        resources = len(lp.capacity)
        total = [*np.zeros(resources), nests.least_appeal / appeal, *[-1.0] * (1 + nests.count)]
        limits = np.repeat([1.0, 0.0], [resources + 1, 1 + nests.count])
        column, zero = sparse.csc_array(np.array(total)[:, None]), np.zeros(1)
        self._loaded = solver.load(
            LinearProgram(zero, column, limits - np.inf, limits, zero, zero + np.inf)
        )

    def add(self, pieces: Sets, last: NestSolution | None) -> bool:
        """Add those that are new, allowed and would improve `last`; and say if there were any."""
        pieces = pieces.select((pieces.sizes > 0) & self._lp.instance.rules.polytope.holds(pieces))
        if last is not None:
            surplus = self.surplus(last, *self._totals(last, pieces))
            order = np.argsort(-surplus, kind="stable")
            order = order[surplus[order] > _ROUNDING * self._unit * self._appeal]
            pieces = pieces.select(
                order[: 1 + pieces.sizes[order].cumsum().searchsorted(_NEW_ENTRIES)]
            )
        fresh = {key: one for one in pieces.split() if (key := one.tobytes()) not in self._pieces}
        if fresh:
            self._pieces |= fresh
            self._loaded.add_columns(*self._columns(Sets.of(list(fresh.values()))))
        return bool(fresh)

    def _columns(self, pieces: Sets) -> tuple[Floats, ByColumn]:
        lp, nests, count = self._lp, self._nests, len(pieces)
        nest, mass = nests.nest[pieces.firsts], nests.masses[pieces.members]
        size = nests.nest_no_purchase[nest] + pieces.totals(mass)
        appeal = size ** nests.dissimilarity[nest]
        sales = pieces.matrix(mass * (appeal / size / self._appeal)[pieces.owner], len(nests.nest))
        own_appeal = (appeal - nests.empty_appeal[nest]) / self._appeal
        space = pieces.totals(self.space.sizes[pieces.members]) / self.space.room
        blocks: list[ByRow] = [
            sparse.csr_array((sales @ lp.instance.usage) * lp.per_capacity),
            sparse.csr_array(np.column_stack([own_appeal, space])),
            Sets(nest, np.arange(count + 1)).matrix(np.ones(count), nests.count),
        ]
        rows = sparse.hstack(blocks, format="csr")
        reach = 1 / rows.max(axis=1).toarray()
        self._reach = np.append(self._reach, reach)
        rows.data *= reach[line_of(rows)]
        return sales @ lp.instance.revenue * reach / self._unit, sparse.csc_array(rows.T)

    def solve(self, time_limit: float | None) -> NestSolution | None:
        solution, resources = self._loaded.solve(time_limit), len(self._lp.capacity)
        if solution.values is None or solution.duals is None:
            return None
        duals = np.nan_to_num(solution.duals, posinf=0).clip(0) * self._unit
        counts, pieces = solution.values[1:] * self._reach / self._appeal, [*self._pieces.values()]
        used = np.flatnonzero(solution.values[1:] > 1e-12)
        return NestSolution(
            Sets.of([pieces[s] for s in used.tolist()]),
            counts[used],
            float(solution.values[0]) / self._appeal,
            float(duals[: resources + 1].sum()),
            duals[:resources] * self._lp.per_capacity,
            float(duals[resources]),
            float(duals[resources + 1]) * self._appeal / self.space.room,
            duals[resources + 2 :] * self._appeal,
        )

    def neighbours(self, last: NestSolution, rng: np.random.Generator) -> Sets:
        """Each product in the piece that it suits best; and each piece after its best flips.

        A slot is a piece in use and a product of its nest.
        """
        pieces, nests = last.pieces, self._nests
        nest = nests.nest[pieces.firsts]
        order = rng.permutation(len(pieces))
        order = order[: 1 + self.products.sizes[nest[order]].cumsum().searchsorted(_FLIPS)]
        pieces, slots = pieces.select(order), self.products.select(nest[order])
        key = slots.owner * len(nests.nest) + slots.members
        shown = np.zeros(len(key), dtype=bool)
        shown[key.searchsorted(pieces.owner * len(nests.nest) + pieces.members)] = True
        each = Sets(slots.members, np.arange(len(key) + 1))
        nest, *single = self._totals(last, each)

        def after_each_flip() -> Floats:
            totals = (
                slots.totals(own * shown)[slots.owner] + (1 - 2 * shown) * own for own in single
            )
            return self.surplus(last, nest, *totals)

        surplus = after_each_flip()
        joins = best_in_groups(slots.members, np.where(shown, -np.inf, surplus))
        joins = joins[(surplus[joins] > 0) & ~shown[joins]]
        found = [_with_added(pieces, slots.owner[joins], slots.members[joins])]
        for _ in range(_FLIPS_IN_A_ROW):
            flips = slots.best(surplus)
            shown[flips] ^= True
            found.append(slots.keeping(shown))
            surplus = after_each_flip()
            surplus[flips] = -np.inf
        return Sets.joined(found)

    def _totals(self, last: NestSolution, pieces: Sets) -> tuple[Ints, Floats, Floats, Floats]:
        """Each piece's nest, mass, earnings at the last prices, and space."""
        instance, mass = self._lp.instance, self._nests.masses[pieces.members]
        revenue = (instance.revenue - instance.usage @ last.prices)[pieces.members]
        nest = self._nests.nest[pieces.firsts]
        space = pieces.totals(self.space.sizes[pieces.members])
        return nest, pieces.totals(mass), pieces.totals(mass * revenue), space

    def surplus(
        self, last: NestSolution, nest: Ints, mass: Floats, earnings: Floats, space: Floats
    ) -> Floats:
        """What pieces with these totals would earn above the last duals."""
        nests = self._nests
        size = nests.nest_no_purchase[nest] + mass.clip(0)
        appeal = size ** nests.dissimilarity[nest]
        income = appeal * earnings / np.where(size > 0, size, 1)
        cost = last.level * (appeal - nests.empty_appeal[nest]) + last.toll * space
        return np.asarray(income - cost - last.fees[nest])


def _with_added(pieces: Sets, which: Ints, products: Ints) -> Sets:
    table = np.sort(np.column_stack([pieces.select(which).padded(), products]))
    return Sets.marked(table, table >= 0)
