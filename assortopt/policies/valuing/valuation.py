"""How the stock's values are found: at the LP's prices, and then at those of rehearsed seasons."""

from dataclasses import replace

import numpy as np

from assortopt.arrays import Mask
from assortopt.deadline import expired
from assortopt.policies.customers import Market
from assortopt.policies.decision import Decision
from assortopt.policies.state import State
from assortopt.policies.stock import lacking
from assortopt.policies.valuing.chooser import Chooser, Listing
from assortopt.policies.valuing.counter import Counter, Seasons
from assortopt.policies.valuing.grid import Grid
from assortopt.policies.valuing.joint import solve_jointly
from assortopt.policies.valuing.options import Pairs, all_options, efficient_options
from assortopt.policies.valuing.pace import Pace
from assortopt.policies.valuing.programme import PROHIBITIVE, Charges, Programme
from assortopt.policies.valuing.values import StockValues

# Each programme meets the charges of a few of the rehearsed seasons, and others at the next step.
_REHEARSALS, _SEASONS, _CASES = 2, 64, 8
# Every assortment is an option in models of up to this many options x customers x levels.
_MOST_WORK, _MOST_CUSTOMERS, _MOST_OPTIONS = 2e7, 2000, 20_000


def value_stock(
    chooser: Chooser, state: State, plan: Decision, deadline: float | None
) -> Counter | None:
    """With the best values that there is time for; None if there is time for none."""
    scarce, stock = _scarce(state), state.stock
    if not len(pairs := Pairs.of(chooser, stock.available, scarce)):
        return Counter.recall(chooser, {})
    listing = _listing(chooser) if state.customers_left <= _MOST_CUSTOMERS else None
    complete = listing and all_options(pairs, listing, _MOST_OPTIONS)
    if listing and complete:
        grid = Grid.of(complete, stock.remaining, state.customers)
        if joint := solve_jointly(listing, grid, stock.available, deadline):
            return Counter(chooser, joint)
        if len(complete.revenue) * state.customers_left * grid.levels > _MOST_WORK:
            complete = None

    prices = plan.memory["prices"] * scarce
    if (options := complete or efficient_options(pairs, prices, deadline)) is None:
        return None
    programme = Programme(options, Grid.of(options, stock.remaining, state.customers))
    at_bid_prices = (pairs.amount * prices[pairs.drawn_from])[:, None]
    if (values := programme.solve(lambda _: at_bid_prices, deadline)) is None:
        return None
    pace = Pace.of(plan, chooser.stack.origin, state) if pairs.shared else None
    counter = Counter(chooser, values, pace)
    for seed in range(_REHEARSALS if complete and options.others.nnz else 0):
        charges = _rehearse(counter, pairs, state, seed, deadline)
        if charges is None or (values := programme.solve(charges, deadline)) is None:
            break
        counter = replace(counter, values=values)
    return counter


def _scarce(state: State) -> Mask:
    """The resources that could run short. What is always shown is not rationed."""
    usage, most_needed = state.instance.usage, np.zeros(len(state.stock.remaining))
    np.maximum.at(most_needed, usage.indices, state.customers_left * usage.data)
    return (state.stock.remaining < most_needed) & ~state.instance.kept_stocks()


def _listing(chooser: Chooser) -> Listing | None:
    """Charges that vary call for every assortment, which only small catalogues can afford."""
    origin = chooser.stack.origin
    if not Listing.suits(chooser.stack) or origin.usage[origin.rules.always].nnz:
        return None  # What `Always` allows would change as the stock runs down.
    return chooser if isinstance(chooser, Listing) else Listing(chooser.stack)


def _rehearse(
    counter: Counter, pairs: Pairs, state: State, seed: int, deadline: float | None
) -> Charges | None:
    """What the resources charge in seasons that are sold at this counter, to imagined customers.

    A bid price is the same all season. These charges are not: they fall to nothing where stock is
    left over, and close a product where it runs out.
    """
    values = counter.values
    assert isinstance(values, StockValues)
    market, rng = Market(counter.chooser.stack.origin), np.random.default_rng(seed)
    first, count = state.customers, state.customers_left
    audiences = np.stack([market.audiences(first, rng.random((count, 2))) for _ in range(_SEASONS)])
    seasons, charges = Seasons.like(state, _SEASONS), {}
    for customer, arriving in enumerate(audiences.T, first):
        if expired(deadline):
            return None
        cases = (customer * _CASES + np.arange(_CASES)) % _SEASONS
        left = seasons.remaining[cases][:, pairs.drawn_from]
        costs = values.cost(customer + 1, pairs.drawn_from, left, pairs.amount)
        charges[customer + 1] = np.where(lacking(left, pairs.amount), PROHIBITIVE, costs).T
        counter.serve(customer, arriving, rng.random(_SEASONS), market, seasons)
    return charges.__getitem__
