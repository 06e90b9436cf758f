"""Random rules with variables of their own, each with a plain function that says the same."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from reference import random_case

import assortopt as ao


def brands(rng, count):
    """At most `most` brands, each absent or with at least `least` products."""
    brand, (most, least) = rng.integers(3, size=count).tolist(), rng.integers(1, 3, 2).tolist()
    big_m = float(rng.choice([count, 1e6, 1e12]))

    def rule(x):
        x.parent_block().carried = carried = pyo.Var(range(3), domain=pyo.Binary)
        yield sum(carried.values()) <= most
        for b in range(3):
            shown = sum(x[i] for i in x if brand[i] == b)
            yield from (least * carried[b] <= shown, shown <= big_m * carried[b])

    def allows(s):
        sizes = [size for size in np.bincount([brand[i] for i in s]) if size]
        return len(sizes) <= most and min(sizes) >= least

    return rule, allows


def disjunctions(rng, count):
    terms = rng.integers(-2, 4, (2, 3, count)).tolist()
    limits = rng.integers(-1, 3, (2, 3)).tolist()
    exclusive = bool(rng.integers(2))

    def rule(x):
        for rows, ends in zip(terms, limits, strict=True):
            sides = [sum(row[i] * x[i] for i in x) + 0 * x[0] for row in rows]
            choices = [[side <= end] for side, end in zip(sides, ends, strict=True)]
            yield Disjunction(expr=choices, xor=exclusive)

    return rule, lambda s: (np.array(terms)[:, :, list(s)].sum(2) <= limits).any(1).all()


def integers(rng, count):
    """Rows that tie three small integers to each other, so that bounds seldom decide."""
    on_x, on_y = rng.integers(-2, 3, (3, count)), rng.choice([-3, -2, 2, 3], (3, 3))
    widths = rng.integers(0, 4, 3)

    def rule(x):
        x.parent_block().y = y = pyo.Var(range(3), domain=pyo.Integers, bounds=(-1, 2))
        for a, b, width in zip(on_x.tolist(), on_y.tolist(), widths.tolist(), strict=True):
            yield 0, sum(a[i] * x[i] for i in x) + sum(b[j] * y[j] for j in y), width

    def allows(s):
        sums = on_x[:, list(s)].sum(1) + np.array(list(product(range(-1, 3), repeat=3))) @ on_y.T
        return ((sums >= 0) & (sums <= widths)).all(1).any()

    return rule, allows


def multiples(rng, count):
    """An integer with no bounds."""
    step = int(rng.integers(2, 4))

    def rule(x):
        x.parent_block().rows = rows = pyo.Var(domain=pyo.Integers)
        return sum(x.values()) == step * rows

    return rule, lambda s: len(s) % step == 0


def spread(rng, count):
    """Continuous and free: the prices on show are within `width` of each other."""
    price, width = rng.uniform(10, 50, count).tolist(), rng.uniform(5, 30)

    def rule(x):
        block = x.parent_block()
        block.low, block.high = pyo.Var(), pyo.Var()
        block.above = pyo.Constraint(x.index_set(), rule=lambda _, i: block.high >= price[i] * x[i])
        block.below = pyo.Constraint(
            x.index_set(), rule=lambda _, i: block.low <= price[i] + 50 * (1 - x[i])
        )
        block.narrow = pyo.Constraint(expr=block.high - block.low <= width)

    return rule, lambda s: np.ptp([price[i] for i in s]) <= width


def logic(rng, count):
    a, b, c, d, e = rng.permutation(count)[:5].tolist()

    def rule(x):
        x.parent_block().on = on = pyo.BooleanVar(x.index_set())
        for i in x:
            on[i].associate_binary_var(x[i])
        yield on[a].implies(on[b] | ~on[c])
        yield pyo.exactly(1, on[c], on[d], on[e]).equivalent_to(on[b])

    return (
        rule,
        lambda s: (a not in s or b in s or c not in s) and (len(s & {c, d, e}) == 1) == (b in s),
    )


KINDS = (brands, disjunctions, integers, multiples, spread, logic)


def case_with_own_variables(seed, segments=1, products=6):
    """One rule of the seed's kind; for some seeds a second one too."""
    rng = np.random.default_rng(seed)
    case = random_case(seed, segments=segments, products=products)
    family, allowed = case.model.family, case.allowed
    for kind in (KINDS[seed % len(KINDS)], *rng.choice(KINDS, int(rng.random() < 0.3))):
        rule, allows = kind(rng, products)
        family = family & ao.Custom(rule)
        allowed = [one for one in allowed if not one or allows(one)]
    return replace(case, model=case.model.replace(family=family), allowed=allowed)
