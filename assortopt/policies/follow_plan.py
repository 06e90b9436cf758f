"""Selling by a choice model that is taken as known."""

from dataclasses import KW_ONLY, dataclass

from assortopt.errors import InputError
from assortopt.modeling.choice.mixed_mnl import MixedMNL
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.model import Model
from assortopt.policies.decision import Decision
from assortopt.policies.policy import Policy, Situation
from assortopt.policies.schedule import carry_on, next_replan


@dataclass(frozen=True)
class FollowPlan(Policy):
    """Follow the best plan under `choice`, and learn nothing.

    With `replan`, the plan is made again for the stock and the customers that are left. Without,
    the first plan stays, less the products that run out.
    """

    choice: MNL | MixedMNL
    replan: bool = True
    _: KW_ONLY
    solver: str = "highs-direct"
    oracle: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.choice, MNL | MixedMNL):
            raise InputError(
                f"choice must be an ao.MNL or ao.MixedMNL, not a {type(self.choice).__name__}"
            )

    def check(self, model: Model) -> None:
        model.replace(choice=self.choice)

    def decide(self, situation: Situation) -> Decision:
        state = situation._state
        if self.replan and len(state.instance.resources):
            return carry_on(state) or situation.plan(
                self.choice, next_replan(state) - state.customers
            )
        if state.decision is None or state.lapsed:
            return situation.plan(self.choice)
        return state.decision
