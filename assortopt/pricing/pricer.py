"""Choose the oracles for a problem, run them in order, and hold them to their contract."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from assortopt.arrays import Floats, Ints, Sets
from assortopt.errors import InputError, SolverError, listing, quote
from assortopt.pricing.oracle import (
    ORACLES,
    Oracle,
    PricingProblem,
    PricingResult,
    as_assortment,
    find_oracle,
)

# An exact oracle that costs more than this runs only once a heuristic has found nothing.
_EXPENSIVE = 50


class Pricer:
    """The named oracle; or the cheapest exact one, behind a heuristic if it is expensive."""

    def __init__(self, problem: PricingProblem, name: str | None = None) -> None:
        self._oracles = _choose(problem) if name is None else [_named(problem, name)]
        self._ran: dict[str, None] = {}

    @property
    def exact(self) -> bool:
        return self._oracles[-1][1].exact

    @property
    def always_bounds(self) -> bool:
        return self._oracles[0][1].exact

    @property
    def ran(self) -> str:
        return " + ".join(self._ran)

    def price(self, problem: PricingProblem) -> tuple[list[Ints], Floats, float | None]:
        """Checked assortments, their values, and a bound if an oracle proved one."""
        for name, oracle in self._oracles:
            self._ran[name] = None
            found, values, bound = check_result(name, problem, oracle.solve(problem))
            if (values > problem.target + problem.tolerance).any() or problem.expired():
                break
            problem = replace(problem, starts=[*problem.starts, *found])
        return found, values, bound


def check_result(
    name: str, problem: PricingProblem, result: PricingResult
) -> tuple[list[Ints], Floats, float | None]:
    who = f"oracle {quote(name)}"
    if not isinstance(result, PricingResult):
        raise SolverError(f"{who} returned a {type(result).__name__}, not an ao.PricingResult")
    try:
        found = [one for one in map(as_assortment, result.assortments) if len(one)]
    except (TypeError, ValueError):
        raise SolverError(
            f"{who} must return a list of assortments, each a list of integer positions"
        ) from None
    for one in found:
        if one[0] < 0 or one[-1] >= len(problem.revenue) or (one[1:] == one[:-1]).any():
            raise SolverError(
                f"{who} returned {listing(one.tolist(), 10)}; positions must be distinct, "
                f"from 0 to {len(problem.revenue) - 1}"
            )
        if not (problem.available[one].all() and problem.family.allows(one)):
            labels = listing(problem.family.products[one].tolist(), 10)
            raise SolverError(f"{who} returned an assortment that is not allowed: {labels}")
    known = problem.values(Sets.of([*found, *problem.starts]))
    values, attained = known[: len(found)], known.max(initial=0.0)
    if result.bound is None or result.bound == np.inf:
        return found, values, None
    bound = float(np.maximum(result.bound, 0.0))  # The empty assortment is worth 0.
    rounding = 1e-6 * attained + 1e-12 * np.abs(problem.revenue).max() + problem.tolerance
    if not bound >= attained - rounding:
        raise SolverError(f"{who} claims the bound {bound:g}, but {attained:g} is attained")
    return found, values, max(bound, float(attained))


def _named(problem: PricingProblem, name: str) -> tuple[str, Oracle]:
    oracle = find_oracle(name)
    if not oracle.supports(problem):
        able = ", ".join(other for other, _ in _ranked(problem))
        raise InputError(f"oracle {quote(name)} does not support this model; these do: {able}")
    return name, oracle


def _ranked(problem: PricingProblem) -> Iterator[tuple[str, Oracle]]:
    """The oracles that support the problem, cheapest first."""
    oracles = [(name, oracle()) for name, oracle in ORACLES.classes().items()]
    oracles.sort(key=lambda pair: (pair[1].cost(problem), pair[0]))
    return (pair for pair in oracles if pair[1].supports(problem))


def _choose(problem: PricingProblem) -> list[tuple[str, Oracle]]:
    heuristic: list[tuple[str, Oracle]] = []
    for name, oracle in _ranked(problem):
        if oracle.exact:
            return [*(heuristic if oracle.cost(problem) > _EXPENSIVE else []), (name, oracle)]
        heuristic = heuristic or [(name, oracle)]
    if not heuristic:
        raise SolverError(
            "no oracle is registered for this model. The built-in ones are found through "
            "assortopt's package metadata, so install it with pip"
        )
    return heuristic
