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

    @property
    def whole(self) -> Mask:
        """`integer`, for an LP too."""
        return np.zeros(len(self.objective), dtype=bool) if self.integer is None else self.integer

    @property
    def open_ended(self) -> bool:
        """Whether the columns' bounds alone leave the objective unbounded."""
        end = np.where(self.objective > 0, self.upper, self.lower)
        return bool(np.isinf(end[self.objective != 0]).any())

    def rounded_bounds(self) -> tuple[Floats, Floats]:
        """The columns' bounds, those of integers rounded inwards."""
        return (
            np.where(self.whole, np.ceil(self.lower - 1e-9), self.lower) + 0.0,
            np.where(self.whole, np.floor(self.upper + 1e-9), self.upper) + 0.0,
        )

    def holds(self, values: Floats) -> bool:
        """Whether this is a solution, to the tolerance of any solver."""
        activity, slack = self.matrix @ values, 1e-5 * (1 + abs(self.matrix) @ np.abs(values))
        return bool(
            ((self.row_lower - slack <= activity) & (activity <= self.row_upper + slack)).all()
            and np.allclose(values, values.clip(self.lower, self.upper), atol=1e-5)
            and np.allclose(values[self.whole], values[self.whole].round(), rtol=0, atol=1e-4)
        )

    def plain_answer(self) -> "LinearSolution | None":
        """The answer to a program with crossed limits, a broken empty row, or no columns.

        Files and Pyomo cannot state these.
        """
        lower, upper = self.rounded_bounds()
        empty = abs(self.matrix) @ np.ones(len(lower)) == 0
        broken = empty & ((self.row_lower > 1e-9) | (self.row_upper < -1e-9))
        if (lower > upper).any() or (broken | (self.row_lower > self.row_upper)).any():
            return LinearSolution("infeasible")
        if len(lower):
            return None
        return LinearSolution("optimal", np.zeros(0), np.zeros(len(self.row_lower)))

    def dual(self) -> "LinearProgram":
        """The LP's dual. Its columns price the rows' upper limits, their lower ones, the bounds."""
        rows, identity = self.matrix.T, sparse.eye_array(len(self.objective))
        limits = np.concatenate([self.row_upper, -self.row_lower, self.upper, -self.lower])
        return LinearProgram(
            np.where(np.isfinite(limits), -limits, 0),
            sparse.hstack([rows, -rows, identity, -identity], format="csc"),
            self.objective,
            self.objective,
            np.zeros(len(limits)),
            np.where(np.isfinite(limits), np.inf, 0),
        )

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
    """What a back end found. "stopped" means that time ran out, or a limit in its options.

    A solver that has not told "unbounded" from "infeasible" says "unbounded".
    """

    status: Outcome
    #: The best feasible x, if one was found.
    values: Floats | None = None
    #: For an LP: the gain in the objective for one more unit of each row's active bound.
    duals: Floats | None = None
    #: For a MILP that was stopped: a proven upper bound, if the solver gives one.
    bound: float | None = None

    @classmethod
    def at_gap(cls, values: Floats, objective: float, bound: float | None) -> "LinearSolution":
        """What a solver calls a MILP's optimum is one only if its bound meets the objective."""
        if bound is not None and bound - objective <= 1e-9 * abs(objective) + 1e-8:
            return cls("optimal", values)
        return cls("stopped", values, bound=bound)

    def at_time_limit(self) -> "LinearSolution":
        """A solver that ran out of time before it had a solution may say that there is none."""
        return self if self.status in ("optimal", "stopped") else LinearSolution("stopped")
