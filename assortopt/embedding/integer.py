"""Hosts with integer variables and generated columns.

The integer model on the relaxation's columns gives a solution. To close the gap that it leaves,
columns are swapped for cuts: each pricing round proved a limit on prices . sales in its block. The
integer model under those cuts bounds the optimum and proposes integer values. With these fixed,
column generation evaluates them and yields the cuts that correct the proposal. This is Benders'
method, and it ends because no proposal is wrong twice.
"""

from dataclasses import replace

import numpy as np

from assortopt.arrays import Floats, Sets
from assortopt.backends.program import LinearProgram
from assortopt.deadline import expired, time_left
from assortopt.embedding.generate import Pool, Relaxed
from assortopt.planning.search import relative_gap

_MOST_PROPOSALS = 100


def solve_integer(pool: Pool) -> Relaxed:
    program, settings = pool.host.program, pool.settings
    if not pool.parts:
        return _milp(pool, program)
    bound = pool.solve(replace(program, integer=None)).bound
    best, tried = Relaxed(bound), set()
    if bound == -np.inf:
        return best
    proposal = _milp(pool, pool.extended(program))
    if proposal.values is not None:
        best = proposal
    for _ in range(_MOST_PROPOSALS):
        if relative_gap(best.value, bound) <= settings.gap or expired(settings.deadline):
            break
        if proposal.values is not None:
            fixed = _fixing(program, proposal.values)
            if fixed.lower.tobytes() in tried:
                break
            tried.add(fixed.lower.tobytes())
            if (evaluated := pool.solve(fixed)).value >= best.value:
                best = evaluated
        proposal = _milp(pool, _under_cuts(pool))
        bound = min(bound, proposal.bound)
        if proposal.values is None:
            break
    return replace(best, bound=max(bound, best.value))


def _milp(pool: Pool, program: LinearProgram) -> Relaxed:
    relaxation = replace(pool.host.program, integer=None)
    solution = pool.settings.solver.solve(program, time_left(pool.settings.deadline))
    if solution.status == "failed" and pool.solve(relaxation).bound == -np.inf:
        return Relaxed(-np.inf)  # GLPK gives no reason when the relaxation is to blame.
    bound = np.inf if solution.bound is None else pool.host.constant + solution.bound
    if not pool.usable(solution, relaxation) or solution.values is None:
        return Relaxed(bound if solution.status == "stopped" else -np.inf)
    value = pool.host.constant + float(program.objective @ solution.values)
    return Relaxed(
        value if solution.status == "optimal" else max(value, bound), value, solution.values
    )


def _fixing(program: LinearProgram, values: Floats) -> LinearProgram:
    assert program.integer is not None
    whole = values[: len(program.objective)].round() + 0.0
    lower, upper = (np.where(program.integer, whole, end) for end in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper, integer=None)


def _under_cuts(pool: Pool) -> LinearProgram:
    """The host with its links released, and each block's sales held in by the cuts alone."""
    program = pool.host.program
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    for part in pool.parts:
        instance, links = part.embedded.instance, part.link_rows[:-1]
        alone = instance.demand.shares @ (instance.demand.weights / (1 + instance.demand.weights))
        row_lower[links], row_upper[links] = 0, instance.horizon * alone * part.embedded.available
    sizes = np.array([np.abs(prices).max() or 1 for _, prices, _ in pool.cuts])
    scaled = [prices / size for (_, prices, _), size in zip(pool.cuts, sizes, strict=True)]
    values = np.concatenate([[], *scaled])
    values = np.where(np.abs(values) < 1e-12, 0, values)  # Traces of rounding upset solvers.
    matrix = Sets.of([part.sold for part, _, _ in pool.cuts]).matrix(values, len(program.objective))
    limits = np.array([limit for _, _, limit in pool.cuts]) / sizes
    released = replace(program, row_lower=row_lower, row_upper=row_upper)
    return released.with_rows(matrix.tocsc(), np.full(len(limits), -np.inf), limits)
