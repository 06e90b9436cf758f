"""What the customers of one audience were shown, and what they chose."""

from collections import Counter

import numpy as np

from assortopt.arrays import Floats, Ints, Sets, offsets


class History:
    """One entry for each distinct assortment, so that it grows far slower than the customers."""

    def __init__(self) -> None:
        self._counts: dict[bytes, list[float]] = {}
        self._chosen: Counter[int] = Counter()

    def add(self, assortment: Ints, customers: float, declined: float) -> None:
        if len(assortment):
            counts = self._counts.setdefault(
                assortment.astype(np.int64, copy=False).tobytes(), [0, 0]
            )
            counts[0] += customers
            counts[1] += declined

    def add_choice(self, product: int, customers: int = 1) -> None:
        self._chosen[product] += customers

    def chosen(self, products: int) -> Floats:
        """How many customers chose each product."""
        chosen = np.zeros(products)
        chosen[list(self._chosen)] = list(self._chosen.values())
        return chosen

    def add_all(self, offered: Sets, customers: Floats, declined: Floats) -> None:
        for entry in zip(offered.split(), customers.tolist(), declined.tolist(), strict=True):
            self.add(*entry)

    def arrays(self) -> tuple[Sets, Floats, Floats]:
        """The assortments; and for each, its customers and those of them who bought nothing."""
        members = np.frombuffer(b"".join(self._counts), dtype=np.int64)
        counts = np.array(list(self._counts.values()), dtype=float).reshape(-1, 2)
        sizes = [len(key) // members.itemsize for key in self._counts]
        return Sets(members, offsets(sizes)), counts[:, 0], counts[:, 1]
