"""CBC, through Pyomo and the program `cbc`."""

import shutil
from typing import Any

from assortopt import LinearProgram, PyomoSolver, register_solver


@register_solver("cbc")
class Cbc(PyomoSolver):
    install_hint = (
        "Install it with `apt install coinor-cbc`, `brew install cbc` "
        "or `conda install -c conda-forge coincbc`."
    )

    def __init__(self) -> None:
        super().__init__("cbc")

    def available(self) -> bool:
        return shutil.which("cbc") is not None

    def options(self, program: LinearProgram) -> dict[str, Any]:
        if program.integer is None:
            return {"primalTolerance": 1e-9, "dualTolerance": 1e-9}
        return {"ratioGap": 0, "allowableGap": 0, "increment": 1e-9, "integerTolerance": 1e-9}
