"""The paper's formulas. They assume revenues and usages between 0 and 1, so usage is rescaled."""

import math
from dataclasses import dataclass

import numpy as np

from assortopt import checks
from assortopt.arrays import Floats
from assortopt.modeling.instance import Instance
from assortopt.modeling.model import Model, instance_of


def confidence_radius(model: Model, tau: float, weight_range: float, delta: float = 0.05) -> float:
    """The paper's epsilon(tau).

    After `tau` customers of exploration, all log-weights are estimated to within this, with
    probability at least 1 - delta / 2.
    """
    count, tau = len(instance_of(model).products), checks.number(tau, "tau", above=0)
    weight_range, delta = check_constants(weight_range, delta)
    return 4 * weight_range * math.sqrt(count / tau * math.log(4 * count / delta))


def theorem_tau(model: Model, weight_range: float) -> int:
    """The tau that minimises Theorem 4.1's bound: (T R B)^(2/3) N^(1/3). It can exceed T."""
    instance = instance_of(model)
    scale = instance.horizon * checks.number(weight_range, "weight_range", at_least=1)
    return round(math.cbrt((scale * instance.rules.largest) ** 2 * len(instance.products)))


@dataclass(frozen=True)
class TauCheck:
    """The two parts of the paper's assumption on tau. True when both hold."""

    #: (i) Exploring leaves enough of every resource.
    stock_lasts: bool
    #: (ii) B epsilon(tau) is at most half of every resource's capacity per customer.
    learns_enough: bool

    def __bool__(self) -> bool:
        return self.stock_lasts and self.learns_enough


def check_tau(model: Model, tau: float, weight_range: float, delta: float = 0.05) -> TauCheck:
    """Whether Theorem 4.1's guarantee applies. `ExploreThenCommit` runs either way."""
    radius, instance = confidence_radius(model, tau, weight_range, delta), instance_of(model)
    scarcest = scarcest_rate(instance)
    cases = 4 * len(instance.products) * max(1, len(instance.resources))
    return TauCheck(
        stock_lasts=tau * math.sqrt(math.log(cases / delta)) <= instance.horizon * scarcest,
        learns_enough=instance.rules.largest * radius <= scarcest / 2,
    )


def check_constants(weight_range: object, delta: object) -> tuple[float, float]:
    return (
        checks.number(weight_range, "weight_range", at_least=1),
        checks.number(delta, "delta", above=0, below=1),
    )


def usage_units(instance: Instance) -> Floats:
    """The most that one sale takes of each resource."""
    units = np.zeros(len(instance.resources))
    np.maximum.at(units, instance.usage.indices, instance.usage.data)
    return units


def scarcest_rate(instance: Instance) -> float:
    """The paper's min c(k), over the resources that are used and not empty from the start."""
    units = usage_units(instance)
    counts = (units > 0) & (instance.capacity > 0)
    return float((instance.capacity[counts] / units[counts]).min(initial=np.inf)) / instance.horizon


def psi(instance: Instance, horizon: float, weight_range: float, delta: float) -> float:
    """The paper's Psi."""
    cases = 2 * len(instance.products) * horizon * (len(instance.resources) + 1)
    spread = weight_range * (1 + instance.rules.largest * weight_range) ** 2
    return spread * math.sqrt(6 * math.log(cases / delta))


def omega(instance: Instance, horizon: float, weight_range: float, delta: float) -> float:
    """The share of capacity that UCB holds back, if capacity grows in step with `horizon`."""
    noise = instance.rules.largest / horizon * math.log(4 * (len(instance.resources) + 1) / delta)
    scale = 11 * psi(instance, horizon, weight_range, delta) * len(instance.products)
    return scale / scarcest_rate(instance) * math.sqrt(noise)
