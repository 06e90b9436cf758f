"""A plan as JSON, and back."""

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from assortopt import checks
from assortopt.errors import InputError, quote
from assortopt.files.plain import by_name, labels_from, model_from, plain_labels, plain_model
from assortopt.modeling.labels import labelled, positions
from assortopt.modeling.model import instance_of
from assortopt.planning.mix import Mix
from assortopt.planning.plan import Plan, Solved

#: The newest version. A plan is written in the oldest that holds it: 2 adds sparse weights.
FORMAT, VERSION = "assortopt-plan", 2


def plan_to_json(plan: Plan) -> str:
    frame = plan.to_frame()
    document = {
        "format": FORMAT,
        "version": 2 if plan._instance.demand.is_sparse else 1,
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
    try:
        return plan_from_json(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def plan_from_json(text: str | bytes, source: str) -> Plan:
    try:
        document = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source} is not an assortopt plan")
    if document.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{source} has format version {quote(document.get('version'))}, and this assortopt "
            f"reads versions 1 to {VERSION}. Upgrade assortopt"
        )
    try:
        return _plan(document)
    except KeyError as error:
        raise InputError(f"{source} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{source} is damaged: {error}") from None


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
