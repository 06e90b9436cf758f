"""Plans with audiences, a nested logit or a user's own model, in every format."""

import json
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pytest

import assortopt as ao
from assortopt.reports.explain import product_table

REVENUE = {"tee": 20, "polo": 30, "cap": 12, "poster": 0}


class FirstOnShow(ao.ChoiceModel):
    """Half of the customers take the first product of a list that is on show."""

    substitutes = True

    def __init__(self, ranking):
        self.ranking, self.calls = list(ranking), 0

    def considered(self):
        return self.ranking

    def probabilities(self, shown):
        self.calls += 1
        return {next(label for label in self.ranking if label in shown): 0.5}


def nested():
    weights = {"tee": 2.0, "polo": 2.0, "cap": 1.0, "poster": 0.0}
    return ao.NestedLogit(weights, {"tee": "tops", "polo": "tops"}, 0.5)


def with_audiences():
    """The web is shown the polo until its 100 units are gone, and then the tee. The app gets the
    tee, and the shop the cap. A rule adds the poster, which nobody buys."""
    choice = {
        "web": FirstOnShow(["polo", "tee"]),
        "app": ao.NestedLogit({"tee": 4.0, "cap": 0.01}, {"tee": "all", "cap": "all"}, 0.5),
        ("shop", 1): ao.MNL({"cap": 1.0}),
        "bots": ao.MNL({"tee": 0}),
    }
    arrivals = dict(zip(choice, [0.4, 0.3, 0.2, 0.1], strict=True))
    stock = ao.Resources.stock({"polo": 100})
    return ao.Model(REVENUE, choice, ao.Always(["poster"]), stock, 1000, arrivals)


BROUGHT = {"web": 100 * 30 + 100 * 20, "app": 200 * 20, ("shop", 1): 100 * 12, "bots": 0}
MODELS = {
    "audiences": with_audiences,
    "nested": lambda: ao.Model(REVENUE, nested(), None, ao.Resources.stock({"polo": 100}), 1000),
    "own": lambda: ao.Model(
        REVENUE, FirstOnShow(["polo", "tee", "cap"]), None, ao.Resources.stock({"polo": 100}), 1000
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def plan(request):
    return MODELS[request.param]().solve()


def test_a_loaded_plan_has_the_same_offers_sales_and_report(plan, tmp_path):
    again = ao.Plan.from_json(ao.Plan.from_json(plan.to_json()).to_json())
    assert json.loads(plan.to_json())["version"] == 3
    pd.testing.assert_frame_equal(again.to_frame(), plan.to_frame())
    pd.testing.assert_frame_equal(product_table(again), product_table(plan))
    assert again.usage["polo"] == pytest.approx(100)
    again.save(tmp_path / "plan.html")
    assert len(again.plot().axes) == 3 + bool(plan.audiences)


def test_the_workbook_adds_up_to_the_revenue(plan, tmp_path):
    plan.save(tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", None)
    for name in ("products", "offers", *["audiences"] * bool(plan.audiences)):
        assert sheets[name]["total_revenue"].sum() == pytest.approx(plan.revenue)
    assert sheets["revenue by offer"]["revenue"].sum() == pytest.approx(plan.revenue)


@pytest.mark.parametrize(("ending", "sign"), [("lp", 1), ("mps", -1)])
def test_the_written_program_has_the_same_optimum(plan, tmp_path, ending, sign):
    plan.save(tmp_path / f"plan.{ending}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"plan.{ending}"))
    highs.run()
    assert sign * highs.getObjectiveValue() == pytest.approx(plan.revenue)


def test_the_csv_and_the_report_say_whose_each_offer_is(tmp_path):
    plan = with_audiences().solve()
    plan.save(tmp_path / "plan.csv")
    rows = pd.read_csv(tmp_path / "plan.csv").set_index(["audience", "product"])
    assert rows.loc[("web", "polo"), "customers"].sum() == pytest.approx(200)
    assert rows.loc["app", "offer"].to_dict() == {"tee": 1, "poster": 1}
    plan.save(tmp_path / "plan.html")
    audiences = (tmp_path / "plan.html").read_text().split("<h2>")[1]
    assert audiences.index("5,000.00") < audiences.index("<td>app") < audiences.index("4,000.00")


def test_a_plan_of_version_3_opens():
    plan = ao.load_plan(Path(__file__).parent.parent / "stored" / "plan-3.json")
    assert {name: own.revenue for name, own in plan.audiences.items()} == pytest.approx(BROUGHT)
    assert plan.audiences["app"].offers == pytest.approx({frozenset({"tee", "poster"}): 1})


def test_damage_to_one_audience_is_named():
    document = json.loads(with_audiences().solve().to_json())
    document["offers"] = [offer for offer in document["offers"] if offer["audience"] != "app"]
    with pytest.raises(ao.InputError, match="damaged: its probabilities for 'app' sum to 0"):
        ao.Plan.from_json(json.dumps(document))


def test_files_and_reports_ask_a_users_model_nothing_new(tmp_path):
    choice = FirstOnShow(range(10))
    plan = ao.Model(np.arange(10.0, 0, -1), choice, ao.Cardinality(1)).solve()
    before = choice.calls
    for ending in ("json", "csv", "html"):
        plan.save(tmp_path / f"plan.{ending}")
    assert choice.calls == before
    reasons = set(product_table(plan)["left_out_because"])
    assert reasons == {"", "no better plan has been found with it"}


def test_a_product_is_explained_by_the_audience_that_wants_it():
    choice = {"few": ao.MNL({"polo": 9, "cap": 1}), "many": ao.MNL({"polo": 1, "tee": 1})}
    arrivals = {"few": 0.1, "many": 0.9}
    plan = ao.Model(REVENUE, choice, ao.Cardinality(1), arrivals=arrivals).solve()
    assert product_table(plan)["left_out_because"].tolist() == [
        "no room under the rules",
        "",
        "draws customers from better products",
        "nobody chooses it",
    ]


def test_features_do_not_raise_the_version():
    model = ao.Model([1], ao.MNL([1]), features=pd.DataFrame({"size": [3]}))
    assert json.loads(model.solve().to_json())["version"] == 1
