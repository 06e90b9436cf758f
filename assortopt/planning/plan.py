"""The `Plan`: which assortments to show, how often, and what is proven about it."""

import html
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from assortopt.arrays import NOTHING, Floats, Ints, Label, Sets, sum_by
from assortopt.modeling.instance import Instance
from assortopt.modeling.labels import Labelled, Series
from assortopt.planning.mix import Mix
from assortopt.planning.settings import Status, relative_gap
from assortopt.text import Table, amount, names, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Solved:
    """How a solve ended. Money is in totals over the horizon."""

    status: Status
    revenue: float
    bound: float
    iterations: int
    solver: str
    oracle: str
    method: str
    notes: tuple[str, ...] = ()


class Plan:
    """A random rule for what to show each customer. `Model.solve` makes one.

    Attributes:
        status: "optimal" only if the gap is proven; else "feasible" or "time_limit".
        revenue: the expected total over the horizon, evaluated from `offers`.
        bound: a proven upper bound on the revenue of any plan, and of any policy.
        gap: the relative distance between the two.
        iterations: the rounds of pricing.
        solver, oracle, method: what ran; the method is "sales" where the sales-based LP was
            enough, and otherwise "columns".
        notes: what the numbers alone do not say.
    """

    def __init__(self, instance: Instance, mix: Mix, prices: Floats, solved: Solved) -> None:
        self._instance, self._mix, self._prices, self._solved = instance, mix, prices, solved
        self.status, self.revenue, self.bound = solved.status, solved.revenue, solved.bound
        self.gap = relative_gap(solved.revenue, solved.bound)
        self.iterations, self.notes = solved.iterations, solved.notes
        self.solver, self.oracle, self.method = solved.solver, solved.oracle, solved.method
        whole = mix.whole
        probabilities = np.append(whole.probabilities, [mix.turned_away] * (mix.turned_away > 0))
        #: The offers, most frequent first. The one past the mix's is the empty assortment.
        self._order = np.argsort(-probabilities, kind="stable")
        self._probabilities = probabilities[self._order]

    def _offer(self, which: int) -> Ints:
        assortments, place = self._mix.whole.assortments, int(self._order[which])
        return assortments[place] if place < len(assortments) else NOTHING

    @cached_property
    def _sets(self) -> Sets:
        """All offers. Those of many parts take far more room than the mix, so they wait."""
        return Sets.of([self._offer(which) for which in range(len(self._order))])

    @property
    def horizon(self) -> int:
        return self._instance.horizon

    @cached_property
    def offers(self) -> dict[frozenset[Label], float]:
        """Assortment -> the probability of showing it, most frequent first."""
        labels = map(self._instance.rules.labels, self._sets.split())
        return dict(zip(labels, self._probabilities.tolist(), strict=True))

    @cached_property
    def _shown(self) -> Floats:
        """The chance that a customer sees each product."""
        sets = Sets.of(self._mix.assortments)
        return sets.by_product(self._mix.probabilities, len(self._instance.products))

    @cached_property
    def _sales(self) -> Floats:
        sets = Sets.of(self._mix.assortments)
        sold = self._instance.demand.probabilities_in(sets) * self._mix.probabilities[sets.owner]
        return self.horizon * sum_by(sets.members, sold, len(self._instance.products))

    @property
    def sales(self) -> Series:
        """Expected units of each product over the horizon."""
        return Labelled("sales", self._instance.products, self._sales).series()

    @property
    def usage(self) -> Series:
        """Expected use of each resource over the horizon."""
        instance = self._instance
        usage = instance.usage.T @ self.sales.to_numpy()
        rounded_over = (usage > instance.capacity) & (usage < instance.capacity * (1 + 1e-10))
        usage[rounded_over] = instance.capacity[rounded_over]
        return Labelled("usage", instance.resources, usage).series()

    @property
    def bid_prices(self) -> Series:
        """What one more unit of each resource is worth."""
        return Labelled("bid_price", self._instance.resources, self._prices).series()

    def sample(self, rng: np.random.Generator | int | None = None) -> frozenset[Label]:
        """Draw the assortment for one customer."""
        draw = np.random.default_rng(rng).random()
        which = int(self._probabilities.cumsum()[:-1].searchsorted(draw, side="right"))
        return self._instance.rules.labels(self._offer(which))

    def to_frame(self) -> pd.DataFrame:
        """One row an offer: `products`, `probability`, and expected `customers` and `revenue`."""
        return self._frame(self._sets)

    def _frame(self, first_offers: Sets) -> pd.DataFrame:
        instance, sets = self._instance, first_offers
        probabilities = self._probabilities[: len(sets)]
        earnings = instance.demand.probabilities_in(sets) * instance.revenue[sets.members]
        return pd.DataFrame(
            {
                "products": [tuple(instance.products[one].tolist()) for one in sets.split()],
                "probability": probabilities,
                "customers": self.horizon * probabilities,
                "revenue": self.horizon * probabilities * sets.totals(earnings),
            }
        )

    def to_pyomo(self) -> Any:
        """The final master LP, over the plan's offers and the empty set, as a Pyomo model."""
        from assortopt.planning.pyomo_master import pyomo_master

        return pyomo_master(self._instance, self._mix.whole)

    def to_json(self) -> str:
        """The whole plan as versioned JSON, which `Plan.from_json` reads."""
        from assortopt.files.plan_json import plan_to_json

        return plan_to_json(self)

    @staticmethod
    def from_json(text: str) -> "Plan":
        from assortopt.files.plan_json import plan_from_json

        return plan_from_json(text, "the JSON")

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json, .csv, .xlsx, .html (report), .lp or .mps file: whole, or not at all."""
        from assortopt.files.export import save_plan

        save_plan(self, path)

    def plot(self) -> "Figure":
        """Chart the offers, the best-selling products and the resources."""
        from assortopt.reports.charts import plan_figure

        return plan_figure(self)

    def _headline(self) -> list[str]:
        return [
            f"Plan ({self.status}): expected revenue {amount(self.revenue)} "
            f"from {self.horizon:,} customer{'s' * (self.horizon != 1)}",
            f"bound {amount(self.bound)}, gap {self.gap:.4%}; "
            f"solver {self.solver}, oracle {self.oracle}",
            *(f"Note: {note}." for note in self.notes),
        ]

    def _offer_table(self, rows: int | None, products: int | None) -> Table:
        shown = self._frame(Sets.of([self._offer(s) for s in range(len(self._order))[:rows]]))
        cells = [
            (percent(probability), amount(revenue), names(labels, products) or "(nothing)")
            for labels, probability, _, revenue in shown.itertuples(index=False)
        ]
        return Table(("how often", "revenue", "show"), ">><", cells, len(self._order))

    def _resource_order(self) -> Ints:
        """The dearest first, then the fullest."""
        fullness = self.usage.to_numpy() / np.maximum(self._instance.capacity, 1e-100)
        return np.lexsort((-fullness.round(6), -self._prices))

    def _resource_table(self, rows: int | None) -> Table:
        instance, usage, order = self._instance, self.usage.to_numpy(), self._resource_order()
        columns = (usage, instance.capacity, self._prices)
        cells = [
            (str(instance.resources[k]), *(amount(column[k]) for column in columns))
            for k in order[:rows]
        ]
        return Table(("resource", "used", "capacity", "bid price"), "<>>>", cells, len(order))

    def _tables(self) -> list[Table]:
        return [
            table for table in (self._offer_table(20, 12), self._resource_table(20)) if table.rows
        ]

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(self._headline()), *(t.text() for t in self._tables())])

    def _repr_html_(self) -> str:
        headline = "<br>".join(map(html.escape, self._headline()))
        tables = "".join(table.html() for table in self._tables())
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{headline}</p>{tables}</div>'
