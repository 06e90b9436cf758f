"""Column generation."""

import logging
from collections.abc import Iterator, Sequence

from assortopt.arrays import Ints
from assortopt.deadline import expired, time_left
from assortopt.planning.master import Master, MasterSolution
from assortopt.planning.search import Search

log = logging.getLogger(__name__)

# How far the oracle's prices are drawn from the master's towards those of the best bound.
_SMOOTHING = (0.9, 0.75, 0.5)
# On a master with fewer rows than this, prices settle quickly by themselves.
_ROWS_TO_SMOOTH = 10
# Seconds past the deadline for the master to use what an oracle found in its last moments.
_GRACE = 0.1


def generate_columns(search: Search, start: Sequence[Ints] = ()) -> None:
    """Grow the master until the gap closes, time runs out, or no oracle finds a better column."""
    master = Master(search.lp, search.settings.solver)
    master.add([*start, *search.mix.assortments])
    prices, deadline = search.prices, search.settings.deadline
    while solution := master.solve(None if deadline is None else time_left(deadline + _GRACE)):
        prices = solution.prices
        search.propose(solution.mix)
        if search.finished() and search.iterations:
            break
        search.iterations += 1
        if not any(master.add(found) for found in _candidates(search, solution)):
            break
    else:
        if not expired(deadline):
            log.warning("the solver failed on the master LP; returning the best plan so far")
    if search.status != "optimal":
        search.relax(prices)
    elif solution and _smooths(search) and search.prices is not prices:
        search.price(prices)  # If the master's own prices prove as much, they are the exact ones.


def _smooths(search: Search) -> bool:
    return search.pricer.always_bounds and len(search.prices) >= _ROWS_TO_SMOOTH


def _candidates(search: Search, solution: MasterSolution) -> Iterator[list[Ints]]:
    """Columns at smoothed prices, as the master's swing wildly; then, if needed, at its own."""
    starts = solution.mix.assortments
    if _smooths(search):
        blends = (share * search.prices + (1 - share) * solution.prices for share in _SMOOTHING)
        yield [found for prices in blends for found in search.price(prices, starts=starts[-5:])]
    yield search.price(solution.prices, solution.target, starts)
