"""Reports: one HTML page each, with nothing to fetch and no script."""

import re
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from assortopt import __version__
from assortopt.errors import printable
from assortopt.planning.plan import Plan
from assortopt.reports.charts import plan_figure, render, study_figure
from assortopt.reports.explain import REASONS, product_table, resource_table
from assortopt.text import Table, amount, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Rows beyond the first few are folded away, and beyond these limits left to a spreadsheet.
_MOST_ROWS, _MOST_OFFERS, _MOST_NAMES = 20_000, 500, 200


def _page(template: str, **facts: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("assortopt.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        amount=amount, percent=percent, count="{:,}".format, printable=printable
    )
    return templates.get_template(template).render(version=__version__, **facts)


def _svg(figure: "Figure") -> str:
    """Matplotlib has escaped the names in it."""
    text = render(figure, "svg").decode()
    return re.sub(r"<metadata>.*?</metadata>", "", text[text.index("<svg") :], flags=re.DOTALL)


def plan_page(plan: Plan) -> str:
    products, resources = product_table(plan), resource_table(plan)
    shown = products[products["shown"] > 0].sort_values("sales", ascending=False, kind="stable")
    left_out = products.sort_values("net_revenue", ascending=False, kind="stable")
    by_reason = {reason: left_out[left_out["left_out_because"] == reason] for reason in REASONS}
    panels = ["offers", "earnings", *["resources"] * bool(len(resources))]
    return _page(
        "plan.html",
        plan=plan,
        charts={name: _svg(plan_figure(plan, [name])) for name in panels},
        offers=plan._offer_table(_MOST_OFFERS, _MOST_NAMES),
        resources=plan._resource_table(_MOST_ROWS),
        binding=int(resources["binds"].sum()),
        dearest=next(resources.query("bid_price > 0").itertuples(), None),
        products=len(products),
        shown=_product_rows(shown, sold=True),
        left_out=[
            (reason, REASONS[reason], _product_rows(rows, sold=False))
            for reason, rows in by_reason.items()
            if len(rows)
        ],
    )


def _product_rows(products: pd.DataFrame, sold: bool) -> Table:
    width = 5 if sold else 3
    cells = [
        (str(name), amount(revenue), amount(net), percent(shown), amount(sales))[:width]
        for name, revenue, net, shown, sales, _ in products[:_MOST_ROWS].itertuples(index=False)
    ]
    header = ("product", "revenue", "net of resources", "shown to", "units sold")
    return Table(header[:width], "<>>>>"[:width], cells, len(products))


def study_table(study: pd.DataFrame) -> Table:
    cells = [
        (
            str(row["policy"]),
            f"{row['horizon']:,}",
            amount(row["revenue"]),
            "-" if pd.isna(row["ratio"]) else f"{row['ratio']:.1%}",
            "-"
            if pd.isna(row["ratio_low"])
            else f"{row['ratio_low']:.1%} to {row['ratio_high']:.1%}",
            amount(row["regret"]),
        )
        for _, row in study.iterrows()
    ]
    header = ("policy", "customers", "revenue", "of benchmark", "95% interval", "regret")
    return Table(header, "<>>>>>", cells)


def study_page(study: pd.DataFrame) -> str:
    longest = study[study["horizon"] == study["horizon"].max()]
    ranked = list(longest.sort_values("revenue", ascending=False).itertuples())
    return _page(
        "study.html", ranked=ranked, table=study_table(study), chart=_svg(study_figure(study))
    )
