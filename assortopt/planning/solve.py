"""From a model to its plan."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from assortopt import checks
from assortopt.arrays import Ints
from assortopt.backends.registry import find_solver
from assortopt.deadline import deadline_in
from assortopt.errors import AssortoptWarning, InputError, quote
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.instance import Instance
from assortopt.modeling.labels import as_labels
from assortopt.planning.choice_lp import ChoiceLP
from assortopt.planning.columns import generate_columns
from assortopt.planning.plan import Plan, Solved
from assortopt.planning.sales_lp import has_sales_form, solve_sales_lp
from assortopt.planning.search import Search, Settings
from assortopt.planning.sold_out import with_sold_out_prices
from assortopt.planning.tidy import tidy
from assortopt.pricing.pricer import Pricer
from assortopt.progress import ticker

log = logging.getLogger(__name__)


def settings_from(
    solver: str,
    oracle: str | None,
    gap: float,
    time_limit: float | None,
    options: Mapping[str, Any] | None = None,
) -> Settings:
    gap = checks.number(gap, "gap", at_least=0, below=1)
    back_end = find_solver(solver, options)  # Loading it is not the solve's time.
    return Settings(back_end, oracle, gap, deadline_in(time_limit))


def optimise(search: Search, start: Sequence[Ints] = (), method: str = "auto") -> Search:
    """Run a search to its end. Column generation finishes what the sales-based LP leaves open."""
    lp = search.lp
    if method == "auto" and search.settings.oracle is None and has_sales_form(lp):
        solve_sales_lp(search, start)
    if not (search.iterations and search.finished()):
        generate_columns(search, start)
        search.mix = tidy(lp, search.mix)
    return search


def solve_model(
    instance: Instance,
    solver: str,
    oracle: str | None,
    method: str,
    gap: float,
    time_limit: float | None,
    warm_start: Plan | None,
    options: Mapping[str, Any] | None,
) -> Plan:
    if method not in ("auto", "columns"):
        raise InputError(f"method must be 'auto' or 'columns', not {quote(method)}")
    search = Search(ChoiceLP.of(instance), settings_from(solver, oracle, gap, time_limit, options))
    with ticker(search.__str__):
        optimise(search, [] if warm_start is None else _reusable(warm_start, search.lp), method)
        plan = plan_of(search, solver)
    log.info("%s after %d iterations: %s", plan.status, plan.iterations, search)
    for note in plan.notes:
        warnings.warn(note, AssortoptWarning, stacklevel=3)
    return plan


def plan_of(search: Search, solver: str) -> Plan:
    instance, mix = search.lp.instance, search.mix
    solved = Solved(
        status=search.status,
        revenue=instance.horizon * mix.revenue,
        bound=instance.horizon * max(search.bound, mix.revenue),
        iterations=search.iterations,
        solver=solver,
        oracle=search.pricer.ran,
        method=search.method,
        notes=() if mix.assortments else _why_empty(search),
    )
    return Plan(instance, mix, with_sold_out_prices(search), solved)


def _why_empty(search: Search) -> tuple[str, ...]:
    """With every revenue and weight at 1, any allowed assortment is worth at least a half."""
    lp, settings = search.lp, search.settings
    ones = np.ones(len(lp.available))
    problem = replace(
        lp.pricing(search.prices, settings.solver),
        revenue=ones,
        choice=Demand.single(ones),
        available=ones > 0,
        deadline=settings.deadline,
        tolerance=0.25,
    )
    found, _, bound = (pricer := Pricer(problem)).price(problem)
    if bound is not None and bound < 0.5:
        return ("the family allows only the empty assortment, so nothing can be sold",)
    if found or pricer.exact or problem.expired():
        return ()
    return ("the search found no allowed assortment but the empty one",)


def _reusable(plan: Plan, lp: ChoiceLP) -> list[Ints]:
    """An earlier plan's assortments, less the products that this model cannot show."""
    if not isinstance(plan, Plan):
        raise InputError(f"warm_start must be a Plan, not a {type(plan).__name__}")
    assortments = []
    for offer in plan.offers:
        found = np.sort(lp.instance.products.get_indexer(as_labels(offer)))
        assortments.append(found[(found >= 0) & lp.available[found]])
    return [one for one in assortments if len(one) and lp.instance.rules.allows(one)]
