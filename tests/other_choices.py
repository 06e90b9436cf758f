"""Nested and user-defined choice models, each with a plain formula that shares no library code."""

from dataclasses import dataclass

import numpy as np
from reference import ALL_RULES, Case, random_case

import assortopt as ao

KINDS = ("mnl", "ordered", "nested", "table")


class Table(ao.ChoiceModel):
    """Any chances at all for each set: no structure, and no substitution."""

    def __init__(self, seed):
        self.seed = seed

    def probabilities(self, shown):
        rng = np.random.default_rng([self.seed, *sorted(shown)])
        return dict(zip(sorted(shown), rng.dirichlet(np.ones(len(shown) + 1)), strict=False))


def random_choice(kind, rng, count):
    """A model, and its function from a set to product -> chance."""
    if kind == "table":
        table = Table(int(rng.integers(1000)))
        return table, table.probabilities
    weights = rng.lognormal(0, 1.2, count) * (rng.random(count) > 0.15)
    if kind == "mnl":
        return ao.MNL(weights), lambda s: {i: weights[i] / (1 + weights[[*s]].sum()) for i in s}
    nest = np.unique(rng.integers(3, size=count), return_inverse=True)[1]
    nests, outside = nest.max() + 1, rng.lognormal()
    powers = rng.uniform(0.1, 1 if kind == "ordered" else 3, nests)
    inside = rng.lognormal(size=nests) * (rng.random(nests) < 0.5) * (kind == "nested")

    def chances(shown):
        sizes = inside + np.bincount(nest[[*shown]], weights[[*shown]], nests)
        of_nest = sizes**powers / (outside + (sizes**powers).sum())
        return {i: of_nest[nest[i]] * weights[i] / sizes[nest[i]] for i in shown if weights[i]}

    return ao.NestedLogit(weights, nest, powers, outside, inside), chances


@dataclass
class OtherCase(Case):
    chances: object

    def sales(self, assortment):
        chances = self.chances(assortment)
        return np.array([chances.get(i, 0.0) for i in range(len(self.revenue))])


def with_choice(case, kind, rng):
    choice, chances = random_choice(kind, rng, len(case.revenue))
    facts = vars(case) | {"model": case.model.replace(choice=choice), "chances": chances}
    return OtherCase(**facts)


def other_case(seed, kind, rules=ALL_RULES, products=None):
    return with_choice(
        random_case(seed, rules, products=products), kind, np.random.default_rng(seed)
    )
