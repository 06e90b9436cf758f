"""Linear programs as plain data: all that a back end sees, and all that it returns."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from assortopt.arrays import ByColumn, Floats, Ints, Mask

Outcome: TypeAlias = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Maximise `objective @ x` over `row_lower <= matrix @ x <= row_upper`, `lower <= x <= upper`.

    Absent bounds are infinite. `integer` marks the integer columns, and is None for an LP.
    """

    objective: Floats
    matrix: ByColumn
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask | None = None

    def with_columns(self, objective: Floats, matrix: ByColumn, upper: float) -> "LinearProgram":
        """With more continuous columns, each between 0 and `upper`."""
        count = len(objective)
        return replace(
            self,
            objective=np.append(self.objective, objective),
            matrix=sparse.hstack([self.matrix, matrix], format="csc"),
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.full(count, upper)),
            integer=None if self.integer is None else np.pad(self.integer, (0, count)),
        )

    def without_columns(self, columns: Ints) -> "LinearProgram":
        keep = np.delete(np.arange(len(self.objective)), columns)
        return replace(
            self,
            objective=self.objective[keep],
            matrix=self.matrix[:, keep],
            lower=self.lower[keep],
            upper=self.upper[keep],
            integer=None if self.integer is None else self.integer[keep],
        )

    def with_rows(self, matrix: ByColumn, lower: Floats, upper: Floats) -> "LinearProgram":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csc"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def dual_bound(self, duals: Floats, noise: float = 0.0) -> float:
        """An upper bound on the LP's optimum that holds for any `duals`, right or wrong.

        A column with no bound on the side it is drawn to makes the result infinite, unless
        its reduced cost is within `noise` of the terms that it is the difference of.
        """
        side = np.where(duals > 0, self.row_upper, self.row_lower)
        usable = np.isfinite(side) & np.isfinite(duals)
        duals = np.where(usable, duals, 0)
        reduced = self.objective - self.matrix.T @ duals
        end = np.where(reduced > 0, self.upper, self.lower)
        counts = reduced != 0
        if noise:
            size = np.abs(self.objective) + abs(self.matrix).T @ np.abs(duals)
            size += 1e-4 * np.abs(self.objective).max()
            counts &= np.isfinite(end) | (np.abs(reduced) > noise * size)
        return float(duals[usable] @ side[usable] + reduced[counts] @ end[counts])


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """What a back end found. "stopped" means that time ran out."""

    status: Outcome
    #: The best feasible x, if one was found.
    values: Floats | None = None
    #: For an LP: the gain in the objective for one more unit of each row's active bound.
    duals: Floats | None = None
    #: For a MILP that was stopped: a proven upper bound, if the solver gives one.
    bound: float | None = None
