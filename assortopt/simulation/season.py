"""One simulated season. While a decision stands, its customers are served as one block."""

import numpy as np

from assortopt.arrays import Ints, Sets, renumber
from assortopt.modeling.model import Model, instance_of
from assortopt.policies.policy import Policy, decide
from assortopt.policies.state import State
from assortopt.simulation.customers import Arrivals, Market

_LARGEST_BLOCK = 1 << 16


def run_season(
    model: Model, policy: Policy, seed: int, run: int, until: int | None = None
) -> State:
    """Serve the first `until` customers, or all. A run has the same customers for all policies."""
    market, until = Market(instance_of(model).anew()), until or model.horizon
    state, arrivals = State(model, (seed, run)), Arrivals(market, seed, run)
    while state.customers < until:
        decision = decide(policy, state)
        count = min(min(decision.until, until) - state.customers, _LARGEST_BLOCK)
        audiences, tastes = arrivals.next(state.customers, count)
        picked = decision.pick(state.customers + np.arange(count), state.draws(count), audiences)
        # A showing is one assortment before one audience.
        shown, showings = renumber(audiences * len(decision.assortments) + picked)
        seen_by, which = np.divmod(showings, len(decision.assortments))
        offered = Sets.of([decision.assortments[one] for one in which.tolist()])
        _serve(state, offered, seen_by, shown, market.choose(offered, seen_by, shown, tastes))
    return state


def _serve(state: State, offered: Sets, seen_by: Ints, shown: Ints, bought: Ints) -> None:
    """Settle customers up to the one who causes a shortage."""
    buyers = np.flatnonzero(bought >= 0)
    if (sales := state.stock.until_shortage(bought[buyers])) is not None:
        buyers = buyers[:sales]
        shown = shown[: buyers[-1] + 1]
    customers = np.bincount(shown, minlength=len(offered))
    declined = customers - np.bincount(shown[buyers], minlength=len(offered))
    for which in np.flatnonzero(customers).tolist():
        history = state.histories[int(seen_by[which])]
        history.add(offered[which], int(customers[which]), int(declined[which]))
    products = len(state.sold)
    pairs, counts = np.unique(
        seen_by[shown[buyers]] * products + bought[buyers], return_counts=True
    )
    for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
        state.histories[pair // products].add_choice(pair % products, count)
    units = np.bincount(bought[buyers], minlength=products)
    state.chosen += units
    state.sold += units
    state.disturbed |= state.stock.sell_many(bought[buyers])
    state.customers += len(shown)
    state.answered += len(shown)
