"""Nests, audiences and features in model files and on the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest
from priced_logs import draw

import assortopt as ao

PRODUCTS = """product,revenue,kind,size,base,mobile
tee,20,top,1,1.0,2.0
polo,30,top,2,0.5,
cap,12,,3,0.8,0.1
"""
REVENUE = {"tee": 20, "polo": 30, "cap": 12}
WEB, APP = {"tee": 1.0, "polo": 0.5, "cap": 0.8}, {"tee": 2.0, "cap": 0.1}
SHARES = "arrivals = { app = 0.25, web = 0.75 }\n"
COLUMNS = 'weights = { app = "mobile", web = "base" }\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(settings, **tables):
        for name, text in ({"products": PRODUCTS} | tables).items():
            Path(f"{name}.csv").write_text(text)
        start = 'version = 1\nhorizon = 100\nproducts = "products.csv"\n'
        Path("model.toml").write_text(start + settings)
        return ao.load_model("model.toml")

    return load


@pytest.mark.parametrize("nests", ['"kind"', '{ tee = "top", polo = "top" }'])
@pytest.mark.parametrize("dissimilarity", ["0.5", "{ top = 0.5 }"])
def test_a_nested_logit(load, nests, dissimilarity):
    settings = f"nests = {nests}\ndissimilarity = {dissimilarity}\nno_purchase = 2\n"
    model = load(settings, products=PRODUCTS.replace("base", "weight"))
    tops = 1.5**0.5 / (2 + 0.8 + 1.5**0.5)
    assert model.choice.probabilities(REVENUE)["tee"] == pytest.approx(tops / 1.5)


@pytest.mark.parametrize(
    ("weights", "table"),
    [
        (COLUMNS, ""),
        ('weights = "w.csv"', "product,name,App,web\ntee,T,2,1\npolo,P,,0.5\ncap,C,0.1,0.8\n"),
        (
            'weights = "w.csv"',
            "audience,product,weight\napp,tee,2\napp,cap,0.1\nweb,tee,1\nweb,polo,.5\nweb,cap,.8\n",
        ),
    ],
)
def test_the_weights_of_audiences_in_every_form(load, weights, table):
    choice = load(SHARES + weights, w=table).choice
    assert {name: own.weights.to_dict() for name, own in choice.items()} == {"app": APP, "web": WEB}


def test_audiences_share_their_nests_and_differ_in_no_purchase(load):
    more = 'nests = "kind"\ndissimilarity = 0.5\nno_purchase = { app = 3, web = 1 }'
    app = load(SHARES + COLUMNS + more).choice["app"]
    assert app.probabilities(["tee"])["tee"] == pytest.approx(2**0.5 / (3 + 2**0.5))


@pytest.mark.parametrize(
    ("arrivals", "table"),
    [
        ("[{ app = 1 }, { app = 0.25, web = 0.75 }]", ""),
        ('"a.csv"', "app,web\n1,0\n0.25,0.75\n"),
        ('"a.csv"', "app;web;Remarks\n1;0;early\n0,25;0,75;late\n"),
        ('"a.csv"', "Week;app;web\n10;25%;75%\n9;100%;\n"),
        ('"a.csv"', "period,audience,share\nearly,app,1\nlate,app,0.25\nlate,web,0.75\n"),
        ('"a.csv"', "date,audience,share\n2031-02,app,0.25\n2031-02,web,0.75\n2031-01,app,1\n"),
    ],
)
def test_arrivals_by_period_in_every_form(load, arrivals, table):
    model = load(f"arrivals = {arrivals}\n", a=table)
    assert model.arrivals.to_dict("list") == {"app": [1, 0.25], "web": [0, 0.75]}
    assert model.choice is None


def test_features_are_columns_of_the_products(load):
    features = load('features = ["kind", "C(size)", "revenue", "mobile"]').features
    assert features.loc["tee"].tolist() == ["top", "1", 20, 2]
    assert list(features.select_dtypes("number")) == ["revenue", "mobile"]
    assert features.isna().sum().tolist() == [1, 0, 0, 1]


LONG = 'weights = "t.csv"\n'


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ("arivals = { app = 1 }", "", "no setting 'arivals'. Did you mean 'arrivals'"),
        (
            "arrivals = { app = 0.5, web = 0.4 }",
            "",
            "model.toml: the shares in arrivals sum to 0.9",
        ),
        ("arrivals = { app = 0, web = 1 }", "", "audience 'app' has no arrivals"),
        ("arrivals = 3", "", "arrivals must be"),
        ('arrivals = "t.csv"', "week,app,web\n1,1,0\n2,0.5,0.4\n", "t.csv: .* 0.9 in row '2'"),
        ('arrivals = "t.csv"', "Woche,app\n1,1\n", "Its audiences are 'Woche', 'app'"),
        ('arrivals = "t.csv"', "audience,share\napp,0.5\napp,0.5\n", "row 3.*listed twice"),
        ('arrivals = "t.csv"', "week,app,app\n1,0.5,0.5\n", "several columns for 'app'"),
        (COLUMNS, "", "weights needs segments or arrivals"),
        (SHARES + 'weights = { app = "mobile" }', "", "'web' has arrivals but no weights"),
        (SHARES + COLUMNS.replace("app", "apps"), "", "'apps' has weights but no arrivals. Did"),
        (SHARES + COLUMNS.replace("mobile", "mobil"), "", "no column 'mobil' for the weights"),
        (SHARES + LONG, "product,audience,weight\ntee,app,1\n", "'web' has arrivals but no weig"),
        (SHARES + LONG, "product,audience,weight\ntee,ap,1\n", "'ap' is not an audience. Did"),
        (SHARES + LONG, "product,app,web,tv\ntee,1,1,1\n", "'tv' has weights but no arrivals"),
        (SHARES + LONG + 'segments = "t.csv"', "", "segments and arrivals cannot be given"),
        ('audience = "channel"', "", "audience needs log"),
        ('nests = "kind"', "", "nests needs dissimilarity or log"),
        ("dissimilarity = 0.5", "", "dissimilarity needs nests"),
        ('nests = "kind"\ndissimilarity = 1', "", "nests needs a weight column"),
        ('nests = "kinds"\ndissimilarity = 1', "", "no column 'kinds' to name the nests"),
        ('nests = { te = "top" }\ndissimilarity = 1', "", "'te' is not a product. Did"),
        ('nests = "kind"\ndissimilarity = 1\nlog = "t.csv"', "", "log and dissimilarity cannot"),
        (SHARES + COLUMNS + 'nests = "kind"\ndissimilarity = { tops = 1 }', "", "'tops' is not a"),
        ('features = ["sise"]', "", "no column 'sise' for a feature.*Did you mean 'size'"),
        ('features = ["size:kind"]', "", "the feature 'size:kind' needs log"),
    ],
)
@pytest.mark.filterwarnings("ignore::assortopt.AssortoptWarning")
def test_bad_input_is_refused_by_name(load, settings, table, message):
    with pytest.raises(ao.InputError, match=message):
        load(settings, t=table)


@pytest.fixture
def fitted(load):
    """A table of products and a log on disk, and the fit that they should give."""
    parts = [draw(1500).assign(channel=1), draw(500, 1, price=(-0.2,)).assign(channel=2)]
    parts[1]["visit"] += 1500
    log = pd.concat(parts)[["visit", "product", "purchased", "price", "channel"]]
    log.to_csv("log.csv", index=False)
    table = pd.DataFrame({"price": [10, 12, 14, 16, 18], "kind": [*"xxyy", None]}, list("abcde"))
    products = table.to_csv(index_label="product")
    fits = ao.fit_nested_logit(
        log, "kind", True, products=table, features=["price"], audience="channel"
    )
    fits.save("fit.json")
    return products, fits.choice_for(table)


FIT = 'log = "log.csv"\nfeatures = ["price"]\nnests = "kind"\nsame_dissimilarity = true\n'


@pytest.mark.filterwarnings("ignore:.*is above 1")
@pytest.mark.parametrize("settings", [FIT + 'audience = "channel"\n', 'fit = "fit.json"\n'])
def test_nests_and_audiences_come_from_a_log_or_a_saved_fit(load, fitted, settings):
    products, expected = fitted
    model = load(settings, products=products)
    assert model.arrivals.to_dict("list") == {"1": [0.75], "2": [0.25]}
    chances = model.choice["2"].probabilities("abcde")
    assert chances == pytest.approx(expected[2].probabilities("abcde"))
    assert (
        load(settings + "arrivals = { 2 = 0.9, 1 = 0.1 }", products=products).arrivals["2"][0]
        == 0.9
    )
    with pytest.raises(ao.InputError, match="audience '2' has visits in the log but no arrivals"):
        load(settings + "arrivals = { 1 = 1 }", products=products)


@pytest.mark.filterwarnings("ignore:.*is above 1")
def test_the_features_of_a_fit_also_serve_the_policies(load, fitted):
    products = fitted[0].replace("\n", ",9\n").replace("kind,9", "kind,stock") + "gone,5,x,0\n"
    model = load(FIT, products=products)
    assert model.features["price"].tolist() == [10, 12, 14, 16, 18, 5]
    assert model.choice.weights["gone"] == 0
    with pytest.raises(ao.InputError, match="one model is fitted to all"):
        load(FIT + SHARES, products=products)


def test_the_commands_carry_audiences_and_nests(load, cli):
    load(SHARES + COLUMNS)
    assert "100 customers in 2 audiences" in cli("check", "model.toml")[1]
    Path("late.csv").write_text("audience,share\napp,0.5\nweb,0.5\n")
    plan = json.loads(cli("plan", "model.toml", "--arrivals", "late.csv", "--json")[1])
    assert plan["audiences"][0] == pytest.approx(
        {"audience": "app", "customers": 50, "revenue": 50 * 20 * 2 / 3}
    )
    flags = ("--column", "weight=base", "--nests", "kind", "--dissimilarity", 0.5, "--json")
    plan = json.loads(cli("plan", "products.csv", "--horizon", 1, *flags)[1])
    nested = ao.NestedLogit(WEB, {"tee": "top", "polo": "top"}, 0.5)
    assert plan["revenue"] == pytest.approx(ao.Model(REVENUE, nested).solve().revenue)
