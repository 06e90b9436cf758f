"""Solve a `LinearProgram` as a Pyomo model, on any solver that Pyomo can drive."""

import functools
import logging
import shutil
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.tempfiles import TempfileManager
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from assortopt.backends.program import LinearProgram, LinearSolution, Outcome
from assortopt.backends.pyomo_form import PyomoForm
from assortopt.backends.solver import Solver
from assortopt.deadline import deadline_in, time_left

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OUTCOMES: dict[str, Outcome] = {
    "optimal": "optimal",
    "locallyOptimal": "optimal",
    "globallyOptimal": "optimal",
    "feasible": "stopped",
    "maxTimeLimit": "stopped",
    "intermediateNonInteger": "stopped",
    "infeasible": "infeasible",
    "infeasibleOrUnbounded": "unbounded",
    "unbounded": "unbounded",
}


_PYOMO = threading.RLock()


def one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Pyomo's solver interfaces share global state, so threads must take turns."""

    @functools.wraps(function)
    def in_turn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _PYOMO:
            return function(*args, **kwargs)

    return in_turn


class PyomoSolver(Solver):
    """A solver by its name in Pyomo's `SolverFactory`. Subclass it to set options."""

    install_hint = "Install it so that Pyomo finds it: `pyomo help --solvers` shows what it finds."

    def __init__(self, name: str) -> None:
        self.name = name

    @one_thread
    def available(self) -> bool:
        with _quiet_pyomo():
            return bool(pyo.SolverFactory(self.name).available(exception_flag=False))

    def options(self, program: LinearProgram) -> dict[str, Any]:
        """The solver's own options for this program."""
        return {}

    def seconds(self, time_limit: float) -> float:
        """The limit as the solver takes it. To several of them, 0 means none."""
        return max(time_limit, 0.01)

    @one_thread
    def solve(self, program: LinearProgram, time_limit: float | None = None) -> LinearSolution:
        deadline, form = deadline_in(time_limit), PyomoForm(program)
        if form.contradictory:
            return LinearSolution("infeasible")
        model = form.model
        if program.integer is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        left = time_left(deadline)
        limit = {} if left is None else {"timelimit": self.seconds(left)}
        with _quiet_pyomo(), _own_files():
            solver = pyo.SolverFactory(self.name)
            solver.options.update(self.options(program))
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            try:
                results = solver.solve(model, load_solutions=False, **limit)
            except subprocess.TimeoutExpired:
                return LinearSolution("stopped")
            except (ApplicationError, PyomoException) as error:
                log.info("%s failed: %s", self.name, error)
                return LinearSolution("failed")
            condition = str(results.solver.termination_condition)
            status = _OUTCOMES.get(condition, "failed")
            # Of a solve that was stopped, only a MILP's whole-numbered incumbent is feasible.
            incumbent = status == "stopped" and program.integer is not None
            if not len(results.solution) or not (status == "optimal" or incumbent):
                return LinearSolution("failed" if status == "optimal" else status)
            if condition == "intermediateNonInteger":
                return LinearSolution(status)
            model.solutions.load_from(results)
        values = form.values([variable.value for variable in form.columns])
        duals = form.duals(model.dual) if program.integer is None else None
        return LinearSolution(status, values, duals)


def pyomo_knows(name: str) -> bool:
    """Pyomo takes a name that it has no interface for as a program that reads AMPL files."""
    return name in pyo.SolverFactory or shutil.which(name) is not None


@contextmanager
def _quiet_pyomo() -> Iterator[None]:
    """Pyomo prints a warning for outcomes, such as a time limit, that are expected here."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _own_files() -> Iterator[None]:
    """Remove Pyomo's temporary files even when a solve is interrupted."""
    mine = TempfileManager.push()
    try:
        yield
    finally:
        while TempfileManager.pop(remove=True) is not mine:
            pass
