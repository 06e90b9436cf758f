"""While one caller makes a plan, the others are served from the last."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import assortopt as ao
from assortopt.live import window

PRICES = {"tee": 20, "cap": 21, "pin": 22, "mug": 1}
MODEL = ao.Model(PRICES, resources=ao.Resources.stock({"pin": 500}), horizon=100)
POLICY = ao.FollowPlan(ao.MNL(dict.fromkeys(PRICES, 0.1)))


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "PATIENCE", 0)
    with ao.Shop.create(tmp_path / "shop.db", MODEL, POLICY) as shop:
        yield shop


@contextmanager
def held_in_planning(shop, audience=None):
    """A thread is in the midst of a plan until the block ends. Gives its future offer."""
    begun, go_on, decide = threading.Event(), threading.Event(), window.decide

    def slowly(policy, state):
        assert not begun.is_set()
        begun.set()
        assert go_on.wait(30)
        return decide(policy, state)

    with ThreadPoolExecutor(1) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr(window, "decide", slowly)
        offer = pool.submit(shop.offer, audience)
        assert begun.wait(30)
        try:
            yield offer
        finally:
            go_on.set()


def test_others_get_the_last_plan_less_what_has_run_out_or_is_not_allowed(shop, tmp_path):
    shop.offer()
    shop.extend(1)
    with ao.Shop.open(tmp_path / "shop.db") as other, held_in_planning(shop) as planner:
        assert shop.offer().products == {"tee", "cap", "pin"}
        other.record(other.offer(), {"pin": 500})
        assert shop.offer().products == other.offer().products == {"tee", "cap"}
        other.update(MODEL.replace(family=ao.Cardinality(2) & ao.Always(["mug"])))
        assert shop.offer().products == {"cap", "mug"}
        other.update(ao.Model({"mug": 50, "tee": 20}, horizon=100))
        assert shop.offer().products == {"tee"}
    assert planner.result().products == {"tee"}
    assert "mug" in shop.offer().products


def test_the_last_plan_follows_audiences_through_an_update(tmp_path):
    choice = {name: ao.MNL({name: 1}) for name in ("tee", "cap", "pin")}
    model = ao.Model(PRICES, horizon=100, arrivals={"tee": 0.5, "cap": 0.25, "pin": 0.25})
    with ao.Shop.create(tmp_path / "shop.db", model, ao.FollowPlan(choice)) as shop:
        shop.offer("tee")
        shop.update(model.replace(arrivals={"pin": 0.5, "cap": 0.5}))
        with held_in_planning(shop, "cap"):
            assert [shop.offer(name).products for name in ("pin", "cap")] == [{"pin"}, {"cap"}]


def test_only_the_first_plan_is_waited_for(shop):
    with ThreadPoolExecutor(1) as pool:
        with held_in_planning(shop) as planner:
            second = pool.submit(shop.offer)
            assert shop.status().customers == 0
        assert second.result().products == planner.result().products == {"tee", "cap", "pin"}


def test_a_plan_that_fails_changes_nothing_and_is_tried_again(shop, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(window, "decide", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            shop.offer()
    assert shop.offer() == ao.Offer(1, frozenset({"tee", "cap", "pin"}))


STUCK = """
import time, assortopt as ao
from assortopt.live import window
window.decide = lambda *_: print(flush=True) or time.sleep(100)
ao.Shop.open("shop.db").offer()
"""


def test_the_next_caller_takes_over_from_a_planner_that_is_killed(shop, python):
    shop.offer()
    shop.update(MODEL.replace(revenue={**PRICES, "mug": 900}))
    planner = python(STUCK)
    planner.stdout.readline()
    assert shop.offer().products == {"tee", "cap", "pin"}
    planner.kill()
    planner.wait()
    assert shop.offer().products == {"mug"}
