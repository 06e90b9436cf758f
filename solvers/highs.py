"""HiGHS through Pyomo's persistent interface: the default back end, which needs no install."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs as PyomoHighs

from assortopt import LinearProgram, LinearSolution, LoadedProgram, Solver, register_solver
from assortopt.arrays import ByColumn, Floats, Ints
from assortopt.backends.program import Outcome
from assortopt.backends.pyomo_form import PyomoForm, linear_form, linear_forms
from assortopt.backends.pyomo_solver import one_thread
from assortopt.deadline import deadline_in, time_left

from .highs_options import WARM, Options, cold
from .interrupt import interruptible

_OUTCOMES: dict[str, Outcome] = {
    "convergenceCriteriaSatisfied": "optimal",
    "maxTimeLimit": "stopped",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "unbounded",
}


@register_solver("highs")
class Highs(Solver):
    def solve(self, program: LinearProgram, time_limit: float | None = None) -> LinearSolution:
        return _Once(self, program).solve(time_limit)

    def load(self, program: LinearProgram) -> LoadedProgram:
        return (_Master if _is_packing(program) else _Primal)(self, program)


class _Interface:
    """One Pyomo model in one HiGHS, which is told of each change and so keeps its basis."""

    def __init__(self, model: Any, options: Options, integer: bool = False) -> None:
        self.model, self._integer, self._spent = model, integer, 0.0
        self.highs = PyomoHighs(
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
        )
        updates = self.highs.config.auto_updates
        updates.set_value(dict.fromkeys(updates.keys(), False))
        self.highs.set_instance(model)

    def run(self, deadline: float | None) -> tuple[Outcome, Any]:
        time_limit = time_left(deadline)
        # For an LP the limit is on a clock that runs on from one solve to the next.
        self.highs.config.time_limit = 1e30 if time_limit is None else self._spent + time_limit
        with interruptible():
            results = self.highs.solve(self.model)
        self._spent = 0.0 if self._integer else results.timing_info.highs_time
        return _OUTCOMES.get(results.termination_condition.name, "failed"), results


class _Primal(LoadedProgram):
    """Warm after a new objective. Pyomo cannot add a column, so new ones mean a new model."""

    _form: PyomoForm | None = None
    #: Pyomo's `set_objective` makes HiGHS forget its basis; changing parameters does not.
    _mutable = True

    def add_columns(self, objective: Floats, matrix: ByColumn, upper: float = np.inf) -> None:
        super().add_columns(objective, matrix, upper)
        self._form = None

    def drop_columns(self, columns: Ints) -> None:
        super().drop_columns(columns)
        self._form = None

    def set_objective(self, objective: Floats) -> None:
        changed = np.flatnonzero(objective != self.program.objective).tolist()
        super().set_objective(objective)
        if self._form is not None and changed:
            for column in changed:
                self._form.model.cost[column] = -float(objective[column])
            self._interface.highs.update_parameters()
            if self.program.integer is None:
                self._interface.highs.config.solver_options.set_value(WARM)

    @one_thread
    def solve(self, time_limit: float | None = None) -> LinearSolution:
        deadline, integer = deadline_in(time_limit), self.program.integer is not None
        if self._form is None:
            self._form = PyomoForm(self.program, mutable_costs=self._mutable)
            self._interface: _Interface = _Interface(self._form.model, cold(self.program), integer)
        form = self._form
        if form.contradictory:
            return LinearSolution("infeasible")
        status, results = self._interface.run(deadline)
        stopped_milp = integer and status == "stopped"
        if status != "optimal" and not stopped_milp:
            return LinearSolution(status)
        values = duals = bound = None
        if results.incumbent_objective is not None:
            found = results.solution_loader.get_vars()
            values = form.values([found.get(variable) for variable in form.columns])
        if not integer:
            duals = form.duals(results.solution_loader.get_duals() if len(form.stated) else {})
        if stopped_milp and results.objective_bound is not None:
            bound = -results.objective_bound
        return LinearSolution(status, values, duals, bound)


class _Once(_Primal):
    _mutable = False


def _is_packing(program: LinearProgram) -> bool:
    """Whether this is max c x over A x <= b and x >= 0, with b > 0: the shape of a master."""
    rows = np.isinf(program.row_lower) & np.isfinite(program.row_upper) & (program.row_upper > 0)
    columns = (program.lower == 0) & np.isinf(program.upper) & (np.diff(program.matrix.indptr) > 0)
    return program.integer is None and bool(rows.all() and columns.all())


class _Master(_Primal):
    """A master, held as its dual: there a new column is a new constraint, which Pyomo can add."""

    _dual: _Interface | None = None

    @one_thread
    def add_columns(self, objective: Floats, matrix: ByColumn, upper: float = np.inf) -> None:
        super().add_columns(objective, matrix, upper)
        if not _is_packing(self.program):
            self._dual = None
        if self._dual is not None:
            self._dual.highs.add_constraints(self._constrain(objective, matrix))

    def drop_columns(self, columns: Ints) -> None:
        super().drop_columns(columns)
        if self._dual is not None:
            dropped = [self._columns.pop(column) for column in columns[::-1]]
            self._dual.highs.remove_constraints(dropped)
            for constraint in dropped:
                del self._model.columns[constraint.index()]

    def set_objective(self, objective: Floats) -> None:
        super().set_objective(objective)
        self._dual = None

    def _constrain(self, objective: Floats, matrix: ByColumn) -> list[Any]:
        costs = zip(linear_forms(matrix, self._prices), objective.tolist(), strict=True)
        added = [self._model.columns.add(cost >= revenue) for cost, revenue in costs]
        self._columns += added
        return added

    @one_thread
    def solve(self, time_limit: float | None = None) -> LinearSolution:
        deadline, program = deadline_in(time_limit), self.program
        if self._dual is None:
            if not _is_packing(program):
                return super().solve(time_limit)
            self._model: Any = pyo.ConcreteModel()
            self._model.price = pyo.Var(range(len(program.row_upper)), bounds=(0, None))
            self._prices: list[Any] = list(self._model.price.values())
            self._model.cost = pyo.Objective(expr=linear_form(program.row_upper, self._prices))
            self._model.columns = pyo.ConstraintList()
            self._columns: list[Any] = []
            self._constrain(program.objective, program.matrix)
            self._dual = _Interface(self._model, {**cold(program), "solver": "simplex"})
        status, results = self._dual.run(deadline)
        if status != "optimal":  # x = 0 is feasible, so an infeasible dual means no finite optimum.
            return LinearSolution("unbounded" if status == "infeasible" else status)
        prices, values = results.solution_loader.get_vars(), results.solution_loader.get_duals()
        return LinearSolution(
            status,
            np.array([values[column] for column in self._columns]),
            np.array([prices[price] for price in self._prices]),
        )
