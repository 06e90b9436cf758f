"""A host model as a `LinearProgram`. Solving this copy leaves the user's model as it was."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn import generate_standard_repn
from scipy import sparse

from assortopt.arrays import Floats, Ints, offsets
from assortopt.backends.program import LinearProgram
from assortopt.embedding.block import Embedded, embedded_in
from assortopt.errors import InputError, quote


@dataclass(frozen=True, eq=False)
class Part:
    """An assortment block, and where it stands in the program."""

    block: Any
    embedded: Embedded
    #: The row of each resource's capacity; -1 for none.
    capacity_rows: Ints
    #: For a block of columns: the rows `sold[i] - sales of i = 0`, then `customers <= horizon`.
    link_rows: Ints
    #: For a block of columns: those of `sold`.
    sold: Ints


@dataclass(frozen=True, eq=False)
class Host:
    """The host's objective is `sign` times (the program's plus `constant`)."""

    program: LinearProgram
    sign: float
    constant: float
    variables: list[Any]
    parts: list[Part]

    def load(self, values: Floats) -> None:
        program = self.program
        values = values[: len(self.variables)].clip(program.lower, program.upper)
        if program.integer is not None:
            values = np.where(program.integer, values.round(), values)
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self.variables, (values + 0.0).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


class _Compiler:
    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.sizes: list[int] = []
        self.limits: list[tuple[float | None, float | None]] = []

    def column(self, variable: Any) -> int:
        if id(variable) not in self._column:
            self._column[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._column[id(variable)]

    def linear(self, expression: Any, component: Any) -> tuple[list[int], list[float], float]:
        try:
            form = generate_standard_repn(expression, quadratic=False)
        except ValueError as error:
            raise InputError(f"{quote(component.name)} cannot be evaluated: {error}") from None
        if form.nonlinear_expr is not None:
            raise InputError(f"{quote(component.name)} is not linear, as solve_pyomo needs")
        return list(map(self.column, form.linear_vars)), form.linear_coefs, form.constant

    def add_row(
        self, columns: list[int], coefficients: Any, lower: float | None, upper: float | None
    ) -> int:
        self.columns += columns
        self.coefficients += coefficients
        self.sizes.append(len(columns))
        self.limits.append((lower, upper))
        return len(self.sizes) - 1

    def add_constraint(self, constraint: Any) -> int:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        columns, coefficients, constant = self.linear(body, constraint)
        lower, upper = (None if end is None else end - constant for end in (lower, upper))
        return self.add_row(columns, coefficients, lower, upper)

    def add_part(self, block: Any, embedded: Embedded, row_of: dict[int, int]) -> Part:
        capacity_rows = np.full(len(embedded.instance.resources), -1)
        for k, constraint in block.within_capacity.items():
            capacity_rows[k] = row_of.get(id(constraint), -1)
        sold = [] if embedded.exact else [self.column(variable) for variable in block.sold.values()]
        links = [self.add_row([column], [1.0], 0, 0) for column in sold]
        if not embedded.exact:
            links.append(self.add_row([], [], None, embedded.instance.horizon))
        return Part(
            block, embedded, capacity_rows, np.array(links, np.int64), np.array(sold, np.int64)
        )


def compile_host(model: Any) -> Host:
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise InputError(f"solve_pyomo needs a concrete Pyomo model, not a {type(model).__name__}")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"the host needs one active objective, and has {len(objectives) or 'none'}"
        )
    for block in model.block_data_objects(active=True):
        for kind in block.collect_ctypes(active=True, descend_into=False):
            if kind.__name__ in (
                "SOSConstraint",
                "Disjunction",
                "LogicalConstraint",
                "Complementarity",
            ):
                raise InputError(
                    f"solve_pyomo takes linear constraints only, not a {kind.__name__}"
                )
    blocks = [
        (b, found) for b in model.block_data_objects(active=True) if (found := embedded_in(b))
    ]
    ours = {id(block.offers) for block, embedded in blocks if not embedded.exact}

    compiler = _Compiler()
    row_of = {
        id(constraint): compiler.add_constraint(constraint)
        for block in model.block_data_objects(active=True)
        if id(block) not in ours
        for constraint in block.component_data_objects(pyo.Constraint, True, descend_into=False)
    }
    parts = [compiler.add_part(block, embedded, row_of) for block, embedded in blocks]
    columns, coefficients, constant = compiler.linear(objectives[0].expr, objectives[0])
    sign = 1.0 if objectives[0].sense == pyo.maximize else -1.0
    objective = np.zeros(len(compiler.variables))
    objective[columns] = sign * np.array(coefficients, dtype=float)

    entries = (np.array(compiler.coefficients, float), np.array(compiler.columns, np.int64))
    shape = (len(compiler.sizes), len(objective))
    matrix = sparse.csr_array((*entries, offsets(compiler.sizes)), shape=shape).tocsc()
    if not (np.isfinite(objective).all() and np.isfinite(matrix.data).all()):
        raise InputError("the host has a coefficient that is NaN or infinite")
    integer = np.array([not variable.is_continuous() for variable in compiler.variables], bool)
    program = LinearProgram(
        objective,
        matrix,
        *_ends(compiler.limits),
        *_ends([variable.bounds for variable in compiler.variables]),
        integer if integer.any() else None,
    )
    return Host(program, sign, sign * constant, compiler.variables, parts)


def _ends(pairs: list[Any]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
