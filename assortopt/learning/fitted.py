"""What every fit can do: weigh other products, predict, score, and say what a price does."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from assortopt.arrays import Floats
from assortopt.errors import AssortoptWarning, InputError, did_you_mean, listing, quote
from assortopt.learning.log import SalesLog, read_log
from assortopt.learning.observations import (
    Described,
    Observations,
    log_layout,
    names_products,
    observe,
    read_products,
    with_products,
)
from assortopt.learning.segments import mix
from assortopt.learning.utilities import Utilities
from assortopt.learning.variables import Variables, read_variables
from assortopt.modeling.labels import Labels, Series, as_labels, distinct
from assortopt.tables.layout import Options
from assortopt.tables.read import Source
from assortopt.tables.roles import ROLES
from assortopt.text import Table

Choice = TypeVar("Choice")


@dataclass(frozen=True, eq=False)
class Details:
    """What a fit knows beyond its weights."""

    utilities: Utilities
    #: Of each segment's coefficients. NaN for a reference level.
    covariance: Floats
    parameters: int
    #: How the log was read, and so how another is.
    options: Options = field(default_factory=Options)
    customer: str | None = None


class Fitted(ABC, Generic[Choice]):
    """`Choice` is the kind of choice model that it gives."""

    log_likelihood: float
    visits: int
    notes: tuple[str, ...]
    read: tuple[str, ...]

    @property
    @abstractmethod
    def _known(self) -> Details: ...

    @abstractmethod
    def _choice(self, weights: Floats, labels: Labels) -> Choice:
        """From weights that are segments x labels."""

    @abstractmethod
    def _by_segment(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """One table of a table for each segment."""

    @property
    def parameters(self) -> int:
        """How many numbers were estimated. A constant under a ridge counts in full."""
        return self._known.parameters

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.parameters * float(np.log(max(1, self.visits))) - 2 * self.log_likelihood

    @property
    def coefficients(self) -> pd.DataFrame:
        """`estimate` and `standard_error`. A reference level has the estimate 0, and no error."""
        utilities = self._known.utilities
        pairs = zip(utilities.coefficients, self._known.covariance, strict=True)
        names = utilities.features.names
        return self._by_segment([_estimates(one, of.diagonal(), names) for one, of in pairs])

    def choice_for(self, table: Source) -> Choice:
        """The choice model at other features, such as prices, or for products never shown.

        The table's index gives the labels. A `product` column, if there is one, says whose
        constant a row takes. A feature that the table leaves out stays at that product's mean.
        """
        return self._choice_at(*self._rows(table))

    def _choice_at(self, labels: Labels, products: Labels, given: Variables) -> Choice:
        utilities = self._known.utilities
        found = utilities.positions(products)
        logs = utilities.at(found, utilities.completed(products, found, given))
        utilities.warn_of_prices(products, found, given)
        return self._choice(np.exp(logs.clip(max=700)), labels)

    def _rows(self, table: Any) -> tuple[Labels, Labels, Variables]:
        """The labels of a table, whose constant each takes, and the variables that it gives."""
        kinds, labels = self._known.utilities.features.kinds, None
        if isinstance(table, pd.Series):
            table = table.to_frame(table.name or self._known.utilities.price)
        if isinstance(table, pd.DataFrame):
            index, labels = table.index, distinct(table.index, "the table's index")
            if not names_products(table):
                whose = index.get_level_values("product") if "product" in index.names else index
                table = with_products(table, whose)
        rows = read_products(table, kinds, Options())
        if labels is None:
            products = labels = rows.key("product")
        else:
            codes, names = rows.labels("product")
            products, labels = names[codes], labels[rows.rows]
        given = read_variables(rows, kinds)
        if kinds.keys() - {"product"} and not given and rows.account.not_read:
            raise InputError(
                f"{rows.source} has none of the features {listing(list(kinds))}; "
                f"it has {listing(list(rows.account.not_read))}"
            )
        if (price := self._known.utilities.price) is not None and price not in given:
            for heading in filter(ROLES["revenue"].hinted_by, rows.account.not_read):
                rows.warn(
                    f"{rows.source}: the column {quote(heading)} was not read, so prices stay at "
                    f"their means in the log. If it is the price, call it {quote(price)}"
                )
        return labels, products, given

    def predict(self, log: Source) -> Series:
        """For each row of a log, the chance that it is the one bought; no `purchased` is needed.

        For a fit to buyers only, that is given a sale. An unavailable row has the chance 0. Where a
        row lists several products, the index is (row, product).
        """
        sales_log, observations = self._observe(log, answered=False)
        utilities, table, sets = self._known.utilities, sales_log.table, sales_log.offered
        chances = utilities.shares @ utilities.chances(observations)[0]
        index = log.index if isinstance(log, pd.DataFrame) else pd.RangeIndex(table.source_rows)
        if len(table) > np.count_nonzero(np.bincount(table.rows)):
            pairs = [as_labels(index)[table.rows], sales_log.products[sets.members]]
            listed = pd.MultiIndex.from_arrays(pairs, names=[None, "product"])
            return pd.Series(chances, listed, name="probability")
        by_row = np.full(table.source_rows, np.nan)
        by_row[sales_log.all_rows], by_row[table.rows] = 0, chances
        rows, visits = sales_log.no_purchase_rows
        by_row[rows] = 1 - np.append(sets.totals(chances), 0)[visits].clip(max=1)
        return pd.Series(by_row, index, name="probability")

    def score(self, log: Source) -> float:
        """The log-likelihood of another log. For a fit to buyers only, that is given a sale."""
        return self._score(self._observe(log, answered=True)[1])

    def _score(self, log: Observations) -> float:
        of_customers, _ = self._mix(log)
        if np.isneginf(of_customers).any():
            ruled_out = np.isneginf(self._known.utilities.constants.max(axis=0))
            lost = ruled_out[self._known.utilities.positions(log.products)] & (log.sales > 0)
            warnings.warn(
                f"{log.source} has purchases of {listing(log.products[lost].tolist())}, which the "
                "fit rules out, having seen none. With a ridge it would not",
                AssortoptWarning,
                stacklevel=3,
            )
        return float(of_customers.sum() if log.customer is not None else log.counts @ of_customers)

    def _mix(self, log: Observations) -> tuple[Floats, Floats]:
        utilities = self._known.utilities
        if utilities.buyers_only and not log.buyers_only:
            raise InputError(
                f"the fit is to buyers only, and in {log.source} {(log.bought < 0).sum():,} visits "
                "bought nothing. Remove those visits"
            )
        repeats = np.ones(len(log.counts)) if log.customer is None else log.counts
        return mix(utilities.chances(log)[1], repeats, log.owners, utilities.shares)

    def _observe(self, log: Source, answered: bool) -> tuple[SalesLog, Observations]:
        known, utilities = self._known, self._known.utilities
        kinds, customer = utilities.features.kinds, known.customer if answered else None
        layout = log_layout(kinds, customer)
        if not answered:
            layout = replace(layout, dispensable=("visit", "purchased"))
        tentative = (*layout.names, "no_purchase_label")
        sales_log = read_log(log, replace(known.options, tentative=tentative), layout)
        joined = {name: utilities.typical.variables[name] for name in utilities.joined}
        described = Described("the fit", utilities.typical.products, joined)
        return sales_log, observe(sales_log, kinds, described, customer)

    def elasticities(self, feature: str | None = None, table: Source | None = None) -> pd.DataFrame:
        """By how many percent sales change when one product's price, or `feature`, rises by 1%.

        `own` is for that product's sales, and `cross` for those of all others together. Everything
        is on offer: the log's products at their mean features, or the rows of `table`.
        """
        utilities, name = self._known.utilities, self._numeric(feature)
        products = labels = utilities.typical.products
        given: Variables = {}
        if table is not None:
            labels, products, given = self._rows(table)
        found = utilities.positions(products)
        variables = utilities.completed(products, found, given)
        own, cross = utilities.elasticities(name, found, variables)
        return pd.DataFrame({"own": own, "cross": cross}, labels)

    def willingness_to_pay(self, price: str | None = None) -> pd.DataFrame:
        """The rise in price that one more unit of each other feature makes up for.

        The columns are `estimate`, and `standard_error` by the delta method.
        """
        features, name = self._known.utilities.features, self._numeric(price)
        if [term for term in features.terms if name in term] != [(name,)]:
            raise InputError(
                f"willingness to pay needs one coefficient for {quote(name)}, and it is part of "
                "an interaction"
            )
        k, frames = features.names.index(name), []
        pairs = zip(self._known.utilities.coefficients, self._known.covariance, strict=True)
        for coefficients, covariance in pairs:
            worth = 0.0 - coefficients / coefficients[k]
            variance = covariance.diagonal() + worth * (
                2 * covariance[k] + worth * covariance[k, k]
            )
            variance[k] = 0
            frames.append(
                _estimates(worth, variance / coefficients[k] ** 2, features.names).drop(name)
            )
        return self._by_segment(frames)

    def _numeric(self, name: str | None) -> str:
        utilities = self._known.utilities
        numeric = [n for n, categorical in utilities.features.kinds.items() if not categorical]
        name = utilities.price if name is None else name
        if name is None or name not in numeric:
            problem = "name the price" if name is None else f"{quote(name)} is not one"
            raise InputError(
                f"the fit's numeric features are {listing(numeric, 12) or 'none'}; {problem}."
                + did_you_mean(name, numeric)
            )
        return name

    def to_json(self) -> str:
        """The whole fit as versioned JSON."""
        from assortopt.files.fit_json import fit_to_json

        return fit_to_json(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json file, whole or not at all, which `load_fit` reads."""
        from assortopt.files.fit_json import save_fit

        save_fit(self, path)

    @abstractmethod
    def _summary(self, rows: int | None = None) -> str: ...

    def _criteria(self) -> str:
        return f"{self.parameters:,} parameters; AIC {self.aic:,.2f}, BIC {self.bic:,.2f}"

    def __repr__(self) -> str:
        return "\n".join(
            [self._summary(20), *(f"Note: {note}." for note in self.notes), *self.read]
        )


def _estimates(values: Floats, variances: Floats, names: list[str]) -> pd.DataFrame:
    columns = {"estimate": values, "standard_error": np.sqrt(variances.clip(min=0))}
    return pd.DataFrame(columns, pd.Index(names, dtype=object, name="feature"))


def number_table(frame: pd.DataFrame, header: list[str], rows: int | None) -> str:
    """`header` names the index, then each column."""
    if frame.index.nlevels > 1:
        frame = frame.set_axis([f"{name}, in segment {segment}" for segment, name in frame.index])
    cells = [
        (str(label), *("-" if np.isnan(value) else f"{value:.5g}" for value in values))
        for label, *values in frame.iloc[:rows].itertuples()
    ]
    return Table(header, "<" + ">" * frame.shape[1], cells, len(frame)).text()
