"""The sales-based LP as an expert would write it, on SciPy's HiGHS.

Each segment has assortments of its own, and a rule is a row. With one segment to a part and simple
rules its value is the optimum, and otherwise a bound. A rule's own variables are left out.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from assortopt.modeling.model import instance_of


def plain_lp(model, method="highs", time_limit=None):
    """Its value, or None if time runs out. Columns: u for each weight, then t for each segment."""
    data = instance_of(model)
    weights, rules = data.demand.by_product.tocoo(), data.rules.polytope
    (segment, product), pairs, segments = weights.coords, weights.nnz, data.demand.segments
    of_segment = sparse.csr_array((np.ones(pairs), (range(pairs), segment)), (pairs, segments))
    terms = rules.by_column[:, product].tocoo()
    cells, cell = np.unique(
        terms.row * np.int64(segments) + segment[terms.col], return_inverse=True
    )
    rule, ruled = np.divmod(cells, segments)
    rows = [
        [data.usage[product].T * weights.data, None],
        [of_segment.T * weights.data, sparse.eye_array(segments)],
        [sparse.eye_array(pairs), -of_segment],
        [
            sparse.csr_array((terms.data, (cell, terms.col)), (len(cells), pairs)),
            sparse.csr_array(
                (-rules.limit[rule], (range(len(cells)), ruled)), (len(cells), segments)
            ),
        ],
    ]
    customers = data.horizon * data.demand.shares
    result = linprog(
        np.pad(-data.revenue[product] * weights.data, (0, segments)),
        A_ub=sparse.block_array(rows, format="csc"),
        b_ub=np.concatenate([data.capacity, customers, np.zeros(pairs + len(cells))]),
        method=method,
        options={"time_limit": time_limit},
    )
    return -result.fun if result.success else None
