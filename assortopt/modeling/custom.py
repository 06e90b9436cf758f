"""Turn a rule written in Pyomo into rows."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from assortopt.arrays import Sets
from assortopt.errors import InputError, did_you_mean, printable, quote
from assortopt.modeling.labels import Labels
from assortopt.modeling.rows import Rows

_UNKNOWN_INDEX = re.compile(r"Index '(.*)' is not valid for indexed component 'x'")


def rows_from_rule(rule: Callable[[Any], Any], products: Labels) -> Rows:
    name = f"Custom rule {quote(getattr(rule, '__name__', rule))}"
    scratch = pyo.ConcreteModel()
    scratch.x = pyo.Var(pyo.Set(initialize=products.tolist(), dimen=None), domain=pyo.Binary)
    position = {id(variable): i for i, variable in enumerate(scratch.x.values())}
    try:
        relations = list(_relations(rule(scratch.x), name))
    except KeyError as error:
        unknown = _UNKNOWN_INDEX.search(str(error.args[0]) if error.args else "")
        if unknown is None:
            raise
        hint = did_you_mean(unknown[1], products)
        raise InputError(f"{name}: {quote(unknown[1])} is not a product.{hint}") from None
    except PyomoException as error:
        raise InputError(
            f"{name} is not linear: x cannot be used in if, and, or, min, max or a chain such as "
            f"1 <= x[a] <= 2. Pyomo says: {str(error).splitlines()[0]}"
        ) from None

    members, coefficients, lower, upper = [], [], [], []
    for least, body, most in relations:
        linear = generate_standard_repn(body, quadratic=False)
        if not linear.is_linear():
            raise InputError(f"{name} is not linear: {printable(str(body))[:200]}")
        for variable in linear.linear_vars:
            if id(variable) not in position:
                raise InputError(
                    f"{name} uses the variable {quote(variable.name)}; only x may vary"
                )
        if (
            not np.isfinite([linear.constant, *linear.linear_coefs]).all()
            or np.isnan([least, most]).any()
        ):
            raise InputError(f"{name} has a NaN or an infinity in: {printable(str(body))[:200]}")
        members.append(np.array([position[id(v)] for v in linear.linear_vars], dtype=np.int64))
        coefficients += linear.linear_coefs
        lower.append(least - linear.constant)
        upper.append(most - linear.constant)
    return Rows.over(Sets.of(members), coefficients, lower, upper, len(products))


def _relations(result: Any, name: str) -> Iterator[tuple[float, Any, float]]:
    """(lower, body, upper) for each constraint, in any of the ways Pyomo lets one be written."""
    if result is pyo.Constraint.Skip or result is pyo.Constraint.Feasible:
        return
    if result is pyo.Constraint.Infeasible:
        result = False
    if isinstance(result, bool | np.bool_):  # A sum over no products compares to a plain bool.
        yield (0 if result else 1), 0, np.inf
    elif isinstance(result, RelationalExpression) or _is_bounded_body(result):
        constraint = pyo.Constraint(expr=result)
        try:
            constraint.construct()
            least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise InputError(
                f"{name}: write {printable(str(result))[:200]} with <=, >= or == and finite numbers"
            ) from error
        yield (-np.inf if least is None else least), body, (np.inf if most is None else most)
    elif isinstance(result, Iterable) and not isinstance(result, str | NumericValue):
        for item in result:
            yield from _relations(item, name)
    else:
        raise InputError(
            f"{name} gave {quote(result)}; it must return or yield constraints, "
            "such as x['a'] + x['b'] <= 1"
        )


def _is_bounded_body(result: Any) -> bool:
    """Pyomo's tuple form, (lower, body, upper)."""
    return (
        isinstance(result, tuple)
        and len(result) == 3
        and isinstance(result[1], NumericValue)
        and not isinstance(result[1], RelationalExpression)
    )
