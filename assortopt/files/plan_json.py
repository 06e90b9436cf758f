"""A plan as JSON, and back."""

import json
import os
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from assortopt import checks
from assortopt.errors import InputError
from assortopt.files.plain import by_name, labels_from, model_from, plain_labels, plain_model
from assortopt.files.stored_json import JsonFormat
from assortopt.modeling.labels import labelled, positions
from assortopt.modeling.model import instance_of
from assortopt.planning.mix import Mix
from assortopt.planning.plan import Plan, Solved


def plan_to_json(plan: Plan) -> str:
    frame = plan.to_frame()
    document = {
        "format": _FORMAT.name,
        "version": 2 if getattr(plan._instance.choice, "is_sparse", False) else 1,
        **asdict(plan._solved),
        "gap": plan.gap,
        "offers": [
            {"products": plain_labels(products), "probability": probability}
            for products, probability in zip(frame["products"], frame["probability"], strict=True)
        ],
        "bid_prices": by_name(plan.bid_prices),
        "usage": by_name(plan.usage),
        "sales": by_name(plan.sales),
        "model": plain_model(plan._instance),
    }
    return json.dumps(document, allow_nan=False)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` or `assortopt plan --json` wrote as JSON."""
    return _FORMAT.load(path)


def plan_from_json(text: str | bytes, source: str) -> Plan:
    return _FORMAT.parse(text, source)


def _plan(document: dict[str, Any]) -> Plan:
    instance = instance_of(model_from(document["model"]))
    facts = {field.name: document[field.name] for field in fields(Solved)}
    facts["notes"] = tuple(facts["notes"])
    solved = Solved(**facts)
    checks.number(solved.bound, "bound", at_least=checks.number(solved.revenue, "revenue"))
    offers = [offer for offer in document["offers"] if offer["products"]]
    total = labelled(
        [offer["probability"] for offer in document["offers"]], "probability"
    ).values.sum()
    if abs(total - 1) > 1e-9:
        raise InputError(f"its probabilities sum to {total:g}")
    mix = Mix(
        [
            np.unique(positions(labels_from(o["products"]), instance.products, "offers"))
            for o in offers
        ],
        np.array([offer["probability"] for offer in offers], dtype=float),
        solved.revenue / instance.horizon,
    )
    prices = labelled(
        [document["bid_prices"][str(name)] for name in instance.resources], "bid_prices"
    )
    plan = Plan(instance, mix, prices.values, solved)
    earnings = plan.sales.to_numpy() * instance.revenue
    if abs(earnings.sum() - solved.revenue) > 1e-6 * np.abs(earnings).sum():
        raise InputError("its offers do not earn the revenue that it states")
    return plan


#: A plan is written in the oldest version that holds it: 2 adds sparse weights.
_FORMAT = JsonFormat("plan", 2, _plan)
