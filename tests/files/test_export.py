import csv
import json
import os

import highspy
import openpyxl
import pytest
from reference import AWKWARD_NAMES, awkward_model, small_shop

import assortopt as ao
from assortopt.tables.layout import Layout
from assortopt.tables.read import read_table

TUPLES = ao.Model({("a", 1): 2, 7: 3}, ao.MixedMNL([{("a", 1): 1}, {7: 2}], [0.5, 0.4]))


@pytest.mark.parametrize("model", [small_shop(), awkward_model(), TUPLES])
def test_a_plan_comes_back_from_json_whole(model, tmp_path):
    plan = model.solve()
    plan.save(tmp_path / "plan.json")
    again = ao.load_plan(tmp_path / "plan.json")
    assert (again.offers, again.status, again.bound, str(again)) == (
        plan.offers,
        plan.status,
        plan.bound,
        str(plan),
    )
    assert again.sales.to_dict() == plan.sales.to_dict()
    assert again.to_json() == plan.to_json()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not an assortopt plan"),
        ({"model": {}}, "damaged: it lacks 'products'"),
        ({"offers": [{"products": ["hat"], "probability": 1}]}, "'hat' is not a product"),
        ({"offers": [{"products": ["cap"], "probability": 1}]}, "do not earn the revenue"),
    ],
)
def test_a_newer_or_damaged_plan_is_refused(change, message):
    with pytest.raises(ao.InputError, match=message):
        ao.Plan.from_json(json.dumps(json.loads(small_shop().solve().to_json()) | change))


def test_names_are_text_in_a_workbook(tmp_path):
    awkward_model().solve().save(tmp_path / "plan.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "plan.xlsx")["products"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (name, "s") for name in AWKWARD_NAMES
    ]


def test_no_csv_cell_is_a_formula_and_names_read_back_as_typed(tmp_path):
    awkward_model().solve().save(path := tmp_path / "plan.csv")
    rows = list(csv.reader(path.read_text("utf-8-sig").splitlines()))
    assert not any(cell.startswith("=") for row in rows for cell in row)
    assert set(read_table(path, Layout(("product",))).labels("product")[1]) == set(AWKWARD_NAMES)


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_no_name_can_break_the_masters_file(ending, tmp_path):
    plan = awkward_model().solve()
    plan.save(tmp_path / f"master.{ending}")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / f"master.{ending}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(plan.revenue)


@pytest.mark.parametrize("ending", ["json", "csv", "xlsx", "html", "lp"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(ending, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"plan.{ending}").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ao.StorageError, match="No space left"):
        small_shop().solve().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
