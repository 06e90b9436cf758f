"""One exact dynamic programme over all scarce resources together, where they are few and small.

There, what one resource is worth depends most on what is left of the others, and a programme for
each resource would lose up to 2% of the revenue.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from assortopt.arrays import ByRow, Floats, Ints, Mask
from assortopt.deadline import expired
from assortopt.policies.valuing.chooser import Listing
from assortopt.policies.valuing.grid import Grid
from assortopt.policies.valuing.programme import PROHIBITIVE

# Limits on customers x stocks, and on that times the assortments of all audiences.
_MOST_CELLS, _MOST_WORK = 3e6, 6e8
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class JointValues:
    #: The scarce resources, and the unit in which each is counted.
    scarce: Floats
    unit: Floats
    #: By the customers to come before `horizon`, and then by the units left of each resource.
    worth: Floats
    horizon: int

    @classmethod
    def recall(cls, memory: Mapping[str, Floats]) -> Self | None:
        if "scarce" not in memory:
            return None
        return cls(memory["scarce"], memory["unit"], memory["worth"], int(memory["horizon"][0]))

    def as_memory(self) -> dict[str, Floats]:
        horizon = np.array([self.horizon], dtype=float)
        return {"scarce": self.scarce, "unit": self.unit, "worth": self.worth, "horizon": horizon}

    def of_sales(self, customers: int, usage: ByRow, products: Ints, remaining: Floats) -> Floats:
        """The worth that a sale takes away (seasons x products), after so many customers."""
        worth = self.worth[np.clip(self.horizon - customers, 0, len(self.worth) - 1)]
        scarce, top = self.scarce.astype(np.int64), np.array(worth.shape) - 1
        left = np.minimum(remaining[:, scarce] / self.unit + _ROUNDING, top).astype(np.int64)
        after = np.maximum(left[:, None] - _taken(usage, scarce, self.unit)[products], 0)
        return np.asarray(worth[tuple(left.T)][:, None] - worth[tuple(after.T)].T)


def _taken(usage: ByRow, scarce: Ints, unit: Floats) -> Ints:
    """Products x scarce resources, in units."""
    return np.rint(usage[:, scarce].toarray() / unit).astype(np.int64)


def solve_jointly(
    listing: Listing, grid: Grid, available: Mask, deadline: float | None
) -> JointValues | None:
    """None for a single resource or a coarse grid, if it is too much work, or out of time."""
    origin, everyone = listing.stack.origin, np.arange(len(listing.products))
    allowed = listing.allowed(everyone, np.append(available, False)[listing.products])
    shape, customers = tuple(grid.tops + 1), len(grid.edges) - 1
    cells = customers * np.prod(shape, dtype=float)
    if len(shape) == 1 or not (grid.whole and grid.by_customer):
        return None
    if cells > _MOST_CELLS or cells * allowed.sum() > _MOST_WORK:
        return None
    # Products x stocks x resources, and from that where each sale leads.
    stocks = np.indices(shape).reshape(len(shape), -1).T
    left = stocks - _taken(origin.usage, grid.resources, grid.unit)[:, None]
    lacking, after = (left < 0).any(axis=2), np.ravel_multi_index(tuple(left.T), shape, "clip").T
    chances = [listing.table[audience, allowed[audience]] for audience in everyone]
    worth = np.zeros((customers + 1, len(stocks)))
    for to_come, shares in enumerate(grid.shares(listing.stack)[::-1]):
        if expired(deadline):
            return None
        later = worth[to_come]
        margins = np.where(lacking, -PROHIBITIVE, origin.revenue[:, None] + later[after] - later)
        worth[to_come + 1] = later + sum(
            shares[audience] * (chances[audience] @ margins[listing.products[audience]]).max(axis=0)
            for audience in np.flatnonzero(shares).tolist()
        )
    return JointValues(
        grid.resources.astype(float), grid.unit, worth.reshape(-1, *shape), origin.horizon
    )
