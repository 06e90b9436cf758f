"""The interface of an LP back end, and the registry of back ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from assortopt.arrays import ByColumn, Floats, Ints
from assortopt.errors import InputError, SolverError, did_you_mean, quote
from assortopt.planning.program import LinearProgram, LinearSolution
from assortopt.registry import Registered, Registry


class Solver(ABC):
    """A back end for LPs and MILPs. A subclass needs only `solve`."""

    #: Completes the error when `available()` is false.
    install_hint = ""

    def available(self) -> bool:
        return True

    @abstractmethod
    def solve(self, program: LinearProgram, time_limit: float | None = None) -> LinearSolution:
        """Solve to optimality (a MILP with no gap), or stop after `time_limit` seconds."""

    def load(self, program: LinearProgram) -> "LoadedProgram":
        """Hold a program that will be changed and solved many times."""
        return LoadedProgram(self, program)


class LoadedProgram:
    """A program between solves. This one starts each solve afresh; a subclass can warm start."""

    def __init__(self, solver: Solver, program: LinearProgram) -> None:
        self.solver = solver
        self.program = program

    def add_columns(self, objective: Floats, matrix: ByColumn, upper: float = np.inf) -> None:
        """Append continuous columns, each between 0 and `upper`."""
        self.program = self.program.with_columns(objective, matrix, upper)

    def drop_columns(self, columns: Ints) -> None:
        """Remove the columns at these sorted positions; the others keep their order."""
        self.program = self.program.without_columns(columns)

    def set_objective(self, objective: Floats) -> None:
        self.program = replace(self.program, objective=objective)

    def solve(self, time_limit: float | None = None) -> LinearSolution:
        return self.solver.solve(self.program, time_limit)


SOLVERS: Registry[Solver] = Registry(Solver)


def register_solver(name: str) -> Callable[[Registered], Registered]:
    """A class decorator that makes a `Solver` usable as `solver=name`."""
    return SOLVERS.register(name)


def available_solvers() -> list[str]:
    """The registered back ends that work on this machine."""
    return sorted(name for name, solver in SOLVERS.classes().items() if solver().available())


def find_solver(name: str) -> Solver:
    """The back end registered under `name`, or else Pyomo's solver of that name."""
    if not isinstance(name, str):
        raise InputError(f"solver must be a name, such as 'highs', not {quote(name)}")
    registered = SOLVERS.classes()
    if name in registered:
        solver = registered[name]()
    else:
        from assortopt.planning.pyomo_solver import PyomoSolver, pyomo_knows

        if not pyomo_knows(name):
            raise SolverError(
                f"there is no solver {quote(name)}.{did_you_mean(name, registered)} "
                f"Installed here: {', '.join(available_solvers())}"
            )
        solver = PyomoSolver(name)
    if not solver.available():
        raise SolverError(f"solver {quote(name)} is not installed. {solver.install_hint}".strip())
    return solver
