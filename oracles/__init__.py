"""assortopt's pricing oracles. Importing this package registers them."""

from . import boxes, branch_and_bound, enumeration, greedy, knapsack, local_search, lp, milp, nests

__all__ = [
    "boxes",
    "branch_and_bound",
    "enumeration",
    "greedy",
    "knapsack",
    "local_search",
    "lp",
    "milp",
    "nests",
]
