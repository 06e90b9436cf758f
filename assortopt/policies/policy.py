"""The interface of a policy: a small value that turns a situation into a decision."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from assortopt import checks
from assortopt.arrays import NOTHING, Floats, Label
from assortopt.backends.registry import find_solver
from assortopt.errors import InputError, listing, quote
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.choice.mixed_mnl import MixedMNL
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.labels import Labelled, Series, positions
from assortopt.modeling.model import Model, instance_of
from assortopt.planning.choice_lp import ChoiceLP, Optimism
from assortopt.planning.optimise import optimise
from assortopt.planning.search import Search
from assortopt.planning.settings import Settings
from assortopt.policies.decision import Decision
from assortopt.policies.state import State

if TYPE_CHECKING:
    from assortopt.policies.seller import Seller


class Policy(ABC):
    """Subclass this and write `decide`. A policy holds settings only, so that it can be reused."""

    #: The back end and the oracle that its plans use.
    solver: str = "highs-direct"
    oracle: str | None = None

    @abstractmethod
    def decide(self, situation: "Situation") -> Decision:
        """Called for the first customer, when a decision lapses, and when a product runs out."""

    def check(self, model: Model) -> None:  # noqa: B027
        """Raise `InputError` if this policy cannot sell under the model."""

    def start(self, model: Model, seed: int | None = None) -> "Seller":
        """Begin a season. The seller never sees `model.choice`."""
        from assortopt.policies.seller import Seller, begin, seed_from

        return Seller(self, begin(self, model, (seed_from(seed),)))


class Situation:
    """What a policy may know when it decides, and the two ways to say what it has decided."""

    def __init__(self, policy: Policy, state: State) -> None:
        self._policy = policy
        #: The same facts as arrays, which the built-in policies read.
        self._state = state

    @property
    def model(self) -> Model:
        """The model, without its choice model."""
        return self._state.model

    @property
    def customers(self) -> int:
        """How many customers have had an offer."""
        return self._state.customers

    @property
    def remaining(self) -> Series:
        """What is left of each resource."""
        return self._state.remaining()

    @property
    def available(self) -> frozenset[Label]:
        """The products that can still be served."""
        return self._state.instance.rules.labels(np.flatnonzero(self._state.stock.available))

    @property
    def shown(self) -> Series:
        """How many answered offers held each product."""
        offered, customers, _ = self._state.history.arrays()
        shown = offered.by_product(customers, len(self._state.chosen))
        return Labelled("shown", self.model.products, shown).series()

    @property
    def chosen(self) -> Series:
        """How many customers chose each product."""
        return Labelled("chosen", self.model.products, self._state.chosen).series()

    @cached_property
    def rng(self) -> np.random.Generator:
        """Draw from this, so that the same seed gives the same season."""
        return self._state.rng()

    def show(
        self, offers: Mapping[Any, float] | Iterable[Label], customers: int | None = None
    ) -> Decision:
        """Show one assortment, or assortments by probability, to the next `customers` (or all)."""
        instance = self._state.instance
        offers = offers if isinstance(offers, Mapping) else {tuple(offers): 1.0}
        assortments = [np.unique(positions(one, instance.products, "show")) for one in offers]
        chances = np.array([checks.number(p, "a probability", at_least=0) for p in offers.values()])
        if abs(chances.sum() - 1) > 1e-6:
            raise InputError(f"show: the probabilities sum to {chances.sum():g}, not 1")
        for one in assortments:
            if len(gone := one[~self._state.stock.available[one]]):
                raise InputError(
                    f"show: {listing(instance.products[gone].tolist())} cannot be served"
                )
            if not self._state.rules.allows(one):
                raise InputError(
                    f"show: the family forbids {listing(instance.products[one].tolist())}"
                )
        return Decision(assortments, chances, self._until(customers))

    def plan(self, choice: MNL | MixedMNL, customers: int | None = None) -> Decision:
        """Show the next `customers` (or all) the best plan under `choice` for what is left."""
        demand = instance_of(self.model.replace(choice=choice)).demand
        return plan(
            self._policy,
            self._state,
            demand,
            left_per_customer(self._state),
            self._until(customers),
        )

    def _until(self, customers: int | None) -> int:
        if customers is None:
            return self.model.horizon
        return self.customers + checks.whole(customers, "customers", at_least=1)


def left_per_customer(state: State) -> Floats:
    return np.asarray(state.stock.remaining / state.customers_left)


def plan(
    policy: Policy,
    state: State,
    demand: Demand,
    capacity: Floats,
    until: int,
    *,
    gap: float = 1e-6,
    optimism: Optimism | None = None,
) -> Decision:
    """Solve the LP over the products that can be served, starting from the last decision."""
    available = state.stock.available
    start = []
    if state.decision is not None and state.decision.probabilities is not None:
        start = [one for one in state.decision.assortments if len(one) and available[one].all()]
    instance = state.instance.serving(available)
    if len(instance.rules.always):  # They are shown until they run out, and so are not rationed.
        capacity = np.where(instance.kept_stocks(), instance.usage.sum(axis=0), capacity)
        start = [one for one in start if instance.rules.allows(one)]
    lp = ChoiceLP(instance, demand, capacity, available, optimism)
    settings = Settings(find_solver(policy.solver), policy.oracle, gap, goal="mix")
    search = optimise(Search(lp, settings), start)
    estimate = {"weights": lp.logits.weights[0]} if lp.one_logit else {}
    return Decision.of(search.mix.whole, until, prices=search.prices, **estimate)


def turn_away(state: State) -> Decision:
    """The paper's Abort: show nothing from here on."""
    memory = {} if state.decision is None else dict(state.decision.memory)
    memory.pop("exploring", None)
    return Decision([NOTHING], None, state.instance.horizon, memory)


def decide(policy: Policy, state: State) -> Decision:
    """The decision for the next customer: the present one, or a new one if that is due."""
    if state.decision is None or state.due:
        decision = policy.decide(Situation(policy, state))
        if not isinstance(decision, Decision):
            raise InputError(
                f"{type(policy).__name__}.decide returned {quote(decision)}; it must return "
                "situation.show(...) or situation.plan(...)"
            )
        until = min(max(decision.until, state.customers + 1), state.instance.horizon)
        decision = replace(decision, until=until)
        if not state.stock.available[np.concatenate(decision.assortments)].all():
            decision = decision.restricted(state.stock.available, state.rules)
        state.decision, state.disturbed = decision, False
    return state.decision
