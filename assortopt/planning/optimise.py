"""The steps of a solve: relax, pack, pace, and generate columns for what gap is left."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from assortopt.arrays import Ints, Sets, best_in_groups, line_of
from assortopt.deadline import expired
from assortopt.modeling.parts import Parts
from assortopt.planning.averaged import follow_averaged, with_averaged_rules
from assortopt.planning.balance import balance, within_capacity
from assortopt.planning.choice_lp import ChoiceLP
from assortopt.planning.columns import generate_columns
from assortopt.planning.mix import Mix
from assortopt.planning.pacing import pace
from assortopt.planning.pack import pack
from assortopt.planning.ratio_lp import solve_ratio_lp
from assortopt.planning.relaxation import Relaxation
from assortopt.planning.sales_lp import solve_sales_lp
from assortopt.planning.search import Search
from assortopt.planning.separate import has_many_free_segments, relax_separately
from assortopt.planning.tidy import tidy
from assortopt.pricing.boxes import MOST_RULES, MOST_SEGMENTS

# From this many binding resources on, a model is large: column generation alone is slow.
_MANY_RESOURCES = 30
# With fewer products than this and no resources, a MILP is as quick as its relaxation.
_MANY_PRODUCTS = 100
# With this many more pairs of a segment and a product than products, the sales-based LP is slow.
_MANY_PAIRS = 3_000
# Pacing is for a mix that may be further than this from the best.
_WORTH_PACING = 0.005
_SWEEPS, _SWEEPS_FOR_A_MIX, _SPLITS_A_SWEEP = 128, 16, 8
_CROWD_BLUR, _CROWD_STEPS = 0.01, 300


@dataclass
class _Packed:
    pieces: list[Ints] = field(default_factory=list)
    large: bool = False


def optimise(search: Search, start: Sequence[Ints] = ()) -> Search:
    """Run a search to its end. `start` holds allowed assortments that were good before."""
    columns = _open(search, search.parts.split(start))
    if search.finished():
        return search
    averaged = with_averaged_rules(search)
    packed = _relax_and_pack(search, columns) if _needs_relaxing(averaged or search) else _Packed()
    columns += packed.pieces
    if packed.large and search.settings.goal != "proof":
        return search
    if averaged is not None and not search.finished():
        columns += follow_averaged(search, averaged, columns)
    if not search.finished():
        generate_columns(search, columns)
        search.mix = tidy(search.lp, search.mix)
    return search


def has_sales_form(lp: ChoiceLP) -> bool:
    """Whether packing the sales-based LP loses nothing."""
    return lp.demand.segments == 1 and lp.optimism is None and lp.instance.rules.integral


def _open(search: Search, start: list[Ints]) -> list[Ints]:
    """A first bound, mix and columns, from what is best where resources are free."""
    search.iterations += 1
    if has_sales_form(search.lp) and not search.columns_only:
        search.method = "sales"
    if search.settings.goal == "mix" and start and not search.pricer.always_bounds:
        search.tighten(search.prices, start, splits=0)  # A search would find no better columns.
        return start
    priced = search.price(search.prices, prove=False)
    best = best_in_groups(search.parts.of_pieces(Sets.of(priced.found)), priced.values)
    pieces = [priced.found[s] for s in best.tolist()]
    search.propose(search.lp.mix(pieces, np.ones(len(pieces)), search.parts))
    return start + (pieces if search.pricer.always_bounds else priced.found)


def _needs_relaxing(search: Search) -> bool:
    """Not where a few rounds of columns are quicker: a part needs one for each of its rows."""
    lp, parts = search.lp, search.parts
    if search.columns_only or lp.instance.rules.listed is not None:
        return False
    one_ratio = lp.demand.segments == 1 and lp.optimism is None
    if search.pricer.needs_solver and lp.optimism is None:
        return len(lp.capacity) > 0 or len(lp.available) >= _MANY_PRODUCTS
    if one_ratio or not len(lp.capacity):
        return len(lp.capacity) > 0
    usage, resources = lp.instance.usage, len(lp.capacity)
    part = parts.of_product[line_of(usage)]
    part, resource = np.divmod(np.unique((part * resources + usage.indices)[part >= 0]), resources)
    rows_of_part = np.bincount(part, 1 / np.bincount(resource)[resource])
    return bool(rows_of_part.max(initial=0) >= _MANY_RESOURCES / 2)


def _relax_and_pack(search: Search, start: Sequence[Ints]) -> _Packed:
    lp, parts, rules = search.lp, search.parts, search.lp.instance.rules
    guide, guide_parts = _guide(search)
    if (relaxation := _relax(search, guide, start)) is None:
        return _Packed()
    stated = rules if rules.algebraic else replace(rules, predicates=())
    pieces, probabilities = pack(relaxation, guide.demand, stated, guide_parts, search.settings)
    draft = Mix(pieces, probabilities, 0.0, parts if parts.count > 1 else None)
    if not rules.algebraic:
        allowed = [rules.allows(one) and not expired(search.settings.deadline) for one in pieces]
        pieces, probabilities = (
            list(compress(pieces, allowed)),
            probabilities[np.array(allowed, bool)],
        )
    search.propose(tidy(lp, lp.mix(pieces, probabilities, parts)))
    if not search.finished():
        search.price(relaxation.prices, starts=search.pieces(), prove=False)
    if search.finished() or has_sales_form(lp):
        search.method = "sales" if guide.demand is lp.demand else search.method
        return _Packed(pieces)

    #: Whether the model's own relaxation is still to be solved.
    owed = guide.demand is not lp.demand and search.settings.goal != "mix"
    if owed and lp.demand.by_product.nnz - len(lp.available) <= _MANY_PAIRS:
        owed = _relax(search, lp, start) is None
    large = int(np.count_nonzero(relaxation.prices)) >= _MANY_RESOURCES
    # Where a rule has variables of its own, each step of a climb needs a check that is slow.
    climbs = lp.demand.segments > 1 or rules.lifted is None
    short = search.mix.revenue < (1 - _WORTH_PACING) * search.bound
    if large and climbs and short and draft.assortments:
        pieces = _pace(search, draft.whole, relaxation, owed) or pieces
    elif owed:
        _relax(search, lp, start)
    return _Packed(pieces, large)


def _guide(search: Search) -> tuple[ChoiceLP, Parts]:
    """The model whose relaxation the assortments are to follow.

    They can follow only one point under the rules. So where a part has several segments, that is
    the point of their mean customer. Segments that seldom meet can each keep theirs.
    """
    lp, parts = replace(search.lp, optimism=None), search.parts
    if lp.demand.segments == parts.count or (
        lp.demand.is_sparse and not lp.instance.rules.declared
    ):
        return lp, parts
    pooled = replace(lp, demand=lp.demand.pooled(parts.of_segment))
    return pooled, Parts(parts.of_product, np.arange(parts.count))


def _relax(search: Search, lp: ChoiceLP, start: Sequence[Ints]) -> Relaxation | None:
    """The sales-based LP, in the form that is quickest. If `lp` is the search's, it is a bound."""
    search.iterations += 1
    settings, mostly_shared = search.settings, 2 * lp.own_stocks.sum() <= lp.available.sum()
    relaxation: Relaxation | None
    if lp.demand.segments == 1 and lp.instance.rules.lifted is None and mostly_shared:
        relaxation = solve_ratio_lp(lp, settings, start, search.mix.revenue, search.bound)
    elif has_many_free_segments(lp) and search.parts.count < lp.demand.segments:
        relaxation = relax_separately(lp, settings)
    else:
        relaxation = solve_sales_lp(lp, settings)
    if relaxation is not None and lp.demand is search.lp.demand and search.lp.optimism is None:
        search.certify(relaxation.prices, relaxation.most_revenue)
        search.relaxation = relaxation
    return relaxation


def _pace(search: Search, start: Mix, guide: Relaxation, relaxation_owed: bool) -> list[Ints]:
    """The last crowd's pieces. A larger model gets more sweeps, as its master is far slower."""
    lp, whole, for_a_mix = search.lp, Parts.whole(search.lp.demand), search.settings.goal == "mix"
    size = min(len(lp.capacity), 3 * int(np.count_nonzero(guide.prices)) // 2)
    sweeps = _SWEEPS_FOR_A_MIX if for_a_mix else _SWEEPS * max(1, size // 1000)
    # Boxes bound few segments under few rules far better than the sales-based LP does.
    boxed = search.parts.segments.sizes.max() <= MOST_SEGMENTS
    boxed &= len(lp.instance.rules.polytope.limit) <= MOST_RULES * search.parts.count
    pieces: list[Ints] = []
    for swept, crowd, prices in pace(search, start, guide.prices, size, sweeps):
        if not crowd or not (
            balanced := balance(search, crowd, whole, prices, _CROWD_BLUR, _CROWD_STEPS)
        ):
            break
        search.propose(within_capacity(lp, crowd, balanced.probabilities, whole))
        pieces = search.parts.split(crowd)
        if not for_a_mix:
            search.tighten(prices, pieces, _SPLITS_A_SWEEP * swept)
        if relaxation_owed and not boxed and swept >= _SWEEPS_FOR_A_MIX and not search.finished():
            relaxation_owed = _relax(search, lp, ()) is None
        if search.finished():
            break
    return pieces
