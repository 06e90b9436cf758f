"""A plan as the sheets of a workbook."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from assortopt.errors import AssortoptWarning
from assortopt.files.spreadsheet import EXCEL_ROWS, save_tables
from assortopt.planning.plan import Plan
from assortopt.reports.explain import product_table, resource_table

_FACTS = ("status", "revenue", "bound", "gap", "horizon", "solver", "oracle")


def save_workbook(plan: Plan, path: str | os.PathLike[str], read: Sequence[str]) -> None:
    """Products keep the model's order, so that a column can be pasted beside the user's own."""
    offers, members = plan.to_frame(), offer_rows(plan)
    offers["products"] = np.diff(plan._offering.sets.starts)
    offers.insert(0, "offer", range(1, len(offers) + 1))
    sheets = {
        "products": product_table(plan),
        "resources": resource_table(plan),
        "revenue by offer": offers,
        "offers": members,
        "summary": pd.DataFrame({name: [getattr(plan, name)] for name in _FACTS}),
    }
    notes = [*(f"Note: {note}." for note in plan.notes), *read]
    if len(members) >= EXCEL_ROWS:
        del sheets["offers"]
        notes.append("The offers have more rows than Excel can hold. A .csv file lists them.")
        warnings.warn(notes[-1], AssortoptWarning, stacklevel=2)
    save_tables(sheets, path, notes)


def offer_rows(plan: Plan) -> pd.DataFrame:
    """A row for each product of each offer; the empty offer has one row, with no product."""
    instance, sets = plan._instance, plan._offering.sets
    sizes = np.diff(sets.starts)
    offer = np.arange(len(sets)).repeat(sizes.clip(min=1))
    filled, customers = sizes[offer] > 0, plan.horizon * plan._offering.probabilities[offer]
    product, sales, revenue = np.full(len(offer), None), np.zeros(len(offer)), np.zeros(len(offer))
    product[filled] = instance.products.to_numpy(object)[sets.members]
    sales[filled] = customers[filled] * instance.demand.probabilities_in(sets)
    revenue[filled] = sales[filled] * instance.revenue[sets.members]
    return pd.DataFrame(
        {
            "offer": offer + 1,
            "probability": plan._offering.probabilities[offer],
            "customers": customers,
            "product": pd.Series(product, dtype=object),
            "sales": sales,
            "total_revenue": revenue,
        }
    )
