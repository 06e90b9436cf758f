"""A stored run is reused for its own question, and for no other."""

import shutil
import sys
from collections import deque
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import small_shop

import assortopt as ao
from assortopt.modeling.model import instance_of
from assortopt.simulation import study
from assortopt.simulation.keys import season_key

MODEL = small_shop(
    horizon=100, resources=ao.Resources(small_shop().resources.usage, {"cotton": 60})
)
WEIGHTS, NESTS = MODEL.choice.weights, {"tee": "top", "hoodie": "top"}
STORED = Path(__file__).parent.parent / "stored"


@dataclass
class Even(ao.ChoiceModel):
    buying: float

    def probabilities(self, shown):
        return {product: self.buying / len(shown) for product in shown}


def rewritten():
    @dataclass
    class Even(ao.ChoiceModel):
        buying: float

        def probabilities(self, shown):
            assert super().considered() is None
            return dict.fromkeys(shown, self.buying / 3)

    return Even


def features(*values, dtype=None):
    return MODEL.replace(features=pd.DataFrame({"size": values}, MODEL.products, dtype=dtype))


def audiences(arrivals, web=MODEL.choice):
    return MODEL.replace(choice={"app": MODEL.choice, "web": web}, arrivals=arrivals)


def variants():
    early = pd.DataFrame({"app": [1, 0], "web": [0, 1]})
    return [
        MODEL,
        features(1, 2, 3),
        features(1, 2, 4),
        features(1, 2, 3, dtype="category"),
        features("1", "2", "3"),
        audiences({"app": 0.5, "web": 0.5}),
        audiences({"app": 0.4, "web": 0.6}),
        audiences({"app": 0.5, "web": 0.5}, ao.MNL({"tee": 1})),
        audiences({"app": 0.5, "web": 0.5}, Even(0.5)),
        audiences(early),
        audiences(1 - early),
        MODEL.replace(choice=ao.NestedLogit(WEIGHTS, NESTS, 0.5)),
        MODEL.replace(choice=ao.NestedLogit(WEIGHTS, NESTS, 0.6)),
        MODEL.replace(choice=Even(0.5)),
        MODEL.replace(choice=Even(0.6)),
        MODEL.replace(choice=rewritten()(0.5)),
    ]


def key(model, policy):
    return season_key("revenue", instance_of(model), policy, 0, 1.0)


def test_every_part_of_a_model_is_in_its_key():
    keys = [key(model, ao.Thompson()) for model in variants()]
    assert len(set(keys)) == len(keys)
    assert keys == [key(model, ao.Thompson()) for model in variants()]


def test_every_setting_of_a_policy_is_in_its_key():
    policies = [
        *(ao.Thompson(), ao.Thompson(half_life=9), ao.Thompson(time_limit=9)),
        *(ao.UCB(3), ao.UCB(3, time_limit=9), ao.Fixed(["tee"]), ao.Fixed(["cap"])),
        *(ao.FollowPlan(Even(0.5)), ao.FollowPlan(rewritten()(0.5))),
    ]
    assert len({key(MODEL, policy) for policy in policies}) == len(policies)


class Slotted:
    __slots__ = ("number",)

    def __init__(self, number):
        self.number = number


class PartlySlotted(Slotted):
    pass


@pytest.mark.parametrize(
    "held",
    [
        lambda number: np.array(["tee", f"cap {number}"]),
        lambda number: np.array(f"size {number}"),
        lambda number: np.array([number], "datetime64[D]"),
        lambda number: partial(round, ndigits=number),
        lambda number: Even(number).probabilities,
        lambda number: [None, abs, round][number],
        lambda number: date(2020, 1, number),
        lambda number: deque([number]),
        Decimal,
        Fraction,
        Slotted,
        PartlySlotted,
    ],
)
def test_whatever_a_users_model_holds_is_in_its_key(held):
    first, again, other = (key(MODEL, ao.FollowPlan(Even(held(n)))) for n in (1, 1, 2))
    assert first == again != other


def test_a_study_of_any_model_resumes_without_running_again(tmp_path, monkeypatch):
    models, file = variants()[4::4], tmp_path / "runs.jsonl"

    def revenues():
        policies = [ao.Thompson(), ao.Fixed({"tee", "cap"})]
        each = (ao.compare(m, policies, [30], 1, workers=1, checkpoint=file) for m in models)
        return [one["revenue"].tolist() for one in each]

    models.append(variants()[-3])
    first = revenues()
    monkeypatch.delattr(study, "run_season")
    assert revenues() == first


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="keys hold Python 3.11's byte code")
def test_of_a_released_checkpoint_only_the_policies_that_changed_run_again(tmp_path, monkeypatch):
    same = [ao.ExploreThenCommit(), ao.UCB(3), ao.FollowPlan(MODEL.choice, replan=False)]
    changed = [ao.FollowPlan(MODEL.choice), ao.Thompson()]
    ran, real = [], study.run_season
    monkeypatch.setattr(study, "run_season", lambda *job: ran.append(job[1]) or real(*job))
    file = shutil.copy(STORED / "checkpoint-1-policies.jsonl", tmp_path)
    ao.compare(MODEL, same + changed, runs=1, workers=1, checkpoint=file)
    assert ran == changed
