"""What never changes in a shop: its model, policy and seed, as compressed JSON."""

import json
import zlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt.errors import InputError
from assortopt.files.plain import (
    labels_from,
    model_from,
    plain_labels,
    plain_model,
)
from assortopt.files.plain_choice import choice_from, plain_choice
from assortopt.learning.fit import Fit
from assortopt.modeling.family import Compiled, Family
from assortopt.modeling.lifted import Lifted
from assortopt.modeling.model import Model, instance_of
from assortopt.modeling.rows import Rows
from assortopt.modeling.rules import Kept, Rule, Rules
from assortopt.policies.explore_then_commit import ExploreThenCommit
from assortopt.policies.follow_plan import FollowPlan
from assortopt.policies.policy import Policy
from assortopt.policies.thompson import Thompson
from assortopt.policies.ucb import UCB

_POLICIES: dict[str, Any] = {
    "explore-then-commit": ExploreThenCommit,
    "follow-plan": FollowPlan,
    "thompson": Thompson,
    "ucb": UCB,
}


@dataclass(frozen=True, eq=False)
class Setup:
    #: Without a choice model.
    model: Model
    policy: Policy
    seed: int
    expire_after: float

    @property
    def version(self) -> int:
        """Format 2 adds a rule's own variables, `Always` and sparse weights."""
        known = self.policy.choice if isinstance(self.policy, FollowPlan) else None
        instance = instance_of(self.model.replace(choice=known))
        sparse_weights = getattr(instance.choice, "is_sparse", False)
        rules = instance.rules
        return 2 if rules.lifted is not None or len(rules.always) or sparse_weights else 1

    def pack(self) -> bytes:
        instance = instance_of(self.model)
        document = {
            "model": plain_model(instance),
            "family": _plain_rules(instance.rules),
            "policy": _plain_policy(self.policy, self.model),
            "seed": self.seed,
            "expire_after": self.expire_after,
        }
        return zlib.compress(json.dumps(document, default=float).encode())

    @classmethod
    def unpack(cls, content: bytes, family: Family | None) -> "Setup":
        document = json.loads(zlib.decompress(content))
        stored = document["family"]
        if family is None and stored["predicates"]:
            raise InputError(
                "this shop's family has a Predicate, which a file cannot hold. "
                "Pass the same family again: Shop.open(path, family=...)"
            )
        model = model_from(
            document["model"], _family_from(stored, len(document["model"]["products"]))
        )
        if family is not None:
            model = _with_code(model, family, stored)
        return cls(
            model,
            _policy_from(document["policy"], model),
            document["seed"],
            document["expire_after"],
        )


def _plain_rules(rules: Rules) -> dict[str, Any]:
    plain = _plain_rows(rules.serving(np.zeros(len(rules.products), dtype=bool)).rows) | {
        "listed": None if rules.listed is None else sorted(map(list, rules.listed)),
        "predicates": len(rules.predicates),
    }
    if len(rules.always):
        plain["always"] = rules.always.tolist()
    if (lifted := rules.lifted) is not None:
        plain["lifted"] = {
            "rows": _plain_rows(lifted.rows),
            "lower": lifted.lower.tolist(),
            "upper": lifted.upper.tolist(),
            "integer": lifted.integer.tolist(),
        }
    return plain


def _family_from(plain: dict[str, Any], products: int) -> Family:
    rules: list[Rule] = [_rows_from(plain, products)]
    if plain["listed"] is not None:
        rules.append(frozenset(map(tuple, plain["listed"])))
    if "always" in plain:
        rules.append(Kept(np.array(plain["always"], np.int64)))
    if (own := plain.get("lifted")) is not None:
        rows = _rows_from(own["rows"], products + len(own["lower"]))
        lower, upper = np.array([own["lower"], own["upper"]], float)
        rules.append(Lifted(rows, lower, upper, np.array(own["integer"], bool)))
    return Compiled(rules)


def _plain_rows(rows: Rows) -> dict[str, Any]:
    return {
        "starts": rows.matrix.indptr.tolist(),
        "products": rows.matrix.indices.tolist(),
        "coefficients": rows.matrix.data.tolist(),
        "lower": rows.lower.tolist(),
        "upper": rows.upper.tolist(),
    }


def _rows_from(plain: dict[str, Any], columns: int) -> Rows:
    parts = (
        np.array(plain["coefficients"], float),
        np.array(plain["products"], np.int64),
        plain["starts"],
    )
    matrix = sparse.csr_array(parts, shape=(len(plain["lower"]), columns))
    return Rows(matrix, np.array(plain["lower"], float), np.array(plain["upper"], float))


def _with_code(model: Model, family: Family, stored: dict[str, Any]) -> Model:
    """The stored rules, and the predicates of `family`: all of the family, or just those."""
    given = instance_of(model.replace(family=family)).rules
    plain = _plain_rules(given)
    only_code = not len(given.rows) and given.listed is None and given.lifted is None
    if plain["predicates"] != stored["predicates"] or not (only_code or plain == stored):
        raise InputError("family is not the one that this shop was created with")
    return model.replace(family=family & model.family if only_code else family)


def _plain_policy(policy: Any, model: Model) -> dict[str, Any]:
    names = [name for name, kind in _POLICIES.items() if type(policy) is kind]
    if not names:
        raise InputError(
            f"a Shop can store the built-in policies only, not {type(policy).__name__}"
        )
    settings = {field.name: getattr(policy, field.name) for field in fields(policy)}
    if "choice" in settings:
        settings["choice"] = plain_choice(instance_of(model.replace(choice=policy.choice)).demand)
    if (fit := settings.get("prior")) is not None:
        settings["prior"] = {
            "products": plain_labels(fit.weights.index),
            "weights": fit.weights.tolist(),
            "standard_errors": fit.standard_errors.tolist(),
            "log_likelihood": fit.log_likelihood,
            "visits": fit.visits,
        }
    return {"name": names[0], "settings": settings}


def _policy_from(plain: dict[str, Any], model: Model) -> Policy:
    settings = plain["settings"]
    if "choice" in settings:
        settings["choice"] = choice_from(settings["choice"], model.products)
    if (fit := settings.get("prior")) is not None:
        products = labels_from(fit["products"])
        series = (pd.Series(fit[name], products) for name in ("weights", "standard_errors"))
        settings["prior"] = Fit(*series, fit["log_likelihood"], fit["visits"])  # type: ignore[call-arg,arg-type]
    return _POLICIES[plain["name"]](**settings)  # type: ignore[no-any-return]
