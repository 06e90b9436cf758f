"""Maximise the likelihood by Newton's method: freely, in a box, or under a normal prior."""

from dataclasses import dataclass

import numpy as np

from assortopt.arrays import Floats, Mask
from assortopt.errors import SolverError
from assortopt.learning.likelihood import Choices, Likelihood

# Up to this many products, factorising the curvature is faster than conjugate gradients.
_DENSE_PRODUCTS = 150
_LONGEST_STEP = 3.0
_MOST_STEPS = 500


@dataclass(frozen=True, eq=False)
class Prior:
    """Log-weight i is `centre[i]` plus a level that all products share plus a deviation of its own.

    Both are normal. With the level integrated out, the precision matrix is diag(p) - u u'.
    """

    centre: Floats
    #: Of each deviation; p.
    precision: Floats
    level_precision: float

    @property
    def shared(self) -> Floats:
        """u."""
        return self.precision / np.sqrt(self.precision.sum() + self.level_precision)  # type: ignore[no-any-return]

    def pull(self, log_weights: Floats) -> Floats:
        """Minus the gradient of the log-density."""
        away = log_weights - self.centre
        return self.precision * away - self.shared * (self.shared @ away)

    def noise(self, rng: np.random.Generator) -> Floats:
        """A normal vector whose covariance is the precision matrix."""
        own = np.sqrt(self.precision) * rng.standard_normal(len(self.centre))
        total = own.sum() + np.sqrt(self.level_precision) * rng.standard_normal()
        return own - self.precision * total / (self.precision.sum() + self.level_precision)  # type: ignore[no-any-return]


class Curvature:
    """The curvature of the log-posterior among the `free` products: H + diag(d) + s u u'."""

    def __init__(self, likelihood: Likelihood, prior: Prior | None, free: Mask) -> None:
        self._likelihood, self._free = likelihood, free
        expected = likelihood.expected
        # A trace of ridge keeps the matrix regular where the data say nothing.
        self._ridge: Floats = 1e-13 * expected + 1e-12
        self._sign, self._rank_one = 0.0, expected
        if prior is not None:
            self._ridge, self._sign, self._rank_one = prior.precision, -1.0, prior.shared
        elif not likelihood.choices.outside and free.all():
            # Buyers alone cannot tell a common factor. This term pins it and moves nothing else.
            self._sign, self._rank_one = 1.0, expected / np.sqrt(expected.sum())

    def dense(self) -> Floats:
        matrix = self._likelihood.curvature() + np.diag(self._ridge)
        matrix += self._sign * np.outer(self._rank_one, self._rank_one)
        return matrix if self._free.all() else matrix[np.ix_(self._free, self._free)]

    def diagonal(self) -> Floats:
        return self._likelihood.curvature_diagonal() + self._ridge + self._sign * self._rank_one**2

    def times(self, vectors: Floats) -> Floats:
        product = self._likelihood.curvature_times(vectors) + self._ridge[:, None] * vectors
        product += self._sign * np.outer(self._rank_one, self._rank_one @ vectors)
        return product * self._free[:, None]

    def solve(self, right: Floats, accuracy: float = 1e-4) -> Floats:
        """For products x columns. Products that are not free get 0."""
        solution = np.zeros(right.shape)
        if len(right) <= _DENSE_PRODUCTS:
            solution[self._free] = np.linalg.solve(self.dense(), right[self._free])
            return solution
        # Conjugate gradients on all columns at once, which SciPy's cannot do.
        scale = (self._free / self.diagonal())[:, None]
        residual = right * self._free[:, None]
        direction = scale * residual
        size = (residual * direction).sum(axis=0)
        enough = accuracy**2 * size
        for _ in range(10 * len(right)):
            if (size <= enough).all():
                break
            image = self.times(direction)
            step = size / np.maximum((direction * image).sum(axis=0), 1e-300)
            solution += step * direction
            residual -= step * image
            size, previous = (scale * residual**2).sum(axis=0), size
            direction = scale * residual + size / np.maximum(previous, 1e-300) * direction
        return solution


def maximise(
    choices: Choices,
    start: Floats,
    *,
    prior: Prior | None = None,
    limit: float = np.inf,
    tolerance: float = 1e-12,
) -> tuple[Floats, Likelihood]:
    """The best log-weights within +-`limit`, to within `tolerance` of the log-posterior."""

    def evaluate(point: Floats) -> tuple[float, Likelihood]:
        there = Likelihood(choices, point)
        penalty = 0.0 if prior is None else (point - prior.centre) @ prior.pull(point) / 2
        return there.value - float(penalty), there

    point = start.clip(-limit, limit)
    value, here = evaluate(point)
    for _ in range(_MOST_STEPS):
        gradient = here.gradient if prior is None else here.gradient - prior.pull(point)
        pressed = (np.abs(point) >= limit) & (gradient * point >= 0)
        curvature = Curvature(here, prior, ~pressed)
        step = curvature.solve(gradient[:, None])[:, 0]
        while (blocked := ~pressed & (np.abs(point) >= limit) & (step * point > 0)).any():
            pressed |= blocked
            step = Curvature(here, prior, ~pressed).solve(gradient[:, None])[:, 0]
        promised = gradient @ step
        if promised <= 2 * tolerance:
            return point, here
        # So close to the top, the gain is below the rounding of the value, and the step is safe.
        rounding = 1e-13 * abs(value)
        length = min(1.0, _LONGEST_STEP / np.abs(step).max())
        while length > 1e-14:
            trial = (point + length * step).clip(-limit, limit)
            trial_value, there = evaluate(trial)
            if trial_value >= value + 1e-4 * gradient @ (trial - point) - rounding:
                break
            length /= 2
        point, value, here = trial, trial_value, there
    raise SolverError("the maximum likelihood estimate did not converge")
