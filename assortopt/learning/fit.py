"""The results of fitting: `Fit` for one MNL, and `MixedFit` for segments."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from assortopt import checks
from assortopt.arrays import Floats
from assortopt.learning.fitted import Details, Fitted, number_table
from assortopt.learning.utilities import plain_utilities
from assortopt.modeling.choice.mixed_mnl import MixedMNL
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.labels import Labels, Series
from assortopt.tables.read import Source


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted[MNL]):
    """Maximum likelihood estimates of one MNL. Buying nothing has weight 1."""

    #: At each product's mean features in the log.
    weights: Series
    #: Of the weights. NaN where the estimate is 0 or on the edge of `weight_range`.
    standard_errors: Series
    #: For a log of buyers only: of the choices, given a sale.
    log_likelihood: float
    visits: int
    #: What the log could not tell.
    notes: tuple[str, ...] = ()
    #: Which heading of the log served as what, and what was assumed.
    read: tuple[str, ...] = field(default=(), compare=False)
    _details: Details | None = field(default=None, compare=False)

    @property
    def choice(self) -> MNL:
        return MNL(self.weights)

    def to_frame(self, confidence: float = 0.95) -> pd.DataFrame:
        """`weight`, `standard_error`, and an interval `low` to `high` that is symmetric in logs."""
        tail = (1 + checks.number(confidence, "confidence", above=0, below=1)) / 2
        spread = np.exp((special.ndtri(tail) * self.standard_errors / self.weights).clip(upper=700))
        columns = {"low": self.weights / spread, "high": self.weights * spread}
        return pd.DataFrame(
            {"weight": self.weights, "standard_error": self.standard_errors, **columns}
        )

    @property
    def _known(self) -> Details:
        if self._details is not None:
            return self._details
        with np.errstate(divide="ignore"):
            utilities = plain_utilities(self.weights.index, np.log(self.weights.to_numpy()), False)
        return Details(utilities, np.zeros((1, 0, 0)), len(self.weights))

    def _choice(self, weights: Floats, labels: Labels) -> MNL:
        return MNL(pd.Series(weights[0], labels))

    def _by_segment(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return frames[0]

    def _summary(self, rows: int | None = None) -> str:
        parts = [f"MNL fit to {self.visits:,} visits; log-likelihood {self.log_likelihood:,.4f}"]
        if len(coefficients := self.coefficients):
            parts[0] += f"\n{self._criteria()}"
            parts.append(number_table(coefficients, ["feature", "coefficient", "std. error"], rows))
        header = ["product", "weight", "std. error", "95% low", "95% high"]
        return "\n\n".join([*parts, number_table(self.to_frame(), header, rows)])


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(Fitted[MixedMNL]):
    """Maximum likelihood estimates of latent segments, numbered from 1 by falling share."""

    #: Segments x products, at each product's mean features in the log.
    weights: pd.DataFrame
    shares: Series
    #: For a log of buyers only: of the choices, given a sale.
    log_likelihood: float
    visits: int
    #: What the log could not tell.
    notes: tuple[str, ...]
    #: Which heading of the log served as what, and what was assumed.
    read: tuple[str, ...] = field(compare=False)
    _details: Details = field(compare=False)

    @property
    def choice(self) -> MixedMNL:
        return MixedMNL(self.weights, self.shares)

    def memberships(self, log: Source) -> pd.DataFrame:
        """Customers x segments: the chance of each segment, given what they chose in this log.

        If the fit had no `customer`, a row is a visit, in the order of their first rows.
        """
        observations = self._observe(log, answered=True)[1]
        index: Any = None if observations.customer is None else observations.customers
        return pd.DataFrame(self._mix(observations)[1].T, index, self.shares.index)

    @property
    def _known(self) -> Details:
        return self._details

    def _choice(self, weights: Floats, labels: Labels) -> MixedMNL:
        return MixedMNL(pd.DataFrame(weights, self.shares.index, labels), self.shares)

    def _by_segment(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, keys=self.shares.index)

    def _summary(self, rows: int | None = None) -> str:
        segments = [f"segment {segment}" for segment in self.shares.index]
        parts = [
            f"Fit of {len(segments)} segments to {self.visits:,} visits; "
            f"log-likelihood {self.log_likelihood:,.4f}\n{self._criteria()}\n"
            f"Shares: {', '.join(f'{share:.1%}' for share in self.shares)}"
        ]
        if len(coefficients := self.coefficients):
            beside = pd.concat(
                [part.droplevel(0) for _, part in coefficients.groupby(level=0)], axis=1
            )
            header = [name for segment in segments for name in (segment, "std. error")]
            parts.append(number_table(beside, ["feature", *header], rows))
        return "\n\n".join([*parts, number_table(self.weights.T, ["weight of", *segments], rows)])
