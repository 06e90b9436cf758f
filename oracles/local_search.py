"""Any choice model and any family: add, drop and swap products, and restart near the best."""

from collections.abc import Iterator

import numpy as np

from assortopt import Oracle, PricingProblem, PricingResult, register_oracle
from assortopt.arrays import NOTHING, Floats, Ints, Mask, Sets, entries, line_of, sum_by
from assortopt.modeling.rows import SLACK
from assortopt.pricing.dinkelbach import best_nested

# Swaps are tried among this many of the most promising products on each side.
_SWAP_WIDTH = 40
# Moves that a predicate may refuse before a climb gives up.
_MOST_REFUSALS = 200


@register_oracle("local-search")
class LocalSearch(Oracle):
    def supports(self, problem: PricingProblem) -> bool:
        return True

    def cost(self, problem: PricingProblem) -> float:
        return 5

    def solve(self, problem: PricingProblem) -> PricingResult:
        """Stops at the first improving column, as the next prices will ask another question."""
        climber = _Climber(problem)
        found: dict[bytes, tuple[float, Ints]] = {}
        best = [NOTHING]
        for start in _starts(problem, best):
            if (peak := climber.climb(start)) is not None:
                found[peak.tobytes()] = (problem.value(peak), peak)
                value, best[0] = max(found.values(), key=lambda pair: pair[0])
                if value > problem.target + problem.tolerance:
                    break
            if problem.expired():
                break
        ranked = sorted(found.values(), key=lambda pair: -pair[0])
        return PricingResult([peak for _, peak in ranked[:5]])


def _starts(problem: PricingProblem, best: list[Ints]) -> Iterator[Ints]:
    """Known sets, the best set of a few segments, then random changes to `best[0]`."""
    choice, family, count = problem.choice, problem.family, len(problem.revenue)
    order = np.argsort(-problem.values(Sets.of(problem.starts)), kind="stable")
    yield from (problem.starts[s] for s in order[:3])
    for weights in (choice.shares @ choice.weights, *choice.weights[1:4]):
        yield from best_nested(problem.revenue, weights, family.relaxation, problem.available)[0][
            -1:
        ]
    yield NOTHING
    # On few products an exact oracle finishes sooner than a long search would.
    patience = 100 if family.predicates else min(200, count * choice.segments // 30)
    rng = np.random.default_rng(0)
    usable = np.flatnonzero(problem.available)
    for attempt in range(patience if len(usable) else 0):
        kept = best[0][rng.random(len(best[0])) < rng.uniform(0.3, 0.95)]
        extra = rng.integers(1, 4) if len(best[0]) else 1 + attempt % max(1, family.largest)
        yield np.union1d(kept, rng.choice(usable, min(extra, len(usable)), replace=False))


class _Climber:
    def __init__(self, problem: PricingProblem) -> None:
        self._problem, self._family = problem, problem.family
        self._weights, self._shares = problem.choice.weights, problem.choice.shares
        self._earnings = self._weights * problem.revenue
        self._bonus = np.zeros(len(problem.revenue)) if problem.bonus is None else problem.bonus
        self._product_of_entry = line_of(problem.family.by_product)

    def climb(self, start: Ints) -> Ints | None:
        """A local optimum near `start`, which need not be allowed; None if none is reached."""
        shown = np.zeros(len(self._bonus), dtype=bool)
        shown[start] = True
        if not self._repair(shown):
            return None
        while not self._problem.expired() and self._improve(shown):
            pass
        peak = np.flatnonzero(shown)
        return peak if self._problem.allows(peak) else None

    def _breach(self, activity: Floats, rows: Ints | slice = slice(None)) -> Floats:
        limits = self._family.rows
        outside = np.maximum(activity - limits.upper[rows], limits.lower[rows] - activity)
        return np.where(outside > SLACK, outside, 0.0)

    def _flips(self, shown: Mask) -> tuple[Floats, Floats, Floats]:
        """For adding or dropping each product: the gain, and the total breach of the rows after it.

        Also the rows' present activity.
        """
        sign = 1.0 - 2 * shown
        top, bottom = self._earnings @ shown, 1 + self._weights @ shown
        after = (top[:, None] + sign * self._earnings) / np.maximum(
            bottom[:, None] + sign * self._weights, 1
        )
        gain = self._shares @ (after - (top / bottom)[:, None]) + sign * self._bonus
        gain[~self._problem.available] = -np.inf
        matrix, product = self._family.by_product, self._product_of_entry
        activity = sum_by(matrix.indices, matrix.data * shown[product], matrix.shape[0])
        now = self._breach(activity)
        moved = self._breach(activity[matrix.indices] + sign[product] * matrix.data, matrix.indices)
        breach = now.sum() + sum_by(product, moved - now[matrix.indices], len(shown))
        return gain, breach, activity

    def _repair(self, shown: Mask) -> bool:
        """Flip products until the rows hold, then drop them until the predicates do."""
        while not self._problem.expired():
            gain, breach, activity = self._flips(shown)
            if (now := self._breach(activity).sum()) == 0:
                if not shown.any() or self._family.passes_predicates(np.flatnonzero(shown)):
                    return True
                helps = shown & (breach <= SLACK)
            else:
                helps = self._problem.available & (breach < now - SLACK)
            if not helps.any():
                break
            shown[np.where(helps, gain, -np.inf).argmax()] ^= True
        return False

    def _improve(self, shown: Mask) -> bool:
        """Make the best allowed move, if one gains. Swaps are looked at only when no flip gains."""
        gain, breach, activity = self._flips(shown)
        least = 1e-13 * (self._shares @ (np.abs(self._earnings) @ shown) + self._bonus @ shown)
        flips = np.flatnonzero((gain > least) & (breach <= SLACK))
        if self._take(shown, flips[:, None], gain[flips]):
            return True
        leave, enter = (
            side[np.argsort(-gain[side], kind="stable")[:_SWAP_WIDTH]]
            for side in (np.flatnonzero(shown), np.flatnonzero(~shown & self._problem.available))
        )
        top, bottom = self._earnings @ shown, 1 + self._weights @ shown
        after = _swapped(top, self._earnings[:, leave], self._earnings[:, enter]) / np.maximum(
            _swapped(bottom, self._weights[:, leave], self._weights[:, enter]), 1
        )
        gains = np.einsum("s,slk->lk", self._shares, after) - self._shares @ (top / bottom)
        gains += self._bonus[enter] - self._bonus[leave][:, None]
        out, into = np.nonzero(gains > least)
        pairs = np.column_stack([leave[out], enter[into]])
        fits = self._swaps_fit(pairs, activity)
        return self._take(shown, pairs[fits], gains[out, into][fits])

    def _swaps_fit(self, pairs: Ints, activity: Floats) -> Mask:
        end, row, value = entries(self._family.by_product, pairs.ravel())
        cells, cell = np.unique(end // 2 * len(activity) + row, return_inverse=True)
        pair, row = np.divmod(cells, max(1, len(activity)))
        change = sum_by(cell, np.where(end % 2, value, -value), len(cells))
        return sum_by(pair, self._breach(activity[row] + change, row), len(pairs)) == 0  # type: ignore[no-any-return]

    def _take(self, shown: Mask, moves: Ints, gains: Floats) -> bool:
        for move in moves[np.argsort(-gains, kind="stable")[:_MOST_REFUSALS]]:
            shown[move] ^= True
            if not shown.any() or self._family.passes_predicates(np.flatnonzero(shown)):
                return True
            shown[move] ^= True
            if self._problem.expired():
                break
        return False


def _swapped(total: Floats, leaving: Floats, entering: Floats) -> Floats:
    """Segments x leaving x entering."""
    return total[:, None, None] - leaving[:, :, None] + entering[:, None, :]
