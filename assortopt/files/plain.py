"""Models as plain data that JSON can hold. Plans and shops store them in this form."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt.arrays import Label, line_of
from assortopt.errors import InputError, quote
from assortopt.modeling.audiences import Tastes
from assortopt.modeling.choice.demand import Demand
from assortopt.modeling.choice.logits import Logits
from assortopt.modeling.choice.mixed_mnl import MixedMNL, long_weights
from assortopt.modeling.family import Family
from assortopt.modeling.instance import Instance
from assortopt.modeling.labels import Labels, as_labels
from assortopt.modeling.model import Model
from assortopt.modeling.resources import Resources, long_usage


def plain_label(label: Label) -> Any:
    """A tuple becomes a list, which no label can be."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return [plain_label(part) for part in label]
    if not isinstance(label, str | int | float):
        raise InputError(
            f"the label {quote(label)} is a {type(label).__name__}; "
            "only text, numbers and tuples of them can be stored"
        )
    return label


def plain_labels(labels: Iterable[Label]) -> list[Any]:
    return [plain_label(label) for label in labels]


def labels_from(plain: list[Any]) -> Labels:
    return as_labels(map(_label_from, plain))


def _label_from(plain: Any) -> Any:
    return tuple(map(_label_from, plain)) if isinstance(plain, list) else plain


def by_name(series: "pd.Series[Any]") -> dict[str, Any]:
    """A JSON object, whose keys have to be text."""
    named = dict(zip(map(str, series.index), series.tolist(), strict=True))
    if len(named) < len(series):
        raise InputError(
            "two labels, such as 1 and '1', read the same as text and cannot be stored"
        )
    return named


def plain_demand(demand: Demand | Tastes) -> dict[str, Any]:
    """Sparse weights are written entry by entry, which takes format 2 of a plan or a shop."""
    if not isinstance(demand, Logits):
        raise InputError("only MNL and mixed MNL without audiences can be stored")
    weights = _plain_entries(demand) if demand.is_sparse else demand.weights.tolist()
    return {"weights": weights, "shares": demand.shares.tolist()}


def _plain_entries(demand: Logits) -> dict[str, Any]:
    table = demand.by_product
    return {
        "segment": table.indices.tolist(),
        "product": line_of(table).tolist(),
        "weight": table.data.tolist(),
    }


def choice_from(plain: dict[str, Any], products: Labels) -> MixedMNL:
    weights, shares = plain["weights"], plain["shares"]
    if not isinstance(weights, dict):
        return MixedMNL(pd.DataFrame(np.array(weights, float), columns=products), shares)
    where = (np.array(weights["segment"], np.int64), np.array(weights["product"], np.int64))
    table = sparse.csr_array(
        (np.array(weights["weight"], float), where), (len(shares), len(products))
    )
    return MixedMNL(long_weights(pd.RangeIndex(len(shares)), products, table), shares)


def plain_model(instance: Instance) -> dict[str, Any]:
    """All but the family."""
    usage = instance.usage
    return {
        "products": plain_labels(instance.products),
        "revenue": instance.revenue.tolist(),
        "choice": None if instance.choice is None else plain_demand(instance.choice),
        "resources": plain_labels(instance.resources),
        "capacity": instance.capacity.tolist(),
        "usage": {
            "product": line_of(usage).tolist(),
            "resource": usage.indices.tolist(),
            "amount": usage.data.tolist(),
        },
        "horizon": instance.horizon,
    }


def model_from(plain: dict[str, Any], family: Family | None = None) -> Model:
    products, resources, usage = (
        labels_from(plain["products"]),
        labels_from(plain["resources"]),
        plain["usage"],
    )
    where = (np.array(usage["product"], np.int64), np.array(usage["resource"], np.int64))
    matrix = sparse.csr_array(
        (np.array(usage["amount"], float), where), (len(products), len(resources))
    )
    return Model(
        pd.Series(plain["revenue"], products),
        None if plain["choice"] is None else choice_from(plain["choice"], products),
        family,
        Resources(
            long_usage(products, resources, matrix), pd.Series(plain["capacity"], resources, float)
        ),
        plain["horizon"],
    )
