"""assortopt's pricing oracles. Importing this package registers them."""

from . import branch_and_bound, enumeration, greedy, local_search, lp, milp

__all__ = ["branch_and_bound", "enumeration", "greedy", "local_search", "lp", "milp"]
