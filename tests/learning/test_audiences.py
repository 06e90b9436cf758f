"""A log with an audience column gives a fit for each audience."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from priced_logs import draw

import assortopt as ao

FITS = {
    "mnl": ao.fit_mnl,
    "mixed": lambda log, **more: ao.fit_mixed_mnl(log, 2, "who", starts=2, **more),
    "nested": lambda log, **more: ao.fit_nested_logit(log, {"a": 1, "b": 1}, **more),
}


@pytest.fixture(scope="module")
def log():
    """The app is never shown 'e', and minds the price more. The rows of the two are mixed."""
    web, app = draw(900, repeats=3), draw(600, 1, price=(-0.2,), repeats=3)
    app = app[~app["visit"].isin(app.loc[app["product"] == "e", "visit"])]
    both = [web.assign(channel="web"), app.assign(channel="app", visit=app["visit"] + 900)]
    return pd.concat(both, ignore_index=True).sort_values("product", kind="stable")


@pytest.mark.filterwarnings("ignore::assortopt.AssortoptWarning")
@pytest.mark.parametrize("kind", FITS)
def test_each_audience_has_the_fit_of_its_own_visits(log, kind, tmp_path):
    FITS[kind](log, features=["price"], audience="channel").save(tmp_path / "fit.json")
    fits = ao.load_fit(tmp_path / "fit.json")
    alone = {name: FITS[kind](part, features=["price"]) for name, part in log.groupby("channel")}
    for name, fit in alone.items():
        np.testing.assert_allclose(fits.audiences[name].weights, fit.weights, 1e-6)
        rows = log["channel"] == name
        np.testing.assert_allclose(fits.predict(log)[rows], fit.predict(log[rows]), 1e-6)
    assert fits.score(log) == pytest.approx(sum(fit.log_likelihood for fit in alone.values()))
    visits = log.groupby("channel")["visit"].nunique()
    assert fits.arrivals.to_dict() == pytest.approx((visits / visits.sum()).to_dict())
    model = ao.Model(dict.fromkeys("abcde", 1), fits.choice, arrivals=fits.arrivals)
    assert model.solve().audiences["app"].sales["e"] == 0


def test_other_prices_and_new_products_reach_every_audience(log):
    fits = ao.fit_mnl(log, products=list("abcdef"), ridge=1, audience="channel")
    assert list(fits.choice["app"].weights.index) == list("abcdf")
    fits = ao.fit_mnl(log, features=["price"], audience="channel")
    ladder = ao.PriceLadder(fits, {"a": [8, 20], "e": [10]})
    plan = ladder.model().solve()
    assert list(plan.audiences["app"].offers) == [frozenset({("a", 8)})]
    assert fits.coefficients.loc[("app", "price"), "estimate"] == pytest.approx(-0.2, abs=0.06)


def test_every_audience_that_is_too_small_is_named(log):
    def visit(number, name, purchased):
        row = {"visit": number, "product": ["a", "b"], "purchased": purchased, "channel": name}
        return pd.DataFrame(row)

    small = [visit(-1, "kiosk", [1, 0]), visit(-2, "phone", [0, 0])]
    with pytest.raises(ao.InputError) as caught:
        ao.fit_mnl(pd.concat([log, *small])[small[0].columns], audience="channel")
    assert [problem[:50] for problem in caught.value.problems] == [
        "the log, audience 'kiosk': all of its 1 visits bou",
        "the log, audience 'phone': none of its 1 visits bo",
    ]
    size = np.where(log["channel"] == "app", 1, log["price"])
    with pytest.raises(ao.InputError, match=r"audience 'app': the feature 'size' never varies"):
        ao.fit_mnl(log.assign(size=size), features=["size"], audience="channel")


def test_an_audience_may_be_a_tuple(log):
    routes = [(channel, 1) for channel in log["channel"]]
    fits = ao.fit_mnl(log.assign(channel=routes), features=["price"], audience="channel")
    assert set(fits.coefficients.index) == {(("app", 1), "price"), (("web", 1), "price")}


def test_a_note_names_its_audience(log):
    unsold = (log["channel"] == "app") & (log["product"] == "c")
    with pytest.warns(ao.AssortoptWarning, match="audience 'app': 'c': never bought"):
        ao.fit_mnl(log.assign(purchased=log["purchased"] * ~unsold), audience="channel")


@pytest.mark.parametrize(
    ("column", "message"),
    [("tier", "no column 'tier' to name the audience"), ("display", "is not the audience in")],
)
def test_a_bad_audience_column_is_refused(log, column, message):
    with pytest.raises(ao.InputError, match=message):
        ao.fit_mnl(log, audience=column)


def test_an_unknown_audience_is_not_scored(log):
    with pytest.raises(ao.InputError, match=r"no audience 'apps'. Did you mean 'app'"):
        ao.fit_mnl(log, audience="channel").score(log.replace({"channel": {"app": "apps"}}))


def test_a_column_called_audience_is_not_passed_over_in_silence(log):
    log = log.rename(columns={"channel": "Audience"})
    with pytest.warns(ao.AssortoptWarning, match="give audience='Audience'"):
        ao.fit_mnl(log)
    with warnings.catch_warnings(action="error"):
        assert isinstance(ao.fit_mnl(log, audience=""), ao.Fit)


def test_the_command_fits_each_audience_and_compares_with_one_for_all(log, cli):
    log.to_csv("log.csv", index=False)
    flags = ("fit", "log.csv", "--audience", "channel", "--features", "price", "--holdout", "0.3")
    printed = cli(*flags)[1]
    assert "Audience 'app': MNL fit" in printed
    assert "Best on the held-out visits: MNL with features, by audience." in printed
    document = json.loads(cli(*flags, "--json")[1])
    assert set(document["audiences"]["app"]["weights"]) == set("abcd")
