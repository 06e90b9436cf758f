"""Many segments that each consider a few products, in every form that holds a model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import assortopt as ao

NAMES = [f"p{i}" for i in range(25)]
# Segment g considers products 2g and 2g + 1. Nobody considers the last.
WEIGHTS = {f"s{g}": {NAMES[2 * g]: 1.0, NAMES[2 * g + 1]: 2.0} for g in range(12)}
SHARES = dict.fromkeys(WEIGHTS, 1 / 12)
#: A segment is best shown both, for (9 + 2 x 6) / 4; the stock of p0 allows that for half of one.
BEST = 100 * (11.5 * 21 / 4 + 0.5 * 4)


def model():
    choice = ao.MixedMNL({**WEIGHTS, "s0": {**WEIGHTS["s0"], "p24": 0}}, SHARES)
    revenue = dict(zip(NAMES, [9, 6] * 12 + [1], strict=True))
    return ao.Model(revenue, choice, None, ao.Resources.stock({"p0": 12.5}), 1200)


def test_every_form_of_the_weights_gives_the_same_plan():
    full = model().choice.weights[NAMES]
    for weights in (full, full.stack()):
        plan = model().replace(choice=ao.MixedMNL(weights, SHARES)).solve()
        assert plan.revenue == pytest.approx(BEST)
    choice = ao.MixedMNL(sparse.coo_array(full.to_numpy()), np.full(12, 1 / 12))
    by_position = ao.Model([9, 6] * 12 + [1], choice, None, ao.Resources.stock({0: 12.5}), 1200)
    assert by_position.solve().revenue == pytest.approx(BEST)


def test_a_bad_sparse_weight_is_named():
    weights = pd.Series({("young", "tee"): 1.0, ("old", "cap"): -2.0})
    with pytest.raises(ao.InputError, match="weights of segment 'old' for 'cap' is -2"):
        ao.MixedMNL(weights, {"young": 0.5, "old": 0.5})


def test_a_plan_is_saved_with_only_the_weights_that_exist():
    plan = model().solve()
    document = json.loads(plan.to_json())
    assert (document["version"], len(document["model"]["choice"]["weights"]["weight"])) == (2, 24)
    assert ao.Plan.from_json(plan.to_json()).offers == plan.offers


def test_a_plan_of_version_2_opens():
    plan = ao.load_plan(Path(__file__).parent.parent / "stored" / "plan-2.json")
    assert (plan.revenue, plan.sales["p0"]) == pytest.approx((BEST, 12.5))


def test_a_model_file_and_its_reports(tmp_path):
    rows = [(s, p, w) for s, weights in WEIGHTS.items() for p, w in weights.items()]
    stock = pd.Series([12.5] + ["unlimited"] * 24, NAMES, name="stock")
    tables = {
        "products": pd.concat([model().revenue, stock], axis=1).reset_index(names="product"),
        "segments": pd.DataFrame(SHARES.items(), columns=["segment", "share"]),
        "weights": pd.DataFrame(rows, columns=["segment", "product", "weight"]),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    settings = "".join(f'{name} = "{name}.csv"\n' for name in tables)
    (tmp_path / "model.toml").write_text(f"version = 1\nhorizon = 1200\n{settings}")
    plan = ao.load_model(tmp_path / "model.toml").solve()
    assert plan.revenue == pytest.approx(BEST)
    plan.save(tmp_path / "plan.xlsx")
    products = pd.read_excel(tmp_path / "plan.xlsx", "products").set_index("product")
    assert products.loc["p24", "left_out_because"] == "nobody chooses it"


def test_a_shop_follows_sparse_weights_after_reopening(tmp_path):
    ao.Shop.create(tmp_path / "shop.db", model(), ao.FollowPlan(model().choice), seed=0).close()
    with ao.Shop.open(tmp_path / "shop.db") as shop:
        assert set(shop.offer().products) >= set(NAMES[1:24])
