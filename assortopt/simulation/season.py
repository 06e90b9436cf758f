"""One simulated season. While a decision stands, its customers are served as one block."""

import numpy as np

from assortopt.arrays import Floats, Ints, Sets
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.model import Model, instance_of
from assortopt.policies.policy import Policy, decide
from assortopt.policies.state import State

_LARGEST_BLOCK = 1 << 16


def run_season(
    model: Model, policy: Policy, seed: int, run: int, until: int | None = None
) -> State:
    """Serve the first `until` customers, or all. A run has the same customers for all policies."""
    demand, until = instance_of(model).demand, until or model.horizon
    state = State(model, (seed, run))
    rng = np.random.default_rng([seed, run, 3])
    waiting = np.zeros(0)
    while state.customers < until:
        decision = decide(policy, state)
        offered = Sets.of(decision.assortments)
        count = min(decision.until, until) - state.customers
        count = min(count, _LARGEST_BLOCK)
        if len(waiting) < count:
            waiting = np.append(waiting, rng.random(count - len(waiting)))
        shown = decision.pick(state.customers + np.arange(count), state.draws(count))
        served = _serve(state, offered, shown, _choose(demand, offered, shown, waiting[:count]))
        waiting = waiting[served:]
    return state


def _choose(demand: Demand, offered: Sets, shown: Ints, tastes: Floats) -> Ints:
    """What each customer buys (-1 for nothing), by where a uniform number falls."""
    ends = np.append(0, demand.probabilities_in(offered).cumsum())
    entry = ends[1:].searchsorted(ends[offered.starts[shown]] + tastes, side="right")
    return np.where(entry < offered.starts[shown + 1], np.append(offered.members, -1)[entry], -1)


def _serve(state: State, offered: Sets, shown: Ints, bought: Ints) -> int:
    """Settle customers up to the one who causes a shortage, and return how many that is."""
    buyers = np.flatnonzero(bought >= 0)
    if (sales := state.stock.until_shortage(bought[buyers])) is not None:
        buyers = buyers[:sales]
        shown = shown[: buyers[-1] + 1]
    customers = np.bincount(shown, minlength=len(offered))
    declined = customers - np.bincount(shown[buyers], minlength=len(offered))
    for which in np.flatnonzero(customers).tolist():
        state.history.add(offered[which], int(customers[which]), int(declined[which]))
    units = np.bincount(bought[buyers], minlength=len(state.sold))
    state.chosen += units
    state.sold += units
    state.disturbed |= state.stock.sell_many(bought[buyers])
    state.customers += len(shown)
    state.answered += len(shown)
    return len(shown)
