"""Save a plan or a study in the format that the file's ending names."""

import os

import pandas as pd

from assortopt.files.atomic import check_target, writing
from assortopt.files.spreadsheet import save_tables
from assortopt.planning.plan import Plan
from assortopt.reports.explain import product_table, resource_table
from assortopt.reports.page import plan_page, study_page

PLAN_ENDINGS = (".json", ".csv", ".xlsx", ".html", ".lp", ".mps")
STUDY_ENDINGS = (".csv", ".xlsx", ".html")


def save_text(text: str, path: str | os.PathLike[str]) -> None:
    with writing(path) as draft:
        draft.write_text(text, "utf-8", errors="backslashreplace")


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    match check_target(path, PLAN_ENDINGS):
        case ".json":
            save_text(plan.to_json() + "\n", path)
        case ".html":
            save_text(plan_page(plan), path)
        case ".csv":
            save_tables({"offers": _offer_rows(plan)}, path)
        case ".xlsx":
            facts = ("status", "revenue", "bound", "gap", "horizon", "solver", "oracle")
            tables = {
                "offers": _offer_rows(plan),
                "products": product_table(plan),
                "resources": resource_table(plan),
                "summary": pd.DataFrame({name: [getattr(plan, name)] for name in facts}),
            }
            save_tables(tables, path)
        case ending:
            with writing(path) as draft:
                options = {"symbolic_solver_labels": True}
                plan.to_pyomo().write(str(draft), format=ending[1:], io_options=options)


def save_study(study: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    if check_target(path, STUDY_ENDINGS) == ".html":
        save_text(study_page(study), path)
    else:
        save_tables({"study": pd.DataFrame(study)}, path)


def _offer_rows(plan: Plan) -> pd.DataFrame:
    """A row for each product of each offer; the empty offer has one row, with no product."""
    frame = plan.to_frame().rename(columns={"products": "product"}).drop(columns="revenue")
    frame.insert(0, "offer", range(1, len(frame) + 1))
    return frame.explode("product")[["offer", "probability", "customers", "product"]]
