"""What a policy does, in a line for the reader of a report."""

import inspect

from assortopt.policies.explore_then_commit import ExploreThenCommit
from assortopt.policies.fixed import Fixed
from assortopt.policies.follow_plan import FollowPlan
from assortopt.policies.lookahead import Lookahead
from assortopt.policies.policy import Policy
from assortopt.policies.thompson import Thompson
from assortopt.policies.ucb import UCB
from assortopt.text import names

_LINES = {
    Thompson: "Learns from every customer, and tries a product more while it is unsure of it.",
    ExploreThenCommit: "Tests each product on the first customers, then keeps to one plan.",
    UCB: "Learns from every customer, and plans as if unsure products were as good as they may be.",
    FollowPlan: "Is told what customers like and learns nothing; plans again as stock runs down.",
    Lookahead: "Is told what customers like, and values each unit by the stock left and the "
    "customers to come.",
}


def in_a_line(policy: Policy) -> str:
    """A policy of the user's own is explained by the first line of its docstring."""
    if type(policy) is FollowPlan and not policy.replan:
        return "Is told what customers like and learns nothing; keeps to one plan all season."
    if type(policy) is Fixed:
        shown = names(list(policy.assortment), 8) or "nothing"
        return f"Shows everyone the same, less what has run out: {shown}."
    if type(policy) is Thompson:
        line = _LINES[Thompson]
        if policy.prior is not None:
            line += " It starts from a fit to past sales."
        if policy.half_life is not None:
            line += f" An answer counts half after {policy.half_life:,.0f} customers."
        return line
    return _LINES.get(type(policy)) or inspect.cleandoc(type(policy).__doc__ or "").split("\n")[0]
