"""Thompson sampling: plan what is left under weights drawn from the posterior."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from assortopt.arrays import Floats
from assortopt.errors import InputError
from assortopt.learning.curvature import Curvature, Prior
from assortopt.learning.fit import Fit
from assortopt.learning.newton import maximise
from assortopt.modeling.choice.logits import Logits
from assortopt.modeling.instance import Instance
from assortopt.modeling.model import Model
from assortopt.policies.decision import Decision
from assortopt.policies.policy import Policy, Situation, left_per_customer, plan
from assortopt.policies.schedule import carry_on, next_replan
from assortopt.policies.state import State

# Standard deviations of log-weights: between products, and of the level that they share.
_SPREAD, _LEVEL_SPREAD = 1.0, 3.0
# The level of a fit may rest on a guessed market share, and its season is over.
_FITTED_LEVEL_SPREAD, _DRIFT = 0.5, 0.05
# Draws at the posterior's full width explore more than a season repays. They narrow further once
# fewer than this many customers a product are left to profit from what is learned.
_DRAW_WIDTH, _CUSTOMERS_TO_REPAY = 0.5, 200
# The weights are a draw, so a plan that is more exact than this is no better.
_GAP = 1e-4


@dataclass(frozen=True)
class Thompson(Policy):
    """Learns from every customer, and sells on with whatever is left. Needs no tuning.

    Args:
        prior: a `fit_mnl` result to start from. Products that it lacks start as typical ones.
    """

    prior: Fit | None = None
    _: KW_ONLY
    solver: str = "highs-direct"
    oracle: str | None = None

    def __post_init__(self) -> None:
        if self.prior is not None and not isinstance(self.prior, Fit):
            raise InputError(
                f"prior must come from ao.fit_mnl, not be a {type(self.prior).__name__}"
            )

    def check(self, model: Model) -> None:
        if self.prior is not None and not model.products.isin(self.prior.weights.index).any():
            raise InputError("the prior was fitted to other products: it has none of the model's")

    def decide(self, situation: Situation) -> Decision:
        state = situation._state
        if (decision := carry_on(state)) is not None:
            return decision
        mode, draw = _posterior_draw(state, _prior(state.instance, self.prior), situation.rng)
        demand = Logits.single(np.exp(draw))
        decision = plan(self, state, demand, left_per_customer(state), next_replan(state), gap=_GAP)
        return replace(decision, memory={**decision.memory, "weights": np.exp(mode)})


def _posterior_draw(state: State, prior: Prior, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The mode of the log-weights, and a draw from Laplace's approximation around it.

    If noise has the covariance H, then H^-1 noise has the covariance H^-1: so a draw takes one
    linear solve, and no factor of H.
    """
    last = state.remembered("weights")
    start = prior.centre if last is None else np.log(last)
    mode, top = maximise(state.choices(), start, prior=prior, tolerance=0.02)
    noise = top.noise(rng) + prior.noise(rng)
    away = Curvature(top, prior, np.ones(len(mode), dtype=bool)).solve(noise[:, None], 1e-2)[:, 0]
    repays = min(1.0, state.customers_left / (_CUSTOMERS_TO_REPAY * len(mode)))
    return mode, mode + _DRAW_WIDTH * np.sqrt(repays) * away


def _prior(instance: Instance, fit: Fit | None) -> Prior:
    count = len(instance.products)
    if fit is None:  # Until sales say otherwise, a full assortment sells to every second customer.
        centre = np.full(count, -np.log(max(1, instance.rules.largest)))
        return Prior(centre, np.full(count, _SPREAD**-2), _LEVEL_SPREAD**-2)
    known = fit.weights.index.get_indexer(instance.products)
    weights = np.append(fit.weights.to_numpy(), np.nan)[known]
    errors = np.append(fit.standard_errors.to_numpy(), np.nan)[known]
    logs = np.log(fit.weights[fit.weights > 0].to_numpy())
    # A product that never sold starts below the weakest one that did.
    centre = np.log(np.where(weights == 0, np.exp(logs.min()) / 2, weights))
    spread = np.hypot(np.where(weights > 0, errors, np.nan) / np.exp(centre), _DRIFT)
    spread = np.fmin(spread, _SPREAD)
    return Prior(np.nan_to_num(centre, nan=logs.mean()), spread**-2, _FITTED_LEVEL_SPREAD**-2)
