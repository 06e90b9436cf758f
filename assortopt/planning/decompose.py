"""Write a point of an integral family's polytope as a mix of its vertices, the assortments.

A point on a face of dimension d needs d + 1 vertices, and both methods use no more.
"""

import numpy as np

from assortopt.arrays import Floats, Ints
from assortopt.backends.program import LinearProgram
from assortopt.backends.solver import Solver
from assortopt.modeling.nesting import Nesting
from assortopt.modeling.rules import Rules

_ROUNDING = 1e-12
# How close a row must be to its bound to count as on it; solvers print as few as 8 digits.
_ON_BOUND = 2e-7


def decompose(
    rules: Rules, products: Ints, point: Floats, solver: Solver
) -> tuple[list[Ints], Floats]:
    """Allowed assortments, and shares under which `products[i]` is in `point[i]` of them.

    The shares sum to 1, less what the rounding in `point` puts outside the polytope.
    """
    shown = point > _ROUNDING * point.max(initial=0)
    order = products[shown].argsort()
    products, point = products[shown][order], point[shown][order]
    if rules.nesting is None:
        assortments, shares = _peel(rules, products, point, solver)
    else:
        assortments, shares = _slice(rules.nesting, products, point)
    kept = [s for s, assortment in enumerate(assortments) if rules.allows(assortment)]
    return [assortments[s] for s in kept], shares[kept]


def _slice(nesting: Nesting, products: Ints, point: Floats) -> tuple[list[Ints], Floats]:
    """Systematic sampling: lay the fractions end to end, and pick at an offset plus 0, 1, 2, ...

    A group lies in one stretch, so the number picked from it is its total, rounded up or down.
    """
    sure = point >= 1 - _ROUNDING
    always, partial = products[sure], nesting.side_by_side(products[~sure])
    if not len(partial):
        return [always], np.ones(1)
    ends = point[products.searchsorted(partial)].cumsum()
    cuts = np.unique(np.append(ends % 1, (0, 1)))
    shares = np.diff(cuts)
    real = shares > 100 * _ROUNDING * min(1.0, ends[-1])
    steps = np.arange(int(ends[-1]) + 1)
    assortments = []
    for offset in (cuts[:-1] + shares / 2)[real]:
        picked = ends.searchsorted(offset + steps)
        assortments.append(np.union1d(always, partial[picked[picked < len(partial)]]))
    return assortments, shares[real]


def _peel(rules: Rules, products: Ints, point: Floats, solver: Solver) -> tuple[list[Ints], Floats]:
    """Take a vertex of the smallest face around the point, as much of it as fits, and repeat."""
    matrix, lower, upper = rules.by_product[:, products], rules.rows.lower, rules.rows.upper
    assortments, shares = [], []
    rest, left = point.copy(), 1.0
    near = _ON_BOUND * point.max(initial=1e-300)
    for _ in range(len(products) + 1):
        activity = matrix @ rest
        over, under = upper * left - activity, activity - lower * left
        out, sure = rest <= near, (rest >= left - near) & (rest > left / 2)
        vertex = sure.astype(float)
        if not (out | sure).all():
            face = LinearProgram(
                rest / left - 0.5,
                matrix,
                np.where(over <= near, upper, lower),
                np.where(under <= near, lower, upper),
                vertex,
                (sure | ~out).astype(float),
            )
            if (found := solver.solve(face).values) is None:
                break
            vertex = found.round()
        at_vertex = matrix @ vertex
        room = np.concatenate([np.where(vertex == 1, rest, left - rest), over, under])
        pace = np.concatenate([np.ones(len(rest)), upper - at_vertex, at_vertex - lower])
        moves = np.isfinite(pace) & (pace > 0.5) & (room > near)
        share = float((room[moves] / pace[moves]).min(initial=left))
        assortments.append(products[vertex == 1])
        shares.append(share)
        rest, left = rest - share * vertex, left - share
        if left <= _ON_BOUND:
            break
    return assortments, np.array(shares)
