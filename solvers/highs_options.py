"""How HiGHS is set up."""

from assortopt import LinearProgram

Options = dict[str, str | float]

_ALWAYS: Options = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "small_matrix_value": 1e-12,
}

#: New columns and a new objective leave the last basis feasible, which the primal simplex uses.
WARM: Options = {"solver": "simplex", "simplex_strategy": 4}

#: The dual simplex, for a warm solve that has ended with no optimum.
SECOND_OPINION: Options = {"solver": "simplex", "simplex_strategy": 1}

LARGE_ROWS = 500


def cold(program: LinearProgram) -> Options:
    """The options for a program's first solve."""
    if program.integer is not None:
        return dict(_ALWAYS)
    # From no basis, the interior point method is several times faster on a large sales-based LP.
    large = program.matrix.shape[0] > LARGE_ROWS
    return {**_ALWAYS, "solver": "ipm"} if large else {**_ALWAYS, "presolve": "off"}
