"""HiGHS, the default back end. A program stays in its memory, and each solve starts warm."""

import highspy
import numpy as np

from assortopt import LinearProgram, LinearSolution, LoadedProgram, Solver, register_solver
from assortopt.arrays import ByColumn, Floats, Ints
from assortopt.backends.program import Outcome

from .highs_options import LARGE_ROWS, WARM, Options, cold
from .interrupt import interruptible

_Status = highspy.HighsModelStatus
_OUTCOMES: dict[highspy.HighsModelStatus, Outcome] = {
    _Status.kOptimal: "optimal",
    _Status.kTimeLimit: "stopped",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded",
}


@register_solver("highs")
@register_solver("highs-direct")  # Programs and shop files name it so too.
class Highs(Solver):
    def solve(self, program: LinearProgram, time_limit: float | None = None) -> LinearSolution:
        return self.load(program).solve(time_limit)

    def load(self, program: LinearProgram) -> LoadedProgram:
        return _InMemory(program)


class _InMemory(LoadedProgram):
    def __init__(self, program: LinearProgram) -> None:
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._integer = program.integer is not None
        self._set(cold(program))
        matrix, columns = program.matrix, len(program.objective)
        integer = np.zeros(columns) if program.integer is None else program.integer
        self._accepted = highspy.HighsStatus.kError != highs.passModel(
            columns,
            matrix.shape[0],
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMaximize),
            0.0,
            program.objective,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            integer.astype(np.int32),
        )
        if self._integer or matrix.shape[0] > LARGE_ROWS:
            # HiGHS then calls back into Python as it works, which is where Ctrl-C is raised.
            highs.HandleUserInterrupt = True

    def _set(self, options: Options) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_columns(self, objective: Floats, matrix: ByColumn, upper: float = np.inf) -> None:
        count = len(objective)
        self._accepted &= highspy.HighsStatus.kError != self._highs.addCols(
            count,
            objective,
            np.zeros(count),
            np.full(count, upper),
            matrix.nnz,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
        )

    def drop_columns(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def set_objective(self, objective: Floats) -> None:
        count = len(objective)
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), objective)

    def solve(self, time_limit: float | None = None) -> LinearSolution:
        highs = self._highs
        if not self._accepted:
            return LinearSolution("failed")
        # For an LP the limit is on a clock that runs on from one solve to the next.
        spent = 0.0 if self._integer else highs.getRunTime()
        highs.setOptionValue("time_limit", np.inf if time_limit is None else spent + time_limit)
        with interruptible():
            highs.run()
        if not self._integer:
            self._set(WARM)
        status = _OUTCOMES.get(highs.getModelStatus(), "failed")
        if status == "optimal":
            solution = highs.getSolution()
            duals = None if self._integer else np.array(solution.row_dual)
            return LinearSolution(status, np.array(solution.col_value), duals)
        if status == "stopped" and self._integer:
            info = highs.getInfo()
            found = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
            values = np.array(highs.getSolution().col_value) if found else None
            return LinearSolution(status, values, bound=info.mip_dual_bound)
        return LinearSolution(status)
