import html
import json
from pathlib import Path

import pandas as pd
import pytest

MODEL = ["p.csv", "--log", "log.csv", "--horizon", 20]
QUICKLY = ["--runs", 2, "--workers", 1]
LINES = [
    "Read p.csv: 'SKU' as product, 'Price' as revenue. Not read: 'Weight (kg)' (a mass), 'Colour'.",
    "Assumed: no stock column: stock is unlimited.",
    "Read log.csv: 'Session' as visit, 'product', 'Bought' as purchased.",
]


@pytest.fixture(autouse=True)
def _files(cli):
    Path("p.csv").write_text("SKU,Price,Colour,Weight (kg)\nmug,12,red,0.3\n")
    Path("log.csv").write_text("Session,product,Bought\n1,mug,1\n2,mug,0\n")


@pytest.mark.parametrize(
    "command", [["check", *MODEL], ["plan", *MODEL], ["simulate", *MODEL, *QUICKLY]]
)
def test_commands_say_what_they_read_in_words_and_in_json(cli, command):
    code, out, err = cli(*command)
    assert (code, out.splitlines()[-3:], err) == (0, LINES, "")
    document = json.loads(cli(*command, "--json")[1])
    assert (document[0] if command[0] == "simulate" else document)["read"][0] == {
        "source": "p.csv",
        "columns": {"product": "SKU", "revenue": "Price"},
        "guessed": ["product", "revenue"],
        "not_read": ["Colour", "Weight (kg)"],
        "assumed": ["no stock column: stock is unlimited"],
    }


def test_fit_says_what_it_read(cli):
    assert cli("fit", "log.csv")[1].splitlines()[-1] == LINES[2]
    assert (
        json.loads(cli("fit", "log.csv", "--json")[1])["read"][0]["columns"]["visit"] == "Session"
    )


@pytest.mark.parametrize("command", [["plan", *MODEL], ["simulate", *MODEL, *QUICKLY]])
def test_reports_and_workbooks_say_what_was_read(cli, command):
    cli(*command, "--report", "r.html", "--out", "r.xlsx")
    assert all(line in html.unescape(Path("r.html").read_text()) for line in LINES)
    assert pd.read_excel("r.xlsx", "notes")["notes"].tolist()[-3:] == LINES


def test_with_json_a_process_prints_nothing_else(python):
    script = "import sys; from assortopt.cli import main; main(sys.argv[1:])"
    flags = ["--json", "--out", "m.lp", "--out", "m.mps"]
    out, err = python(script, "plan", *MODEL, *flags, stderr=-1).communicate(timeout=60)
    assert (json.loads(out)["revenue"], err) == (pytest.approx(120), "")


def test_check_gives_its_problems_as_json_and_counts_them_all(cli):
    Path("p.csv").write_text("product,revenue\n" + "".join(f"{k},x\n" for k in range(100)))
    code, out, err = cli("check", "p.csv", "--horizon", 5, "--json")
    assert (code, err) == (2, "error: 100 problems found\n")
    assert "row 2" in json.loads(out)["problems"][0]


def test_check_lists_the_problems_of_the_products_and_of_the_log_together(cli):
    Path("p.csv").write_text("SKU,Price\njug,x\n")
    out = cli("check", *MODEL)[1]
    assert "'x' is not a finite number" in out
    assert "'mug' is not a product" in out


def test_flags_settle_columns(cli):
    Path("p.csv").write_text("SKU,Price,Cost,Stock Berlin\nmug,12,2,1\n")
    Path("log.csv").write_text("day,guest,product,purchased\n1,1,mug,1\n1,2,mug,0\n1,2,-,1\n")
    flags = ["--column", "visit=day", "--column", "visit=guest", "--no-purchase-label", "-"]
    _, out, err = cli("plan", *MODEL, *flags, "--column", "stock=", "--net-of-cost", "--json")
    assert (json.loads(out)["revenue"], err) == (pytest.approx(20 * 10 / 2), "")


def test_a_flag_for_one_of_a_models_tables_leaves_the_others_alone(cli):
    Path("p.csv").write_text("Artikel,price\nmug,12\n")
    Path("m.toml").write_text(
        'version = 1\nhorizon = 9\nproducts = "p.csv"\nlog = "log.csv"\n'
        'resources = [{resource = "clay", capacity = 1}]\nusage = [{product = "mug", clay = 1}]'
    )
    out = cli("plan", "m.toml", "--column", "product=Artikel", "--json")[1]
    assert json.loads(out)["revenue"] == pytest.approx(12)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["fit", "log.csv", "--column", "stock=Bought"], "no setting 'stock'"),
        (["fit", "log.csv", "--column", "logs.visit=Session"], "no setting 'logs.visit'"),
        (["plan", *MODEL, "--column", "product=Typo"], "from a column 'Typo'"),
        (["plan", *MODEL, "--column", "usage=Colour"], "none of the tables"),
        (["plan", *MODEL, "--column", "prodcts.revenue=Price"], "none of the tables"),
        (["plan", "p.csv", "--horizon", 5], "'Weight (kg)' is a mass"),
        (["plan", "p.csv", "--horizon", "2.000"], "write 2000"),
    ],
)
def test_a_flag_that_would_have_no_effect_or_a_wrong_one_is_refused(cli, command, message):
    code, _, err = cli(*command)
    assert code == 2
    assert message in err
