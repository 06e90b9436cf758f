"""Large random catalogues, as plain arrays that both assortopt and the baselines start from."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import assortopt as ao
from assortopt.modeling.model import instance_of


@dataclass(frozen=True)
class Catalogue:
    revenue: np.ndarray
    weights: np.ndarray
    usage: sparse.csr_array
    capacity: np.ndarray
    size: int
    horizon: int

    @classmethod
    def draw(cls, products, resources, size, seed=0, horizon=100_000):
        """Each product uses one unit of each of 3 different resources."""
        rng = np.random.default_rng(seed)
        revenue = rng.random(products)
        weights = 2 / size * 7 ** rng.uniform(-1, 1, products)
        used = rng.integers(resources, size=(products, 3))
        while (twice := (used == np.roll(used, 1, axis=1)).any(axis=1)).any():
            used[twice] = rng.integers(resources, size=(twice.sum(), 3))
        parts = (np.ones(used.size), used.ravel(), 3 * np.arange(products + 1))
        usage = sparse.csr_array(parts, shape=(products, resources))
        capacity = horizon * rng.uniform(0.2, 0.8, resources) * 1.8 / resources
        return cls(revenue, weights, usage, capacity, size, horizon)

    @classmethod
    def of(cls, model):
        """From a model with one MNL and a size limit."""
        data = instance_of(model)
        weights, size = data.demand.weights[0], data.rules.largest
        return cls(data.revenue, weights, data.usage, data.capacity, size, data.horizon)

    def model(self):
        resources = ao.Resources(self.usage, self.capacity)
        choice, family = ao.MNL(self.weights), ao.Cardinality(self.size)
        return ao.Model(self.revenue, choice, family, resources, self.horizon)
