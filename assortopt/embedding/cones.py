"""A host's relaxation: each block of columns may have any sales of its cone."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from assortopt.arrays import by_column
from assortopt.backends.program import LinearProgram
from assortopt.embedding.host import Part
from assortopt.planning.cone import Cone


def with_cones(program: LinearProgram, parts: Sequence[Part]) -> LinearProgram:
    """The cones' columns and rows come last. Here u and t are numbers of customers."""
    if not parts:
        return program
    links, insides, limits, most = [], [], [], []
    for part in parts:
        instance = part.embedded.instance
        cone = Cone.of(instance.demand, instance.rules, part.embedded.available)
        segments, cells = len(cone.shares), len(cone.cell_limit)
        shape = (segments + cone.pairs + cells, cone.pairs + segments)
        every_row = cone.rows(np.ones(cone.pairs, dtype=bool), np.ones(cells, dtype=bool))
        insides.append(by_column(*every_row, shape))
        limits.append(np.repeat([instance.horizon, 0.0], [segments, cone.pairs + cells]))
        most.append(np.full(shape[1], float(instance.horizon)))
        sells = np.flatnonzero(cone.weight > 0)
        sales = (cone.shares[cone.segment] * cone.weight)[sells]
        rows = part.link_rows[cone.product[sells]]
        links.append(by_column(rows, sells, -sales, (len(program.row_lower), shape[1])))
    upper, limit = np.concatenate(most), np.concatenate(limits)
    wider = program.with_columns(np.zeros(len(upper)), sparse.hstack(links, format="csc"), np.inf)
    wider.upper[len(program.upper) :] = upper
    host_part = sparse.csc_array((len(limit), len(program.objective)))
    rows_below = sparse.hstack([host_part, sparse.block_diag(insides)], format="csc")
    return wider.with_rows(rows_below, limit - np.inf, limit)
