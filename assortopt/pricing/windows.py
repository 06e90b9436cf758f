"""Many assortments at once, each seen through a window of products that it may add or drop.

A window has one slot for each of its products. A flip adds the product of a slot, or drops it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from assortopt.arrays import ByColumn, Floats, Ints, Mask, Sets, entries, renumber, sum_by
from assortopt.modeling.rows import SLACK
from assortopt.pricing.oracle import PricingProblem


class _FullLines:
    """The lines of a full table (segments or rules, by products), cut to the windows.

    An entry is one line's number in one slot, and a cell is one line in one window.
    """

    def __init__(self, table: Floats, products: Ints) -> None:
        self.entries: Floats = table[:, products]

    def cells_from_lines(self, per_line: Floats) -> Floats:
        return per_line[:, None, None]

    def entries_from_slots(self, per_slot: Floats) -> Floats:
        return per_slot

    def entries_from_cells(self, per_cell: Floats) -> Floats:
        return per_cell

    def sum_in_cells(self, per_entry: Floats, shown: Floats) -> Floats:
        return np.einsum("lws,ws->lw", per_entry, shown)[..., None]  # type: ignore[no-any-return]

    def sum_in_slots(self, per_entry: Floats) -> Floats:
        return per_entry.sum(axis=0)  # type: ignore[no-any-return]

    def sum_in_windows(self, per_cell: Floats) -> Floats:
        return per_cell.sum(axis=(0, 2))  # type: ignore[no-any-return]


class _SparseLines:
    """The same for a sparse table. Only entries that are not 0 exist, and only their cells."""

    def __init__(self, table: ByColumn, products: Ints) -> None:
        self._shape, lines = products.shape, table.shape[0]
        self._slot, line, self.entries = entries(table, products.ravel())
        self._cell, cells = renumber(self._slot // products.shape[1] * lines + line)
        self._window, self._line = np.divmod(cells, lines)

    def cells_from_lines(self, per_line: Floats) -> Floats:
        return per_line[self._line]

    def entries_from_slots(self, per_slot: Floats) -> Floats:
        return per_slot.ravel()[self._slot]

    def entries_from_cells(self, per_cell: Floats) -> Floats:
        return per_cell[self._cell]

    def sum_in_cells(self, per_entry: Floats, shown: Floats) -> Floats:
        return sum_by(self._cell, per_entry * self.entries_from_slots(shown), len(self._line))

    def sum_in_slots(self, per_entry: Floats) -> Floats:
        return sum_by(self._slot, per_entry, self._shape[0] * self._shape[1]).reshape(self._shape)

    def sum_in_windows(self, per_cell: Floats) -> Floats:
        return sum_by(self._window, per_cell, self._shape[0])


def _lines(table: "Floats | ByColumn", products: Ints) -> _FullLines | _SparseLines:
    if isinstance(table, np.ndarray):
        return _FullLines(table, products)
    return _SparseLines(table, products)


@dataclass(frozen=True, eq=False)
class Flips:
    """A measure of each assortment, and what it would be after each flip."""

    now: Floats
    after: Floats


class Windows:
    """Arrays here are windows x slots. Each window's products are in rising order."""

    def __init__(self, problem: PricingProblem, products: Ints, usable: Mask) -> None:
        self.products, self.usable = products, usable
        self._segments = segments = _lines(problem.choice.table, products)
        self._shares = segments.cells_from_lines(problem.choice.shares)
        self._earnings = (
            segments.entries
            * segments.entries_from_slots(problem.revenue[products])
            * segments.entries_from_cells(self._shares)
        )
        self._bonus = None if problem.bonus is None else problem.bonus[products]
        polytope = problem.family.polytope
        self._rules = _lines(polytope.table, products)
        self._limits = self._rules.cells_from_lines(polytope.limit + SLACK)
        #: The breach of a row that asks for products, when a window holds none of them.
        self._unmet = np.maximum(-polytope.limit - SLACK, 0).sum() - self._rules.sum_in_windows(
            np.maximum(-self._limits, 0)
        )

    @classmethod
    def around(cls, problem: PricingProblem, sets: Sets, candidates: Ints) -> tuple[Self, Mask]:
        """For each set, its own products and a row of candidates; and which slots are shown.

        A candidate of -1 is none.
        """
        # Sorting these keys puts a member just ahead of any copies of it among the candidates.
        keys = np.sort(np.hstack([2 * sets.padded(), 2 * candidates + 1]), axis=1)
        products, usable = keys >> 1, keys >= 0
        usable[:, 1:] &= products[:, 1:] != products[:, :-1]
        products = products.clip(0)
        usable &= problem.available[products]
        return cls(problem, products, usable), usable & (keys & 1 == 0)

    def values(self, shown: Mask) -> Flips:
        """Expected reduced revenue."""
        lines, held = self._segments, shown.astype(float)
        sign = lines.entries_from_slots(1 - 2 * held)
        denominator = 1 + lines.sum_in_cells(lines.entries, held)
        level = lines.sum_in_cells(self._earnings, held) / denominator
        margin = self._earnings - lines.entries * lines.entries_from_cells(level)
        margin /= np.maximum(lines.entries_from_cells(denominator) + sign * lines.entries, 1)
        now, gain = lines.sum_in_windows(level), lines.sum_in_slots(margin)
        if self._bonus is not None:
            now, gain = now + (self._bonus * held).sum(axis=1), gain + self._bonus
        return Flips(now, now[:, None] + np.where(shown, -gain, gain))

    def breaches(self, shown: Mask) -> Flips:
        """The total by which the rows are broken. It is exactly 0 where they hold."""
        lines, held = self._rules, shown.astype(float)
        over = lines.sum_in_cells(lines.entries, held) - self._limits
        now = lines.sum_in_windows(np.maximum(over, 0)) + self._unmet
        before = lines.entries_from_cells(over)
        moved = before + lines.entries_from_slots(1 - 2 * held) * lines.entries
        after = now[:, None] + lines.sum_in_slots(np.maximum(moved, 0) - np.maximum(before, 0))
        return Flips(now * (now > SLACK / 1e3), after * (after > SLACK / 1e3))
