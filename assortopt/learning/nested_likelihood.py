"""The nested logit's log-likelihood with its derivatives.

A branch is the part of a nest that one visit was shown. With the utilities u and the nest's
dissimilarity g, a branch is worth W = g log(sum of exp(u / g)). A customer picks a branch by an MNL
in W, with the chance P, and then a member by an MNL in u / g, with the chance q.

The parameters are the constants, the coefficients, and the dissimilarities that are estimated. Give
each member a row a: a 1 for its constant, its features, and -log q for its dissimilarity. The
gradient of W is then the mean of a under q, and its Hessian is their covariance over g.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from assortopt.arrays import ByRow, Floats, Ints, Sets, offsets, renumber, sum_by
from assortopt.learning.likelihood import Matrix, choice_chances, dense
from assortopt.learning.sample import Sample

#: Stands for a utility of minus infinity, which cannot be subtracted from itself.
_LOWEST = -1e200
_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Branches:
    #: The nests that each visit was shown. Each of its members is a branch.
    shown: Sets
    #: The branch of each product that was shown.
    of_member: Ints

    @classmethod
    def of(cls, offered: Sets, nest: Ints) -> Self:
        """`nest` is that of each of `offered.members`."""
        nests = int(nest.max()) + 1
        of_member, branches = renumber(offered.owner * nests + nest)
        visit, nest = np.divmod(branches, nests)
        return cls(Sets(nest, offsets(np.bincount(visit, minlength=len(offered)))), of_member)

    def totals(self, per_member: Floats) -> Floats:
        return sum_by(self.of_member, per_member, len(self.shown.members))


class Chances:
    """`dissimilarity` is by nest, and `outside` is the weight of buying nothing."""

    def __init__(
        self, branches: Branches, utilities: Floats, dissimilarity: Floats, outside: float
    ) -> None:
        self._branches, branch = branches, branches.of_member
        #: g, for each branch.
        self.dissimilarity = dissimilarity[branches.shown.members]
        highest = np.full(len(self.dissimilarity), _LOWEST)
        np.maximum.at(highest, branch, utilities)
        scaled = (utilities - highest[branch]) / self.dissimilarity[branch]
        weights = np.exp(scaled)
        totals = branches.totals(weights).clip(min=1)  # The highest weight is 1, if there is any.
        #: q and its log, for each member.
        self.within, self.log_within = weights / totals[branch], scaled - np.log(totals)[branch]
        self._worth = highest + self.dissimilarity * np.log(totals)
        #: P, for each branch; and the log of each visit's total weight.
        self.of_branches, self.log_totals = choice_chances(
            branches.shown, self._worth.copy(), outside
        )

    @property
    def of_members(self) -> Floats:
        return np.asarray(self.within * self.of_branches[self._branches.of_member])

    def of_visits(self, chosen: Ints) -> Floats:
        """The log-likelihood of each visit, which bought this member, or -1 for nothing."""
        bought = self.log_within[chosen] + self._worth[self._branches.of_member[chosen]]
        return np.asarray(np.where(chosen >= 0, bought, 0) - self.log_totals)


@dataclass(frozen=True, eq=False)
class NestedSample:
    sample: Sample
    branches: Branches
    #: For each nest, the place of its dissimilarity among those estimated; -1 if it stays 1.
    estimated: Ints

    @property
    def first(self) -> int:
        """Where the dissimilarities begin among the parameters."""
        return self.sample.constants + len(self.sample.columns)

    @cached_property
    def customers(self) -> Floats:
        """For each branch, how many saw it."""
        return self.sample.counts[self.branches.shown.owner]

    @cached_property
    def sales(self) -> Floats:
        """For each member."""
        sample = self.sample
        bought = sample.chosen[sample.buys]
        return sum_by(bought, sample.counts[sample.buys], len(sample.offered.members))

    @cached_property
    def branch_sales(self) -> Floats:
        return self.branches.totals(self.sales)

    @cached_property
    def constants(self) -> ByRow:
        """Members x constants."""
        members, count = self.sample.offered.members, self.sample.constants
        return _one_a_row(members if count else members * 0 - 1, np.ones(len(members)), count)

    @cached_property
    def dissimilarities(self) -> ByRow:
        """Members x the dissimilarities that are estimated."""
        column = self.estimated[self.branches.shown.members][self.branches.of_member]
        return _one_a_row(column, np.ones(len(column)), int(self.estimated.max()) + 1)


def _one_a_row(column: Ints, values: Floats, width: int) -> ByRow:
    """A row whose column is -1 stays empty."""
    filled = column >= 0
    return sparse.csr_array((values[filled], column[filled], offsets(filled)), (len(column), width))


def _scaled(matrix: ByRow, by_row: Floats) -> ByRow:
    values = matrix.data * by_row.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


class NestedLikelihood:
    """The log-likelihood at one point."""

    def __init__(self, nested: NestedSample, parameters: Floats) -> None:
        self.nested, self.parameters, sample = nested, parameters, nested.sample
        constants, coefficients, estimated = np.split(parameters, [sample.constants, nested.first])
        utilities = nested.constants @ constants + sample.features @ coefficients
        #: By nest.
        self.dissimilarity: Floats = np.append(estimated, 1.0)[nested.estimated]
        self.chances = Chances(nested.branches, utilities, self.dissimilarity, sample.outside)
        self.value = float(sample.counts @ self.chances.of_visits(sample.chosen))

    @cached_property
    def rows(self) -> list[Matrix]:
        """The rows a, in three blocks of columns."""
        nested = self.nested
        surprisal = _scaled(nested.dissimilarities, -self.chances.log_within)
        return [nested.constants, nested.sample.features, surprisal]

    @cached_property
    def demand(self) -> Floats:
        """The expected sales of each branch."""
        return self.nested.customers * self.chances.of_branches

    @cached_property
    def surprise_within(self) -> Floats:
        """How much more each member sold than its branch's sales lead one to expect, over g."""
        nested, chances, branch = self.nested, self.chances, self.nested.branches.of_member
        surprise = nested.sales - nested.branch_sales[branch] * chances.within
        return np.asarray(surprise / chances.dissimilarity[branch])

    @property
    def gradient(self) -> Floats:
        of_branch = (self.nested.branch_sales - self.demand)[self.nested.branches.of_member]
        surprise = self.surprise_within + self.chances.within * of_branch
        return np.concatenate([block.T @ surprise for block in self.rows])


class Information:
    """Minus the Hessian, in the form that `Bordered` takes; or if not `observed`, its expectation,
    which is never indefinite.

    It is the covariance of a within each branch, times a factor k; plus the covariance of the
    branches' means within each visit; plus, if observed, a term in the surprises.
    """

    def __init__(self, at: NestedLikelihood, observed: bool) -> None:
        self._at, self._observed, nested, chances = at, observed, at.nested, at.chances
        #: Of a log's `Choices`, the curvature asks only for `outside`, which the sample has too.
        self.choices = nested.sample
        branches, g = nested.branches, chances.dissimilarity
        sold = nested.branch_sales if observed else at.demand
        self._factor = (at.demand + sold * (1 / g - 1)) / g
        # Each covariance is a mean of products, less a product of means. So the whole is a weighted
        # sum of products on three levels: of members, of branches' means, and of visits' means.
        self._weights = (
            self._factor[branches.of_member] * chances.within,
            at.demand - self._factor,
            -nested.sample.counts,
        )
        of_branches = _one_a_row(branches.of_member, chances.within, len(g)).T.tocsr()
        of_visits = sparse.csr_array(
            (chances.of_branches, np.arange(len(g)), branches.shown.starts),
            (len(branches.shown), len(g)),
        )
        self._levels: list[tuple[Any, Any, Any]] = [
            (block, means := of_branches @ block, of_visits @ means) for block in at.rows
        ]
        #: The expected sales of each product that has a constant.
        self.expected: Floats = self._levels[0][2].T @ nested.sample.counts

    def _between(self, first: int, second: int) -> Floats:
        """For two blocks of parameters, without the term in the surprises."""
        levels = zip(self._levels[first], self._weights, self._levels[second], strict=True)
        return np.sum([_weighted_product(*level) for level in levels], axis=0)  # type: ignore[no-any-return]

    @cached_property
    def border(self) -> tuple[Floats, Floats]:
        """Between the constants and the other parameters, and among those."""
        mixed = self._between(1, 2)
        across = np.hstack([self._between(0, 1), self._between(0, 2)])
        among = np.block([[self._between(1, 1), mixed], [mixed.T, self._between(2, 2)]])
        if self._observed:
            at, nested = self._at, self._at.nested
            weight = at.surprise_within / at.chances.dissimilarity[nested.branches.of_member]
            own, *others = (_weighted_product(a, weight, nested.dissimilarities) for a in at.rows)
            first = len(nested.sample.columns)
            across[:, first:] += own
            among[:, first:] += np.vstack(others)
            among[first:] += np.vstack(others).T
        return across, among

    @cached_property
    def _among_constants(self) -> Floats:
        return self._between(0, 0)

    def curvature(self) -> Floats:
        return self._among_constants

    def curvature_diagonal(self) -> Floats:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Floats:
        levels = zip(self._levels[0], self._weights, strict=True)
        return np.sum([rows.power(2).T @ weight for rows, weight in levels], axis=0)  # type: ignore[no-any-return]

    @cached_property
    def _within_nests(self) -> "ByRow | None":
        """The sum over members and branches, among the constants; None if it would be large."""
        (members, branches, _), (own, of_branches, _) = self._levels[0], self._weights
        if np.square(np.diff(branches.indptr), dtype=float).sum() > 20 * len(own):
            return None
        pairs = branches.T @ _scaled(branches, of_branches)
        return sparse.csr_array(pairs + sparse.diags_array(members.T @ own))

    def curvature_times(self, vectors: Floats) -> Floats:
        (members, own), *means = zip(self._levels[0], self._weights, strict=True)
        if self._within_nests is None:
            product: Floats = (members.T @ own)[:, None] * vectors
        else:
            product, means = self._within_nests @ vectors, means[1:]
        for rows, weight in means:
            product += rows.T @ (weight[:, None] * (rows @ vectors))
        return product

    def noise(self, rng: np.random.Generator) -> Floats:
        """A normal vector whose covariance is the expected curvature among the constants."""
        assert not self._observed
        nested, chances = self._at.nested, self._at.chances
        branch, shown = nested.branches.of_member, nested.branches.shown
        inner = np.sqrt(chances.within) * rng.standard_normal(len(branch))
        inner -= chances.within * nested.branches.totals(inner)[branch]
        outer = np.sqrt(chances.of_branches) * rng.standard_normal(len(shown.members))
        declining = (1 - shown.totals(chances.of_branches)).clip(min=0)
        total = shown.totals(outer) + np.sqrt(declining) * rng.standard_normal(len(shown))
        outer = (outer - chances.of_branches * total[shown.owner]) * np.sqrt(nested.customers)
        noise = np.sqrt(self._factor)[branch] * inner + chances.within * outer[branch]
        return np.asarray(nested.constants.T @ noise)


def _weighted_product(left: Matrix, weights: Floats, right: Matrix) -> Floats:
    """left' diag(weights) right. Where sparse rows are long, dense blocks of them are faster."""
    rows, width = len(weights), max(left.shape[1], right.shape[1])
    if not (left.size and right.size):
        return np.zeros((left.shape[1], right.shape[1]))
    if isinstance(right, np.ndarray):
        return dense(left.T @ (right * weights[:, None]))
    if 12 * min(left.size, right.size) < rows * width or min(left.size, right.size) <= rows:
        return dense(left.T @ _scaled(right, weights))
    step = 1 + _BLOCK_CELLS // width
    blocks = (slice(first, first + step) for first in range(0, rows, step))
    return sum(dense(left[b]).T @ (dense(right[b]) * weights[b, None]) for b in blocks)  # type: ignore[return-value]
