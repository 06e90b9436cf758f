"""Hub-and-spoke airlines, and the standard policies for them, in NumPy and SciPy alone.

In each period one request arrives, for one product, and it buys if that product is open.
"""

import itertools
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

import assortopt as ao


@dataclass
class Airline:
    fares: np.ndarray
    #: Products x legs.
    usage: np.ndarray
    seats: np.ndarray
    #: Periods x products.
    requests: np.ndarray

    @classmethod
    def read(cls, path):
        data = json.loads(path.read_text())
        usage = [[leg in product["legs"] for leg in data["seats"]] for product in data["products"]]
        fares, requests = [product["fare"] for product in data["products"]], data["requests"]
        seats = list(data["seats"].values())
        return cls(np.array(fares), np.array(usage, int), np.array(seats), np.array(requests))

    @classmethod
    def draw(cls, spokes, load, high_over_low, seed, periods=200):
        """Shaped like the published problems: the high fares come in the last third."""
        rng = np.random.default_rng(seed)
        places = np.vstack([[50, 50], rng.uniform(0, 100, (spokes, 2))])
        trips = list(itertools.permutations(range(spokes + 1), 2))
        usage = np.zeros((len(trips), 2 * spokes), int)
        for row, (start, end) in zip(usage, trips, strict=True):
            row[[start - 1] * (start > 0) + [spokes + end - 1] * (end > 0)] = 1
        low = np.array([np.ceil(np.hypot(*(places[a] - places[b]))) for a, b in trips])
        late = 1 / (1 + np.exp(-20 * (np.linspace(0, 1, periods) - 0.72)))
        requests = np.kron(np.stack([1 - late, late], 1), rng.dirichlet(np.ones(len(trips))))
        usage = np.vstack([usage, usage])
        seats = np.ceil(requests.sum(axis=0) @ usage / load).astype(int)
        return cls(np.append(low, high_over_low * low), usage, seats, requests)

    def model(self):
        choice = {product: ao.MNL({product: 1e9}) for product in range(len(self.fares))}
        resources, arrivals = ao.Resources(self.usage, self.seats), pd.DataFrame(self.requests)
        return ao.Model(self.fares, choice, None, resources, len(self.requests), arrivals)

    def sell(self, asked, tables):
        """Each run's revenue. `tables[period][leg][seats left]` is the price of a seat."""
        legs, fares = [np.flatnonzero(row).tolist() for row in self.usage], self.fares.tolist()
        revenues = []
        for run in asked:
            left, revenue = self.seats.tolist(), 0.0
            for table, product in zip(tables, run, strict=True):
                if fares[product] >= sum(table[leg][left[leg]] for leg in legs[product]) - 1e-6:
                    revenue += fares[product]
                    for leg in legs[product]:
                        left[leg] -= 1
            revenues.append(revenue)
        return np.array(revenues)

    def bid_prices(self):
        """The LP's, as tables."""
        bounds = np.stack([0 * self.fares, self.requests.sum(axis=0)], 1)
        lp = optimize.linprog(-self.fares, self.usage.T, self.seats, bounds=bounds)
        shape = (len(self.requests), len(self.seats), self.seats.max() + 1)
        tables = np.zeros(shape) - lp.ineqlin.marginals[:, None]
        tables[:, :, 0] = np.inf
        return tables

    def decomposition(self):
        """One programme a leg, with the other leg of a trip charged at its bid price."""
        prices = self.bid_prices()[0, :, 1]
        product, leg = np.nonzero(self.usage)
        shares = (self.fares - self.usage @ prices)[product] + prices[leg]
        return self._programmes(np.tile(shares, (len(self.requests), 1)))[0]

    def lagrangian(self, rounds=150):
        """Topaloglu's relaxation: its tables and its bound.

        Each fare is split between its legs in each period. The split moves towards the leg that is
        less willing to sell, which lowers the bound.
        """
        product, _ = np.nonzero(self.usage)
        legs, best = self.usage.sum(axis=1), (None, np.inf)
        shares = np.tile((self.fares / legs)[product], (len(self.requests), 1))
        for step in range(rounds):
            tables, bound, willing = self._programmes(shares)
            best = min(best, (tables, bound), key=lambda found: found[1])
            of_product = np.eye(len(legs))[product]
            mean = (willing @ of_product / legs)[:, product]
            shares -= 0.5 * self.fares[product] * (willing - mean) / np.sqrt(1 + step)
        return best

    def _programmes(self, shares):
        """Given each leg's share of each fare by period: the tables, the legs' total value, and the
        chance that the leg would sell."""
        product, leg = np.nonzero(self.usage)
        of_leg, chances = np.eye(len(self.seats))[:, leg], self.requests[:, product]
        value = np.zeros((len(self.seats), self.seats.max() + 1))
        tables = np.full((len(shares), *value.shape), np.inf)
        for t in reversed(range(len(shares))):
            tables[t, :, 1:] = np.diff(value)
            value += of_leg * chances[t] @ (shares[t, :, None] - tables[t, leg]).clip(0)
        stock, willing = np.eye(value.shape[1])[self.seats], np.zeros(shares.shape)
        for t in range(len(shares)):
            sells = (shares[t, :, None] > tables[t, leg]) * stock[leg]
            willing[t], sold = sells.sum(axis=1), of_leg * chances[t] @ sells
            stock += np.roll(sold, -1, axis=1) - sold
        return tables, value[np.arange(len(value)), self.seats].sum(), willing
