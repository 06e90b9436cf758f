"""Share out a limit on the whole assortment. A table is nests x sizes: what each would be worth."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from assortopt.arrays import Floats, Ints


def best_sizes(table: Floats, at_least: int, at_most: int) -> tuple[Ints, float]:
    """One size for each nest, and their worth. Some sizes must fit."""
    totals = _running_totals(table, at_most)
    used = at_least + int(totals[-1, at_least:].argmax())
    worth, sizes = float(totals[-1, used]), np.zeros(len(table), dtype=np.int64)
    for nest in reversed(range(len(table))):
        options = table[nest, : used + 1]
        sizes[nest] = (options + totals[nest, used::-1][: len(options)]).argmax()
        used -= sizes[nest]
    return sizes, worth


def most_beside(table: Floats, at_least: int, at_most: int) -> Floats:
    """For each entry, the most that the other nests can add to it."""
    before, beside = _running_totals(table, at_most), np.empty(table.shape)
    #: By the places that are left: the most that the nests after this one can add.
    after = np.where(np.arange(at_most + 1) <= at_most - at_least, 0, -np.inf)
    for nest in reversed(range(len(table))):
        beside[nest] = (_shifted(after, table.shape[1]) + before[nest, ::-1, None]).max(axis=0)
        after = (_shifted(after, table.shape[1]) + table[nest]).max(axis=1)
    return beside


def _running_totals(table: Floats, at_most: int) -> Floats:
    """Nests so far x places used: the most that they can be worth."""
    totals = np.full((len(table) + 1, at_most + 1), -np.inf)
    totals[0, 0] = 0
    for nest, row in enumerate(table):
        totals[nest + 1] = (_shifted(totals[nest], len(row)) + row).max(axis=1)
    return totals


def _shifted(values: Floats, sizes: int) -> Floats:
    """Entry (i, m) is `values[i - m]`, or -inf where there is none."""
    return sliding_window_view(np.append(np.full(sizes - 1, -np.inf), values), sizes)[:, ::-1]
