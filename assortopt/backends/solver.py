"""The interface of an LP back end."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from assortopt.arrays import ByColumn, Floats, Ints
from assortopt.backends.program import LinearProgram, LinearSolution


class Solver(ABC):
    """A back end for LPs and MILPs. A subclass needs only `solve`."""

    #: Completes the error when `available()` is false.
    install_hint = ""
    #: Whether `solve` heeds `given_options`. If not, a user's `options=` are refused.
    takes_options = False
    given_options: Mapping[str, Any] = MappingProxyType({})
    #: Set by a back end that cannot keep a time limit exactly, once it has stopped short of one.
    ran_out_of_time = False

    def available(self) -> bool:
        return True

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """A copy that has the user's options. Extend this to refuse those that are wrong."""
        solver = copy.copy(self)
        solver.given_options = dict(options)
        return solver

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
