"""Price a model's independent parts apart. What is found is then a piece of an assortment."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from assortopt.arrays import NOTHING, Floats, Ints, Sets
from assortopt.modeling.parts import Parts
from assortopt.pricing.bounds import levels_without_rules, relaxed_bound
from assortopt.pricing.climb import climb
from assortopt.pricing.oracle import PricingProblem
from assortopt.pricing.pricer import Priced, Pricer, WholePricer
from assortopt.pricing.small_parts import Enumerated, Unruled, enumerable

# Parts of up to this many products are searched together, each over all of its products.
_MOST_TO_CLIMB_TOGETHER = 64


def pricer_for(problem: PricingProblem, oracle: str | None, *, split: bool) -> Pricer:
    """An oracle that is named, or is somebody else's, sees the whole model."""
    whole = WholePricer(problem, oracle)
    if split and oracle is None and whole.built_in:
        parts = Parts.of(problem.choice, problem.family)
        if parts.count > 1:
            return SplitPricer(problem, parts)
    return whole


class _LargePart:
    """A part that is a model of its own, with its own oracles."""

    def __init__(self, problem: PricingProblem, parts: Parts, part: int) -> None:
        self.part, self.products = part, parts.products[part]
        self._choice, self._family = parts.model(part, problem.choice, problem.family)
        self.pricer = WholePricer(self.problem(problem, [], 0.0), built_in_only=True)

    def problem(self, whole: PricingProblem, starts: list[Ints], target: float) -> PricingProblem:
        products = self.products
        return replace(
            whole,
            revenue=whole.revenue[products],
            choice=self._choice,
            family=self._family,
            available=whole.available[products],
            bonus=None if whole.bonus is None else whole.bonus[products],
            target=target,
            starts=[products.searchsorted(one) for one in starts],
        )


class SplitPricer(Pricer):
    """`problem.starts` are pieces, and each part's target is the value of its best one."""

    def __init__(self, problem: PricingProblem, parts: Parts) -> None:
        super().__init__()
        self.parts, rows = parts, problem.family.rows
        unruled = (parts.segments.sizes == 1) & (problem.bonus is None)
        ruled = parts.of_product[rows.matrix.indices]
        unruled[ruled[ruled >= 0]] = False
        self._batches: list[Unruled | Enumerated] = [
            *enumerable(parts, np.flatnonzero(~unruled), problem.choice, problem.family),
            *([Unruled(parts, np.flatnonzero(unruled))] if unruled.any() else []),
        ]
        others = np.ones(parts.count, dtype=bool)
        for batch in self._batches:
            others[batch.which] = False
        self._large = [_LargePart(problem, parts, part) for part in np.flatnonzero(others).tolist()]
        self._together = np.zeros(parts.count, dtype=bool)
        for large in self._large:
            small = len(large.products) <= _MOST_TO_CLIMB_TOGETHER
            self._together[large.part] = small and not large.pricer.always_bounds
        self._alone = [large for large in self._large if not self._together[large.part]]
        self.always_bounds = all(large.pricer.always_bounds for large in self._large)
        self.needs_solver = any(large.pricer.needs_solver for large in self._large)
        self.exact = all(large.pricer.exact for large in self._large)

    def search(self, problem: PricingProblem) -> Priced:
        priced = self._price(problem, self._alone, WholePricer.search)
        if not self._together.any():
            return priced
        self.ran["local-search"] = None
        pieces, values = self._climb_together(problem)
        gains = values - self._targets(problem)[self.parts.of_pieces(pieces)]
        improves = bool((gains > problem.tolerance / len(self._large)).any())
        found, values = priced.found + pieces.split(), np.append(priced.values, values)
        return Priced(found, values, priced.bound, priced.improves or improves)

    def prove(self, problem: PricingProblem) -> Priced:
        return self._price(problem, self._large, WholePricer.prove)

    def _climb_together(self, problem: PricingProblem) -> tuple[Sets, Floats]:
        """From each known piece, and from nothing."""
        known, which = Sets.of(problem.starts), np.flatnonzero(self._together)
        known = known.select(self._together[self.parts.of_pieces(known)])
        starts = Sets.joined([known, Sets.of([NOTHING] * len(which))])
        candidates = self.parts.products.select(np.append(self.parts.of_pieces(known), which))
        pieces, values = climb(problem, starts, candidates.padded(), 2 * _MOST_TO_CLIMB_TOGETHER)
        useful = (values > 0) & (pieces.sizes > 0) & problem.family.allowed(pieces)
        return pieces.select(useful), values[useful]

    def relax(self, problem: PricingProblem, splits: int) -> float:
        """The splits are shared out, and small parts are priced exactly."""
        bounds = self._bounds_without_rules(problem)
        for batch in self._batches:
            bounds[batch.which] = batch.best(problem)[1]
        for large, own in self._own_problems(problem, self._alone):
            bounds[large.part] = large.pricer.relax(own, splits // len(self._alone))
        return float(bounds.sum())

    def _price(
        self,
        problem: PricingProblem,
        alone: list[_LargePart],
        run: Callable[[WholePricer, PricingProblem], Priced],
    ) -> Priced:
        bounds, targets = np.full(self.parts.count, np.inf), self._targets(problem)
        found: list[Ints] = []
        values, improves = [np.zeros(0)], False
        for batch in self._batches:
            self.ran[batch.oracle] = None
            pieces, bounds[batch.which] = batch.best(problem)
            gains = bounds[batch.which] - targets[batch.which]
            found += pieces.select(useful := pieces.sizes > 0).split()
            values.append(bounds[batch.which][useful])
            improves |= bool(gains.sum() > problem.tolerance)
        for large, own in self._own_problems(problem, alone):
            priced = run(large.pricer, own)
            self.ran |= large.pricer.ran
            found += [large.products[one] for one in priced.found]
            values.append(priced.values)
            improves |= priced.improves
            bounds[large.part] = relaxed_bound(own) if priced.bound is None else priced.bound
        if np.isinf(bounds).any():
            bounds = np.minimum(bounds, self._bounds_without_rules(problem))
        return Priced(found, np.concatenate(values), float(bounds.sum()), improves)

    def _own_problems(
        self, problem: PricingProblem, which: list[_LargePart]
    ) -> Iterator[tuple[_LargePart, PricingProblem]]:
        """For as long as there is time."""
        if not which:
            return
        targets, starts = self._targets(problem), problem.starts
        by_part = Sets.grouped(self.parts.of_pieces(Sets.of(starts)), self.parts.count)
        shared = replace(problem, tolerance=problem.tolerance / len(self._large))
        for large in which:
            if problem.expired():
                return
            mine = [starts[s] for s in by_part[large.part].tolist()]
            yield large, large.problem(shared, mine, targets[large.part])

    def _targets(self, problem: PricingProblem) -> Floats:
        starts = Sets.of(problem.starts)
        return self.parts.best_values(starts, problem.values(starts))

    def _bounds_without_rules(self, problem: PricingProblem) -> Floats:
        choice, segments, products = problem.choice, self.parts.segments, self.parts.products
        levels = choice.shares * levels_without_rules(choice, problem.revenue, problem.available)
        bounds = segments.totals(levels[segments.members])
        if problem.bonus is not None:
            bounds += products.totals(problem.bonus.clip(0)[products.members])
        return bounds
