"""The state of one solve: the best mix, the best bound, and when to stop.

For any prices p >= 0, p . capacity plus the best reduced revenue of any assortment bounds the
optimum. The mix is evaluated from the model. Neither number comes from an LP solver, so a solver
that errs can slow a solve or leave a gap open, but cannot close one.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from assortopt.arrays import Floats, Ints
from assortopt.backends.solver import Solver
from assortopt.deadline import expired
from assortopt.planning.choice_lp import NO_SALES, ChoiceLP, Mix
from assortopt.pricing.dinkelbach import relaxed_bound
from assortopt.pricing.pricer import Pricer

log = logging.getLogger(__name__)

Status: TypeAlias = Literal["optimal", "feasible", "time_limit"]


@dataclass(frozen=True)
class Settings:
    solver: Solver
    oracle: str | None = None
    gap: float = 1e-6
    deadline: float | None = None


def relative_gap(value: float, bound: float) -> float:
    if bound == value:
        return 0.0
    return abs(bound - value) / max(abs(bound), abs(value)) if np.isfinite(bound) else np.inf


def status_of(value: float, bound: float, settings: Settings) -> Status:
    if relative_gap(value, bound) <= max(settings.gap, 1e-11):
        return "optimal"
    out_of_time = expired(settings.deadline) or settings.solver.ran_out_of_time
    return "time_limit" if out_of_time else "feasible"


class Search:
    def __init__(self, lp: ChoiceLP, settings: Settings) -> None:
        self.lp, self.settings = lp, settings
        self.mix = NO_SALES
        self.bound = np.inf
        #: The prices that prove `bound`.
        self.prices: Floats = np.zeros(len(lp.capacity))
        self.iterations = 0
        self.method = "columns"
        self.pricer = Pricer(lp.pricing(self.prices, settings.solver), settings.oracle)

    @property
    def status(self) -> Status:
        return status_of(self.mix.revenue, max(self.bound, self.mix.revenue), self.settings)

    def finished(self) -> bool:
        return self.status != "feasible"

    def propose(self, mix: Mix) -> None:
        if mix.revenue > self.mix.revenue:
            self.mix = mix

    def price(self, prices: Floats, target: float = 0.0, starts: Sequence[Ints] = ()) -> list[Ints]:
        """Run the oracles at `prices`, keep the bound that they prove, and return their finds."""
        problem = replace(
            self.lp.pricing(prices, self.settings.solver),
            deadline=self.settings.deadline,
            target=target,
            tolerance=self.settings.gap / 4 * abs(self.mix.revenue),
            starts=starts,
        )
        found, _, bound = self.pricer.price(problem)
        if bound is not None:
            self._prove(prices, bound)
        log.debug("iteration %d: %s", self.iterations, self)
        return found

    def relax(self, prices: Floats) -> None:
        """Bound the optimum without an oracle, for when none has proven enough."""
        self._prove(prices, relaxed_bound(self.lp.pricing(prices, self.settings.solver)))

    def _prove(self, prices: Floats, best_reduced_revenue: float) -> None:
        bound = float(prices @ self.lp.capacity) + best_reduced_revenue
        if bound <= self.bound:
            self.bound, self.prices = bound, prices

    def __str__(self) -> str:
        horizon, gap = self.lp.instance.horizon, relative_gap(self.mix.revenue, self.bound)
        return (
            f"revenue {horizon * self.mix.revenue:,.6g}, "
            f"bound {horizon * self.bound:,.6g}, gap {gap:.2g}"
        )
