"""A policy's answer: what to show the next customers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from assortopt.arrays import NOTHING, Floats, Ints, Mask
from assortopt.modeling.rules import Rules
from assortopt.planning.mix import Mix


@dataclass(frozen=True, eq=False)
class Decision:
    """What `Situation.show` and `Situation.plan` return, and `Policy.decide` must."""

    assortments: Sequence[Ints]
    #: None shows the assortments in turn.
    probabilities: Floats | None
    #: The number of customers at which it lapses. It also does when a product runs out.
    until: int
    #: What the policy keeps for its next decision: its estimate, and its plan's bid prices.
    memory: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, mix: Mix, until: int, **memory: Floats) -> Self:
        probabilities = np.append(mix.probabilities, mix.turned_away)
        return cls([*mix.assortments, NOTHING], probabilities, until, memory)

    @cached_property
    def _thresholds(self) -> Floats:
        assert self.probabilities is not None
        totals = self.probabilities.cumsum()
        return totals / totals[-1]  # type: ignore[no-any-return]

    def pick(self, customers: Ints, draws: Floats) -> Ints:
        """Which assortment each customer gets, given a uniform draw for each."""
        if self.probabilities is None:
            return customers % len(self.assortments)
        return self._thresholds.searchsorted(draws, side="right")

    def restricted(self, available: Mask, rules: Rules) -> Self:
        """Without the products that ran out. A set that the family then forbids becomes empty."""
        trimmed = [one[available[one]] for one in self.assortments]
        return replace(
            self,
            assortments=[
                new if len(new) == len(old) or rules.allows(new) else NOTHING
                for old, new in zip(self.assortments, trimmed, strict=True)
            ],
        )
