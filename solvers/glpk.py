"""GLPK, through Pyomo and the program `glpsol`."""

import shutil
from typing import Any

from assortopt import LinearProgram, PyomoSolver, register_solver

_MOST_EXACT_ENTRIES = 300


@register_solver("glpk")
class Glpk(PyomoSolver):
    install_hint = (
        "Install it with `apt install glpk-utils`, `brew install glpk` "
        "or `conda install -c conda-forge glpk`."
    )

    def __init__(self) -> None:
        super().__init__("glpk")

    def available(self) -> bool:
        return shutil.which("glpsol") is not None

    def seconds(self, time_limit: float) -> float:
        return max(1, round(time_limit))

    def options(self, program: LinearProgram) -> dict[str, Any]:
        if program.integer is not None:
            return {}
        # With its presolver on, GLPK does not say whether an LP is infeasible or unbounded.
        options = {"nopresol": ""}
        # Its tolerances cannot be set, so a small master is finished in exact arithmetic. That is
        # safe only where x = 0 is feasible: elsewhere rounding in the data could rule out all x.
        packing = (program.row_lower <= 0).all() and (program.row_upper > 0).all()
        if packing and not program.lower.any() and 0 < program.matrix.nnz <= _MOST_EXACT_ENTRIES:
            options["xcheck"] = ""
        return options
