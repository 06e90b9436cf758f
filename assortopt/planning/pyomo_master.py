"""A plan's master LP as a Pyomo model for people: in the model's own units, with named parts."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from assortopt.arrays import NOTHING, Sets
from assortopt.backends.pyomo_form import linear_form, linear_forms
from assortopt.modeling.instance import Instance
from assortopt.planning.mix import Mix


def pyomo_master(instance: Instance, mix: Mix) -> Any:
    """`y[s]` is the probability of `assortments[s]`; `capacity[k]` limits `resources[k]`.

    Parts are indexed by position, so that no label can break an LP file.
    """
    sets = Sets.of([*mix.assortments, NOTHING])
    chances = instance.demand.probabilities_in(sets)
    sales = sets.matrix(instance.horizon * chances, len(instance.products))
    master = pyo.ConcreteModel("master")
    master.assortments = [instance.rules.labels(one) for one in sets.split()]
    master.resources = instance.resources.tolist()
    start = dict(enumerate([*mix.probabilities.tolist(), mix.turned_away]))
    master.y = pyo.Var(range(len(sets)), domain=pyo.NonNegativeReals, initialize=start)
    y = list(master.y.values())
    master.revenue = pyo.Objective(
        expr=linear_form(sales @ instance.revenue, y), sense=pyo.maximize
    )
    usage = (sales @ instance.usage).tocsc()
    used = linear_forms(usage, y)
    master.capacity = pyo.Constraint(
        np.flatnonzero(np.diff(usage.indptr)).tolist(),
        rule=lambda _, k: used[k] <= float(instance.capacity[k]),
    )
    master.customers = pyo.Constraint(expr=sum(y) == 1)
    return master
