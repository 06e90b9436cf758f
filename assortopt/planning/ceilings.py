"""A relaxation for any choice model: no product sells above its ceiling, and nobody buys two."""

import numpy as np
from scipy import sparse

from assortopt.backends.program import LinearProgram
from assortopt.deadline import time_left
from assortopt.planning.search import Search


def bound_by_ceilings(search: Search) -> None:
    """A column is the share of a product's ceiling that it sells. It is shown at least as often,
    so the rules that only limit what is shown hold for the columns too."""
    lp, stack = search.lp, search.lp.stack
    ceilings, count = lp.demand.ceilings * lp.available, len(lp.available)
    load = sparse.csr_array(lp.instance.usage.T * ceilings * lp.per_capacity[:, None])
    audience = np.zeros(count, dtype=np.int64) if stack is None else stack.catalogues.owner
    share = 1.0 if stack is None else stack.shares[audience]
    customers = sparse.csr_array((ceilings / share, (audience, np.arange(count))))
    polytope = lp.instance.rules.polytope
    limiting = np.flatnonzero((polytope.matrix.min(axis=1).toarray() >= 0) & (polytope.limit >= 0))
    matrix = sparse.vstack([load, customers, polytope.matrix[limiting]], format="csc")
    limits = np.append(np.ones(matrix.shape[0] - len(limiting)), polytope.limit[limiting])
    earnings = ceilings * lp.instance.revenue
    unit = float(earnings.max()) / 100
    if unit <= 0:
        return
    program = LinearProgram(
        earnings / unit, matrix, limits - np.inf, limits, np.zeros(count), np.ones(count)
    )
    duals = search.settings.solver.solve(program, time_left(search.settings.deadline)).duals
    if duals is not None and np.isfinite(duals).all():
        duals = duals.clip(0)
        prices = duals[: len(lp.capacity)] * unit * lp.per_capacity
        search.certify(prices, unit * program.dual_bound(duals, 0) - float(prices @ lp.capacity))
