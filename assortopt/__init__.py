"""Decide which products to show when stock is limited and preferences are unknown.

What this module exports, and `assortopt.testing` and `assortopt.theory`, is the public API.
Each name is imported on first use, so that the command line starts at once.
"""

import importlib
import logging
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "errors": (
        "AssortoptError AssortoptWarning HorizonReached InfeasibleError InputError SoldOut "
        "SolverError StorageError UnboundedError"
    ),
    "learning.fit": "Fit fit_mnl",
    "policies.decision": "Decision",
    "policies.explore_then_commit": "ExploreThenCommit",
    "policies.follow_plan": "FollowPlan",
    "policies.policy": "Policy Situation",
    "policies.seller": "Offer Seller",
    "policies.theory": "check_tau confidence_radius theorem_tau",
    "policies.thompson": "Thompson",
    "policies.ucb": "UCB",
    "simulation.simulate": "Simulation simulate",
    "planning.embedding.read": "plan_from",
    "planning.embedding.solve": "HostResult solve_pyomo",
    "modeling.choice": "MNL MixedMNL",
    "modeling.families": (
        "Cardinality Conflicts Custom Family Knapsack Listed PartitionMatroid Predicate Requires "
        "register_family"
    ),
    "modeling.model": "Model",
    "modeling.resources": "Resources",
    "planning.oracle": "Oracle PricingProblem PricingResult register_oracle",
    "planning.plan": "Plan",
    "planning.program": "LinearProgram LinearSolution",
    "planning.pyomo_solver": "PyomoSolver",
    "planning.solver": "LoadedProgram Solver available_solvers register_solver",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)

def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'assortopt' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"assortopt.{_HOME_OF[name]}"), name)
    return globals()[name]
