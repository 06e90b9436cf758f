"""A study as a table and as a page."""

from collections.abc import Sequence

import pandas as pd

from assortopt.reports.charts import study_figure
from assortopt.reports.page import page, svg
from assortopt.text import Table, amount


def policy_lines(study: pd.DataFrame) -> dict[str, str]:
    """What each policy does, in a line."""
    return getattr(study, "_policies", {})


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


def study_page(study: pd.DataFrame, read: Sequence[str] = ()) -> str:
    longest = study[study["horizon"] == study["horizon"].max()]
    return page(
        "study.html",
        ranked=list(longest.sort_values("revenue", ascending=False).itertuples()),
        table=study_table(study),
        chart=svg(study_figure(study)),
        policies=policy_lines(study),
        read=read,
    )
