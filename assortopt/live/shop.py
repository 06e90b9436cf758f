"""`Shop`: sell for real, from many threads and processes, across restarts."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from assortopt import checks
from assortopt.arrays import Label, Sets
from assortopt.errors import InputError, quote
from assortopt.files.atomic import check_target
from assortopt.files.spreadsheet import save_tables
from assortopt.live import database
from assortopt.live.ledger import Ledger
from assortopt.live.setup import Setup
from assortopt.live.snapshot import pack_state
from assortopt.modeling.family import Family
from assortopt.modeling.labels import Labelled, Series, labelled, positions
from assortopt.modeling.model import Model
from assortopt.policies.policy import Policy
from assortopt.policies.seller import Offer, begin, offer_id, position_in, seed_from, sold_out
from assortopt.policies.thompson import Thompson


@dataclass(frozen=True, eq=False)
class ShopStatus:
    #: Offers made so far, out of `horizon`; and those of them that await an answer.
    customers: int
    horizon: int
    open_offers: int
    revenue: float
    #: By product.
    sales: Series
    #: By resource.
    remaining: Series
    #: The policy's estimates and bid prices as of its last plan; NaN before it has made one.
    weights: Series
    bid_prices: Series


class Shop:
    """A built-in policy with its state in one SQLite file. A call that has returned is on disk.

    Threads may share a `Shop`; each process opens its own. Use `Shop.create` or `Shop.open`.
    """

    def __init__(self, ledger: Ledger) -> None:
        if not isinstance(ledger, Ledger):
            raise InputError("use Shop.create(path, model, policy) or Shop.open(path)")
        self._ledger = ledger

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        model: Model,
        policy: Policy | None = None,
        seed: int | None = None,
        *,
        expire_after: float = 1800,
    ) -> Self:
        """Make a new shop; an existing file is never overwritten. `model.choice` is not stored.

        An offer with no answer after `expire_after` seconds counts as no purchase.
        """
        policy, seed = Thompson() if policy is None else policy, seed_from(seed)
        state = begin(policy, model, (seed,))
        setup = Setup(
            state.model, policy, seed, checks.number(expire_after, "expire_after", above=0)
        )
        database.create(Path(path), setup.version, setup.pack(), pack_state(state, oldest_open=1))
        return cls.open(path, family=model.family if state.instance.rules.predicates else None)

    @classmethod
    def open(cls, path: str | os.PathLike[str], family: Family | None = None) -> Self:
        """Go on with a shop. If its family has a `Predicate`, pass the family again."""
        return cls(Ledger(Path(path), family))

    def close(self) -> None:
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def offer(self) -> Offer:
        """The next customer's assortment. Raises `HorizonReached` after the last customer."""
        with self._ledger.transaction() as state:
            assortment = self._ledger.offer()
            return Offer(state.customers, state.instance.rules.labels(assortment))

    def record(self, offer: Offer | int, product: Label | None) -> None:
        """Tell what the customer bought; None for nothing. Repeating an answer changes nothing.

        Raises `SoldOut` if another customer took the last unit. The choice is still learned.
        """
        with self._ledger.transaction() as state:
            record = self._ledger.look_up(offer_id(offer, state))
            position = position_in(record.assortment, product, record.id, state)
            if record.outcome is None:
                record = self._ledger.answer(record, position)
        if record.outcome == "expired" and position is not None:
            raise InputError(f"offer {record.id} has expired, and was counted as no purchase")
        if record.product != position:
            products = state.instance.products
            answer = "no purchase" if record.product is None else quote(products[record.product])
            raise InputError(f"offer {record.id} has been answered already, with {answer}")
        if record.outcome == "sold_out":
            raise sold_out(product)

    def restock(self, amounts: Mapping[Any, float]) -> None:
        """Add a delivery: resource -> amount. The next offer comes from a new plan."""
        delivery = labelled(amounts, "restock")
        with self._ledger.transaction() as state:
            instance, added = state.instance, np.zeros(len(state.stock.remaining))
            added[positions(delivery.labels, instance.resources, "restock", "resource")] = (
                delivery.values
            )
            state.revise(instance.horizon, instance.capacity + added, state.stock.remaining + added)
            self._ledger.snapshot()

    def extend(self, customers: int) -> None:
        """Lengthen the horizon by this many customers."""
        customers = checks.whole(customers, "customers", at_least=1)
        with self._ledger.transaction() as state:
            state.revise(
                state.instance.horizon + customers, state.instance.capacity, state.stock.remaining
            )
            self._ledger.snapshot()

    def status(self) -> ShopStatus:
        with self._ledger.transaction() as state:
            products, resources = state.instance.products, state.instance.resources

            def series(name: str, labels: Any, values: Any) -> Series:
                return Labelled(
                    name, labels, np.full(len(labels), np.nan) if values is None else values
                ).series()

            return ShopStatus(
                state.customers,
                state.instance.horizon,
                state.customers - state.answered,
                state.revenue,
                series("sales", products, state.sold),
                state.remaining(),
                series("weight", products, state.remembered("weights")),
                series("bid_price", resources, state.remembered("prices")),
            )

    def export(self, path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        """The answered offers as a log that `fit_mnl` reads; also written to a CSV or xlsx `path`.

        `purchased` marks the customer's choice; `outcome` is sold, sold_out, declined or expired.
        """
        if path is not None:
            check_target(path, (".csv", ".xlsx"))
        with self._ledger.transaction():
            pass  # Expires what is due, so that the long read below holds no one up.
        with self._ledger.transaction(write=False) as state:
            records = list(self._ledger.records("WHERE offer IS NOT NULL ORDER BY offers.id"))
        rows = [(record.id, record.product, record.outcome) for record in records]
        answers = pd.DataFrame(rows, columns=["visit", "chosen", "outcome"])
        shown = Sets.of([record.assortment for record in records])
        answers = answers.iloc[shown.owner].reset_index(drop=True)
        answers["product"] = state.instance.products[shown.members]
        answers["purchased"] = (answers["chosen"] == shown.members).astype(int)
        log = answers[["visit", "product", "purchased", "outcome"]]
        if path is not None:
            save_tables({"log": log}, path)
        return log
