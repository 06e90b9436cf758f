"""GLPK, through Pyomo and the program `glpsol`."""

import shutil
from typing import Any

from assortopt import LinearProgram, PyomoSolver, register_solver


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
        # With its presolver on, GLPK does not say whether an LP is infeasible or unbounded.
        return {"nopresol": ""} if program.integer is None else {}
