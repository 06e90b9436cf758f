"""Peeling loses nothing until its last steps, when few products are left to choose from.

So keep the earlier assortments, and plan the last customers again from what those leave. That is
a small model, where the master over all assortments would be a large one.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from assortopt.arrays import Floats, Ints, Sets
from assortopt.planning.columns import column_rounds
from assortopt.planning.search import Search
from assortopt.planning.tidy import tidy

_LAST, _MOST_ROUNDS = 150, 12


def replan_the_end(
    search: Search, assortments: Sequence[Ints], probabilities: Floats
) -> list[Ints]:
    """Propose the mix with a better end, and return that end's assortments."""
    lp = search.lp
    if len(assortments) < 3 * _LAST:
        return []
    kept = lp.mix(assortments[:-_LAST], probabilities[:-_LAST])
    left = kept.turned_away
    spare = (1 - kept.probabilities @ lp.columns(kept.assortments)[1]).clip(0)
    spare[spare < 1e-9] = 0
    in_play = Sets.of(assortments[-_LAST:]).by_product(np.ones(_LAST), len(lp.available)) > 0
    # So are the products that were never paid: they have stock left that the prices call scarce.
    in_play |= lp.instance.usage @ (spare * search.prices) > 0
    available = lp.available & in_play & (lp.instance.usage @ (spare == 0) == 0)
    start = [one for one in assortments[-_LAST:] if available[one].all()]
    if not left or not start or np.count_nonzero(available) > 4 * _LAST:
        return []
    rest = replace(lp, capacity=spare * lp.capacity / left, available=available)
    end = Search(rest, replace(search.settings, goal="mix"))
    end.tighten(search.prices, start, splits=0)
    for _ in islice(column_rounds(end, start), _MOST_ROUNDS):
        both = [*kept.assortments, *end.mix.assortments]
        mix = lp.mix(both, np.append(kept.probabilities, left * end.mix.probabilities))
        search.propose(tidy(lp, mix))
        if search.finished():
            break
    return list(end.mix.assortments)
