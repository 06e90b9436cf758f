"""The planning step that all policies share: from a demand to a decision."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from assortopt.arrays import NOTHING, Floats, Ints, Mask, Sets
from assortopt.backends.registry import find_solver
from assortopt.deadline import deadline_in
from assortopt.modeling.audiences import Tastes
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.instance import Instance
from assortopt.modeling.stack import Stack
from assortopt.planning.choice_lp import ChoiceLP, Optimism
from assortopt.planning.mix import Mix
from assortopt.planning.offering import AudienceMixes
from assortopt.planning.optimise import optimise
from assortopt.planning.search import Search
from assortopt.planning.settings import Settings
from assortopt.policies.decision import Decision
from assortopt.policies.state import State

# Prices are taken a hair lower, so that a sale which just pays for its stock is made.
_SHADE = 1 - 1e-6


class Planner(Protocol):
    """What the planning step reads of a policy."""

    solver: str
    oracle: str | None
    time_limit: float | None

    @property
    def turns_away_last(self) -> bool: ...


def plan(
    policy: Planner,
    state: State,
    demand: Demand | Tastes,
    capacity: Floats,
    until: int,
    *,
    gap: float = 1e-6,
    optimism: Optimism | None = None,
) -> Decision:
    """Solve the LP over the products that can be served, starting from the last decision.

    `Tastes` give each audience its own assortments. A `Demand` treats all customers alike.
    """
    solver, available = find_solver(policy.solver), state.stock.available
    settings = Settings(solver, policy.oracle, gap, deadline_in(policy.time_limit), goal="mix")
    instance = state.instance.serving(available)
    if len(instance.rules.always):  # They are shown until they run out, and so are not rationed.
        capacity = np.where(instance.kept_stocks(), instance.usage.sum(axis=0), capacity)
    if isinstance(demand, Tastes):
        return _plan_each(state, replace(instance, choice=demand), capacity, until, settings)
    lp = ChoiceLP(instance, demand, capacity, available, optimism)
    search = optimise(Search(lp, settings), _still_good(state)[0].split())
    estimate = {"weights": lp.logits.weights[0]} if lp.one_logit else {}
    return Decision.of(search.mix.whole, until, prices=search.prices, **estimate)


def _plan_each(
    state: State, instance: Instance, capacity: Floats, until: int, settings: Settings
) -> Decision:
    """An audience that is no longer expected is shown what earns most above the bid prices."""
    shares, available = state.shares_to_come(), state.stock.available
    lp = ChoiceLP.over(instance, capacity, available, shares)
    assert lp.stack is not None
    search = optimise(Search(lp, settings), _copies(lp.stack, *_still_good(state)))
    mixes = _mixes(search, shares > 0)
    if (unexpected := shares == 0).any():
        margins = instance.revenue - _SHADE * (instance.usage @ search.prices)
        free = replace(
            instance,
            revenue=margins,
            resources=instance.resources[:0],
            usage=instance.usage[:, :0],
            capacity=capacity[:0],
        )
        lp = ChoiceLP.over(free, free.capacity, available, unexpected / unexpected.sum())
        mixes |= _mixes(optimise(Search(lp, settings)), unexpected)
    each = [Decision.of(mixes[audience], until) for audience in range(len(shares))]
    return Decision.for_each(each, until, prices=search.prices)


def _mixes(search: Search, audiences: Mask) -> dict[int, Mix]:
    """Of the marked audiences, over the model's products."""
    stack = search.lp.stack
    assert stack is not None
    in_places, mixes = AudienceMixes(stack, search.mix), {}
    for audience in np.flatnonzero(audiences).tolist():
        own, catalogue = in_places[audience], stack.catalogues[audience]
        mixes[audience] = replace(own, assortments=[catalogue[one] for one in own.assortments])
    return mixes


def _still_good(state: State) -> tuple[Sets, Ints]:
    """The last plan's assortments that can still be shown, and the audience of each."""
    last, rules = state.decision, state.rules
    if last is None or last.probabilities is None:
        return Sets.of([]), NOTHING
    sets = Sets.of(last.assortments)
    good = (sets.sizes > 0) & ~sets.holding(~state.stock.available)
    if len(rules.always):
        good &= rules.allowed(sets)
    return sets.select(good), last.audience_of[good]


def _copies(stack: Stack, sets: Sets, audiences: Ints) -> list[Ints]:
    """The sets as their audiences' copies, less those that hold a product without a copy."""
    count, catalogues = len(stack.origin.products), stack.catalogues
    keys = catalogues.owner * count + catalogues.members
    wanted = audiences[sets.owner] * count + sets.members
    copies = Sets(keys.searchsorted(wanted).clip(max=len(keys) - 1), sets.starts)
    return copies.select(copies.totals(1.0 * (keys[copies.members] != wanted)) == 0).split()
