"""The exact dynamic programme of a small network, by enumeration and from nothing but its data."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

import assortopt as ao


@dataclass
class Network:
    revenue: np.ndarray
    #: Audiences x products.
    weights: np.ndarray
    #: Products x resources, in whole units.
    usage: np.ndarray
    capacity: np.ndarray
    #: Customers x audiences.
    arrivals: np.ndarray
    largest: int

    @classmethod
    def draw(cls, seed, horizon=40):
        """With several audiences, the later ones want the dearer products."""
        rng = np.random.default_rng(seed)
        resources, audiences, products = 2 + seed % 2, 1 + seed % 3, 6
        usage = (rng.random((products, resources)) < 0.4).astype(int)
        usage[np.arange(products), np.arange(products) % resources] = rng.choice(
            [1, 1, 2], products
        )
        fare = np.sort(rng.uniform(1, 4, products))
        leaning = np.linspace(-0.7, 0.7, audiences)[:, None] * (audiences > 1)
        weights = rng.uniform(0.1, 1, (audiences, products)) * np.exp(leaning * (fare - 2.5)) / fare
        peaks = np.linspace(0, 1, audiences)
        arrivals = np.exp(-3 * (np.linspace(0, 1, horizon)[:, None] - peaks) ** 2)
        demand = horizon * (weights / (1 + weights.sum(axis=1))[:, None]).mean(axis=0) @ usage
        capacity = np.ceil(demand * rng.uniform(0.4, 0.9, resources)).astype(int)
        arrivals /= arrivals.sum(axis=1, keepdims=True)
        return cls(fare * usage.sum(axis=1), weights, usage, capacity, arrivals, rng.choice([2, 6]))

    def model(self, scale=1):
        """`scale` changes the unit of the resources, and nothing else."""
        choice = {audience: ao.MNL(weights) for audience, weights in enumerate(self.weights)}
        return ao.Model(
            self.revenue,
            choice if len(choice) > 1 else choice[0],
            ao.Cardinality(int(self.largest)),
            ao.Resources(scale * self.usage, scale * self.capacity),
            len(self.arrivals),
            pd.DataFrame(self.arrivals) if len(choice) > 1 else None,
        )

    def value(self, policy=None):
        """The expected revenue of the best policy, or of the one given.

        `policy(customer, audience, stocks)` says which products are shown at each stock.
        """
        shape, count = self.capacity + 1, len(self.revenue)
        stocks = np.array(list(np.ndindex(*shape)))
        after = stocks[:, None] - self.usage
        servable = (after >= 0).all(axis=2)
        after = np.ravel_multi_index(tuple(after.clip(0).T), shape).T
        sets = np.array(list(itertools.product([0, 1], repeat=count)))
        sets = sets[sets.sum(axis=1) <= self.largest]
        value = np.zeros(len(stocks))
        for customer in reversed(range(len(self.arrivals))):
            gains = np.where(servable, self.revenue + value[after] - value[:, None], -1e9)
            for audience, weights in enumerate(self.weights):
                shown = sets if policy is None else policy(customer, audience, stocks)
                chances = shown * weights / (1 + shown @ weights)[:, None]
                gain = (gains @ chances.T).max(1) if policy is None else (gains * chances).sum(1)
                value = value + self.arrivals[customer, audience] * gain
        return value[-1]
