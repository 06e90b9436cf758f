"""A policy's decision as the file holds it, and what is left of it after the shop has changed."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np

from assortopt.arrays import Floats, Ints, Mask, Sets, best_in_groups
from assortopt.live import archive
from assortopt.live.books import Counts
from assortopt.live.setup import Setup
from assortopt.modeling.instance import Instance
from assortopt.modeling.model import instance_of
from assortopt.policies.decision import Decision


@dataclass(frozen=True)
class Moment:
    """How far the shop had come when a plan was begun."""

    edition: int
    revisions: int
    shortages: int

    @classmethod
    def of(cls, setup: Setup, counts: Counts) -> Self:
        return cls(setup.edition, counts.revisions, counts.shortages)


@dataclass(frozen=True, eq=False)
class StoredPlan:
    decision: Decision
    moment: Moment
    #: The register's number for each position in the model that it was made for.
    products: Ints
    resources: Ints
    audiences: Ints

    @classmethod
    def of(cls, decision: Decision, setup: Setup, moment: Moment) -> Self:
        rolls = setup.register.products, setup.register.resources, setup.register.audiences
        return cls(decision, moment, *(roll.present for roll in rolls))

    def is_due(self, counts: Counts) -> bool:
        made = self.moment
        changed = (made.revisions, made.shortages) != (counts.revisions, counts.shortages)
        return changed or counts.customers >= self.decision.until

    def under(self, setup: Setup, revisions: int, available: Mask) -> Decision:
        """In the present model's positions, and within its rules. A revision makes it lapse."""
        decision, instance = self.decision, instance_of(setup.model)
        if self.moment.revisions == revisions:
            return decision
        decision = replace(decision, until=0)
        if self.moment.edition == setup.edition and not len(instance.rules.always):
            return decision
        if self.moment.edition < setup.layout:
            decision = replace(self._for_audiences(decision, setup), memory={})
        sets = Sets.of(decision.assortments)
        positions = setup.register.products.positions[self.products[sets.members]]
        sets = Sets(positions, sets.starts).keeping(positions >= 0)
        return replace(decision, assortments=_mended(sets, instance, available).split())

    def _for_audiences(self, decision: Decision, setup: Setup) -> Decision:
        """An audience that the plan does not know is shown what its first one is."""
        if decision.starts is None:
            return decision
        assert decision.probabilities is not None
        known = {number: place for place, number in enumerate(self.audiences.tolist())}
        sources = [known.get(number, 0) for number in setup.register.audiences.present.tolist()]
        entries = Sets(np.arange(len(decision.assortments)), decision.starts)
        entries = entries.select(np.array(sources))
        return replace(
            decision,
            assortments=[decision.assortments[which] for which in entries.members.tolist()],
            probabilities=decision.probabilities[entries.members],
            starts=None if instance_of(setup.model).audiences is None else entries.starts,
        )

    def pack(self) -> bytes:
        """All but the decision's memory, which may be large and changes less often."""
        decision, sets = self.decision, Sets.of(self.decision.assortments)
        optional = {"probabilities": decision.probabilities, "by_audience": decision.starts}
        return archive.pack(
            members=sets.members,
            starts=sets.starts,
            counts=[decision.until, *astuple(self.moment)],
            products=self.products,
            resources=self.resources,
            audiences=self.audiences,
            **{name: values for name, values in optional.items() if values is not None},
        )

    @classmethod
    def unpack(cls, content: bytes, memory: Mapping[str, Floats]) -> Self:
        arrays: dict[str, Any] = archive.unpack(content)
        until, *moment = arrays["counts"].tolist()
        decision = Decision(
            Sets(arrays["members"], arrays["starts"]).split(),
            arrays.get("probabilities"),
            until,
            memory,
            arrays.get("by_audience"),
        )
        numbers = (arrays[name] for name in ("products", "resources", "audiences"))
        return cls(decision, Moment(*moment), *numbers)


def _mended(sets: Sets, instance: Instance, available: Mask) -> Sets:
    """Give each set what is always shown, and drop its cheapest products until it is allowed."""
    rules, count = instance.rules.serving(available), len(instance.products)
    sets = sets.keeping(available[sets.members])
    kept = np.flatnonzero(sets.sizes)[:, None] * count + rules.always
    owner, members = np.divmod(np.union1d(sets.owner * count + sets.members, kept), count)
    sets = Sets(members, owner.searchsorted(np.arange(len(sets) + 1)))
    worth = instance.revenue.copy()
    worth[rules.always] = np.inf
    doubtful = np.arange(len(sets))
    while len(doubtful := doubtful[~rules.allowed(sets.select(doubtful))]):
        entries = np.flatnonzero(np.isin(sets.owner, doubtful))
        cheapest = best_in_groups(sets.owner[entries], -worth[sets.members[entries]])
        staying = np.ones(len(sets.members), dtype=bool)
        staying[entries[cheapest]] = False
        sets = sets.keeping(staying)
    return sets
