"""Column generation on a host's LP. The duals of a block's links are its reduced revenues."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from assortopt.arrays import ByColumn, Floats, Ints, Sets, by_column
from assortopt.backends.program import LinearProgram, LinearSolution
from assortopt.deadline import expired, time_left
from assortopt.embedding.host import Host, Part
from assortopt.errors import SolverError, UnboundedError
from assortopt.planning.search import Settings, relative_gap
from assortopt.pricing.dinkelbach import relaxed_bound
from assortopt.pricing.oracle import PricingProblem, unattractive
from assortopt.pricing.pricer import Pricer

# Solvers print as few as 8 digits. A reduced cost this small, beside its terms, counts as 0.
_DUAL_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The outcome for one LP. A `bound` of minus infinity proves it infeasible."""

    bound: float
    value: float = -np.inf
    values: Floats | None = None
    #: Those that prove the bound.
    duals: Floats | None = None


class Pool:
    """The columns of all blocks, each a number of customers, behind the host's own variables."""

    def __init__(self, host: Host, settings: Settings) -> None:
        self.host, self.settings = host, settings
        self.parts = [part for part in host.parts if not part.embedded.exact]
        self._pricers = [
            Pricer(self._problem(part, part.embedded.instance.revenue), settings.oracle)
            for part in self.parts
        ]
        self.columns: list[tuple[Part, Ints]] = []
        self._known: set[tuple[int, bytes]] = set()
        #: Inequalities `prices . sold <= limit` that hold for all assortments.
        self.cuts: list[tuple[Part, Floats, float]] = []
        self.iterations = 0
        self._add([(part, one) for part in self.parts for one in part.embedded.assortments])

    def __str__(self) -> str:
        return f"iteration {self.iterations}, {len(self.columns):,} columns"

    def extended(self, program: LinearProgram) -> LinearProgram:
        return program.with_columns(np.zeros(len(self.columns)), self._matrix(self.columns), np.inf)

    def solve(self, program: LinearProgram) -> Relaxed:
        """Solve the host's LP, or a variant of it, over all assortments."""
        outcome = self._generate(program, self.host.constant)
        if outcome is None and self.parts:
            # Until columns exist, a sales floor is out of reach. So first let links be broken,
            # and generate the columns that break them least.
            breach = self._generate(self._elastic(program), 0.0, enough=-1e-9)
            if breach is not None and breach.value < -1e-7 <= breach.bound:
                return Relaxed(np.inf)
            outcome = self._generate(program, self.host.constant)
        return outcome or Relaxed(-np.inf)

    def _elastic(self, program: LinearProgram) -> LinearProgram:
        rows = np.concatenate([part.link_rows[:-1] for part in self.parts])
        shape = (len(program.row_lower), len(rows))
        slack = by_column(rows, np.arange(len(rows)), np.ones(len(rows)), shape)
        aimless = replace(program, objective=np.zeros(len(program.objective)))
        both_ways = sparse.hstack([slack, -slack], format="csc")
        return aimless.with_columns(-np.ones(2 * len(rows)), both_ways, np.inf)

    def _generate(
        self, program: LinearProgram, constant: float, enough: float = np.inf
    ) -> Relaxed | None:
        """None if the LP is infeasible with the present columns."""
        settings, best = self.settings, Relaxed(np.inf)
        if self.parts:
            loaded = settings.solver.load(self.extended(program))
        while True:
            limit = time_left(settings.deadline)
            solution = loaded.solve(limit) if self.parts else settings.solver.solve(program, limit)
            if not self.usable(solution, program):
                return None if solution.status != "stopped" else best
            assert solution.values is not None
            assert solution.duals is not None
            self.iterations += 1
            value = constant + float(program.objective @ solution.values[: len(program.objective)])
            best = replace(best, value=value, values=solution.values)
            if value >= enough:
                return best
            duals = np.where(np.isfinite(solution.duals), solution.duals, 0)
            fresh, bound = self._price(program, duals, abs(value))
            if constant + bound <= best.bound:
                best = replace(best, bound=constant + bound, duals=duals)
            best = replace(best, bound=max(value, best.bound))
            closed = relative_gap(value, best.bound) <= settings.gap / 4
            if closed or not fresh or expired(settings.deadline):
                return best
            loaded.add_columns(np.zeros(len(fresh)), self._matrix(fresh))

    def usable(self, solution: LinearSolution, program: LinearProgram) -> bool:
        """Raise for an unbounded host or a failed solve."""
        if solution.status == "unbounded" and program.objective.any():
            # Solvers say so too when they have not told unbounded from infeasible.
            aimless = self.extended(replace(program, objective=np.zeros(len(program.objective))))
            feasible = self.settings.solver.solve(aimless, time_left(self.settings.deadline))
            if feasible.values is not None:
                raise UnboundedError(
                    "the host is unbounded: its objective can improve without limit. "
                    "Look for a variable that lacks a bound or a cost"
                )
        if solution.status == "failed":
            raise SolverError("the solver failed on the host model")
        return solution.values is not None

    def _price(
        self, program: LinearProgram, duals: Floats, size: float
    ) -> tuple[list[tuple[Part, Ints]], float]:
        """New columns; and the Lagrangian bound, with each block at its best for these duals."""
        duals, found, bound = duals.copy(), [], 0.0
        for part, pricer in zip(self.parts, self._pricers, strict=True):
            horizon, prices = part.embedded.instance.horizon, duals[part.link_rows[:-1]]
            mine = [one for owner, one in self.columns if owner is part]
            problem = self._problem(part, prices)
            worth = problem.values(Sets.of(mine))
            problem = replace(
                problem,
                target=float(worth.max(initial=0)),
                tolerance=self.settings.gap / 8 * size / horizon / len(self.parts),
                starts=[mine[s] for s in np.argsort(-worth, kind="stable")[:5]],
            )
            assortments, values, most = pricer.price(problem)
            most = relaxed_bound(problem) if most is None else most
            found += [
                (part, one)
                for one, value in zip(assortments, values, strict=True)
                if value > problem.target
            ]
            self.cuts.append((part, prices, horizon * most))
            bound += horizon * most
            duals[part.link_rows[-1]] = 0
        return self._add(found), bound + program.dual_bound(duals, _DUAL_NOISE)

    def _problem(self, part: Part, revenue: Floats) -> PricingProblem:
        instance, settings = part.embedded.instance, self.settings
        return PricingProblem(
            unattractive(revenue, part.embedded.available),
            instance.demand,
            instance.rules,
            part.embedded.available,
            settings.solver,
            deadline=settings.deadline,
        )

    def _add(self, columns: list[tuple[Part, Ints]]) -> list[tuple[Part, Ints]]:
        keyed = {(id(part), one.tobytes()): (part, one) for part, one in columns}
        fresh = [column for key, column in keyed.items() if key not in self._known]
        self._known.update(keyed)
        self.columns += fresh
        return fresh

    def _matrix(self, columns: list[tuple[Part, Ints]]) -> ByColumn:
        rows = Sets.of([part.link_rows[np.append(one, -1)] for part, one in columns])
        sales = [-part.embedded.instance.demand.probabilities(one) for part, one in columns]
        values = np.concatenate([[], *(np.append(chances, 1) for chances in sales)])
        return rows.matrix(values, len(self.host.program.row_lower)).T
