"""The rows of the tables `offers` and `answers`. Each has a checksum, as SQLite keeps none."""

import zlib
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from assortopt.arrays import Ints

Outcome: TypeAlias = Literal["sold", "sold_out", "declined", "expired"]

#: Gives the rows that `Record.of` reads.
SELECT = "SELECT offers.*, answers.* FROM offers LEFT JOIN answers ON offer = offers.id"


@dataclass(frozen=True, eq=False)
class Record:
    """An offer, and its answer if it has one."""

    id: int
    assortment: Ints
    expires: float
    #: Counts the answers in the order in which they came.
    answer_id: int | None
    product: int | None
    outcome: Outcome | None

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> "Record":
        number, products, expires, _, answer_id, _, product, outcome, _ = row
        assortment = np.frombuffer(products, "<i4")
        answer = (
            (None,) * 5 if answer_id is None else answer_row(answer_id, number, product, outcome)
        )
        if row != offer_row(number, assortment, expires) + answer:
            raise ValueError(f"offer {number} fails its checksum")
        return cls(number, assortment, expires, answer_id, product, outcome)


def offer_row(number: int, assortment: Ints, expires: float) -> tuple[Any, ...]:
    products = assortment.astype("<i4").tobytes()
    return number, products, expires, zlib.crc32(f"{number} {expires:.3f}".encode() + products)


def answer_row(
    answer_id: int, offer: int, product: int | None, outcome: Outcome
) -> tuple[Any, ...]:
    checksum = zlib.crc32(f"{answer_id} {offer} {product} {outcome}".encode())
    return answer_id, offer, product, outcome, checksum
