"""The linear problem of one Dinkelbach step, for the oracles that hand it to a solver."""

import numpy as np

from assortopt import LinearProgram, PricingProblem


def step_program(problem: PricingProblem, level: float) -> tuple[LinearProgram, float]:
    """Maximise the sum of v_i (r_i - level) over the rows; and the unit that it is stated in."""
    gain = problem.choice.weights[0] * (problem.revenue - level) * problem.available
    # No set can make up for a loss beyond all the gains, so a larger one only costs precision.
    prize = np.maximum(gain, 0).sum()
    gain = np.maximum(gain, -2 * prize)
    # Differences of the size of `level` matter, and must stand clear of the solver's tolerances.
    unit = max(level / 1e4, problem.tolerance * 1e2, prize / 1e8) if level else prize / 1e6
    rows, count = problem.family.rows, len(gain)
    program = LinearProgram(
        gain / (unit or 1),
        problem.family.by_product,
        rows.lower,
        rows.upper,
        np.zeros(count),
        problem.available.astype(float),
    )
    return program, float(unit)
