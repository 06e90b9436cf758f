"""Plan a nested logit with many resources: solve its `NestLP`, and join the nests' pieces."""

from itertools import count

import numpy as np

from assortopt.arrays import Floats, Ints, Sets
from assortopt.deadline import expired, time_left
from assortopt.modeling.choice.nested_logit import Nests
from assortopt.modeling.parts import Parts
from assortopt.modeling.rows import SLACK
from assortopt.planning.choice_lp import ChoiceLP
from assortopt.planning.mix import Mix, SideBySide
from assortopt.planning.nest_lp import NestLP, NestSolution, Space
from assortopt.planning.search import Search
from assortopt.planning.sell_down import SellDown, haste
from assortopt.planning.tidy import tidy
from assortopt.planning.timetable import timetable
from assortopt.pricing.nests.limits import is_ordered
from assortopt.pricing.nests.tolls import bound_at_toll

# Of a nest, at first. Large ones make the LP slow.
_MOST_PREFIXES, _FEW_PREFIXES = 64, 12
# Space is counted in whole units, up to this many.
_MOST_UNITS = 400
# Where only a mix is wanted, the rounds end with one that gains less than this share.
_PROGRESS = 2e-3
# Once a round gains less than this share, its toll is worth a bound.
_NEAR = 0.02


def plan_by_nest(search: Search, nests: Nests, space: Space, start: list[Ints]) -> list[Ints]:
    """Returns the assortments of the best mix, for the master to go on from."""
    lp, settings, rng = search.lp, search.settings, np.random.default_rng(0)
    if not start or search.finished():
        return []
    parts = Parts(nests.nest, np.arange(nests.count))
    unit = search.bound / 100
    program = NestLP(lp, nests, space, settings.solver, nests.appeal_of(start[-1]), unit)
    program.add(Sets.of([*parts.split(start), *_first_pieces(lp, nests, space)]), None)
    revenue = 0.0
    for rounds in count(1):
        if (solution := program.solve(time_left(settings.deadline))) is None:
            break
        search.iterations += 1
        if solution.revenue > (1 + _PROGRESS) * search.mix.revenue or rounds.bit_count() == 1:
            search.propose(_joined(search, nests, space, solution))
        chains, starts = SellDown(lp, nests, program, solution), search.pieces()[:20]
        if chains.large_nests and is_ordered(nests).all():
            search.price(chains.prices(), starts=starts, prove=False)
        found = search.price(solution.prices, starts=starts, prove=False).found
        if rounds.bit_count() == 1 and solution.revenue < (1 + _NEAR) * revenue:
            _bound_under_space(search, nests, space, solution)
        if search.finished():
            break
        gains = solution.revenue > (1 + _PROGRESS) * revenue
        proven = solution.revenue >= (1 - settings.gap / 2) * search.bound
        goes_on = not proven and (gains or settings.goal == "proof")
        # Whole chains for as long as they pay, and then small changes to the pieces in use.
        if goes_on and not (gains and program.add(chains.pieces(rng), None)):
            fresh = [Sets.of(parts.split(found)), program.neighbours(solution, rng)]
            goes_on = program.add(Sets.joined(fresh), solution)
        if not goes_on:
            search.propose(_joined(search, nests, space, solution))
            _bound_under_space(search, nests, space, solution)
            break
        revenue = solution.revenue
    search.mix = tidy(lp, search.mix)
    return list(search.mix.assortments)


def _bound_under_space(search: Search, nests: Nests, space: Space, solution: NestSolution) -> None:
    """Where the oracles see only how many products fit."""
    prices, toll = solution.prices, solution.toll
    if search.pricer.always_bounds or search.settings.goal == "mix" or search.finished():
        return
    high = search.bound - float(prices @ search.lp.capacity)
    if is_ordered(nests).all() and high > solution.level:
        fees, income = toll * space.sizes, toll * (space.room + SLACK)
        level = bound_at_toll(search.problem(prices), nests, fees, income, solution.level, high)
        if level < high:
            search.certify(prices, level)


def _first_pieces(lp: ChoiceLP, nests: Nests, space: Space) -> list[Ints]:
    """Each product alone; and what is left of a nest as its products run out one after another."""
    products = np.flatnonzero(lp.available & nests.considered & (lp.instance.revenue > 0))
    products = products[np.argsort(haste(lp, nests)[products], kind="stable")]
    pieces = list(products[:, None])
    for places in Sets.grouped(nests.nest[products], nests.count).split():
        lasting = products[places]
        fitting = int(space.sizes[lasting].cumsum().searchsorted(space.room / 2, side="right"))
        prefixes = _MOST_PREFIXES if fitting < _MOST_PREFIXES else _FEW_PREFIXES
        sizes = np.unique(np.linspace(0, fitting, prefixes).round().astype(int))
        pieces += [np.sort(lasting[:size]) for size in sizes[1:]]
    return pieces


def _joined(search: Search, nests: Nests, space: Space, solution: NestSolution) -> Mix:
    """Lay each nest's pieces end to end over the count, so that those side by side fit."""
    lp, pieces = search.lp, solution.pieces
    if not len(pieces) or solution.total <= 0:
        return search.mix
    nest = nests.nest[pieces.firsts]
    size, room = _in_units(pieces.totals(space.sizes[pieces.members]), space)
    shares = solution.counts / solution.total
    piece, starts, ends = timetable(nest, size, shares, room, nests.count)
    offers, assortments = SideBySide(pieces.select(piece), starts, ends), []
    for which in range(len(offers)):
        if expired(search.settings.deadline):
            return search.mix
        assortments.append(offers[which])
    appeal = np.array([nests.appeal_of(one) for one in assortments])
    allowed = lp.instance.rules.allowed(Sets.of(assortments))
    return lp.mix(assortments, offers.probabilities * solution.total * appeal * allowed)


def _in_units(sizes: Floats, space: Space) -> tuple[Ints, int]:
    """Exactly, if the products' sizes are multiples of the smallest. Or else rounded up."""
    unit = space.sizes[space.sizes > 0].min(initial=space.room)
    multiples = space.sizes / unit
    if np.abs(multiples - multiples.round()).max() > 1e-9 or space.room > _MOST_UNITS * unit:
        unit = unit if (multiples <= 1).all() else space.room / _MOST_UNITS
    return np.ceil(sizes / unit - 1e-9).astype(np.int64), int(space.room / unit + 1e-9)
