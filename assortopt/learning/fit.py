"""`fit_mnl`: estimate MNL weights from a sales log."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from assortopt import checks
from assortopt.arrays import Label, Mask, Sets, offsets, sum_by
from assortopt.errors import AssortoptWarning, InputError, did_you_mean, listing, quote
from assortopt.learning.fixed_total import maximise_with_total
from assortopt.learning.identify import check_identified
from assortopt.learning.likelihood import Choices
from assortopt.learning.log import SalesLog, read_log
from assortopt.learning.newton import maximise
from assortopt.learning.uncertainty import log_errors
from assortopt.modeling.choice.mnl import MNL
from assortopt.modeling.labels import Labels, Series, distinct
from assortopt.tables.account import naming_guesses
from assortopt.tables.layout import Headings, Options
from assortopt.tables.read import Source
from assortopt.text import Table


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Maximum likelihood estimates. Buying nothing has weight 1."""

    weights: Series
    #: Of the weights. NaN where the estimate is 0 or on the edge of `weight_range`.
    standard_errors: Series
    #: For a log of buyers only: of the choices, given a sale.
    log_likelihood: float
    visits: int
    #: What the log could not tell.
    notes: tuple[str, ...] = ()
    #: Which heading of the log served as what, and what was assumed.
    read: tuple[str, ...] = ()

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

    def _summary(self, rows: int | None = None) -> str:
        cells = [
            (str(product), *("-" if np.isnan(value) else f"{value:.5g}" for value in values))
            for product, *values in self.to_frame().iloc[:rows].itertuples()
        ]
        header = ("product", "weight", "std. error", "95% low", "95% high")
        table = Table(header, "<>>>>", cells, len(self.weights))
        title = f"MNL fit to {self.visits:,} visits; log-likelihood {self.log_likelihood:,.4f}"
        return f"{title}\n\n{table.text()}"

    def __repr__(self) -> str:
        return "\n".join(
            [self._summary(20), *(f"Note: {note}." for note in self.notes), *self.read]
        )


def fit_mnl(
    log: Source,
    market_share: float | None = None,
    weight_range: float | None = None,
    *,
    products: Iterable[Label] | None = None,
    columns: Mapping[str, Headings] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    no_purchase_label: Label | None = None,
) -> Fit:
    """Fit MNL weights to a log by maximum likelihood.

    Args:
        log: a path or a DataFrame, with a row for each product shown: `visit`, `product` and
            `purchased`. A visit with no purchase bought nothing.
        market_share: for a log of buyers only, the chance of a sale with everything on offer.
        weight_range: keep the weights between 1/R and R; the paper's R.
        products: the products that need a weight. One that was never shown is then an error.
        columns: our name for a column -> its heading, where that is unusual.
        encoding, sheet: for a file that is ambiguous without them.
        no_purchase_label: what the log calls buying nothing, if it has rows for that.
    """
    sales_log = read_log(log, Options(columns or {}, encoding, None, sheet, no_purchase_label))
    wanted = None if products is None else distinct(products, "products")
    return fit_log(sales_log, market_share, weight_range, wanted)


def fit_log(
    log: SalesLog,
    market_share: float | None,
    weight_range: float | None,
    products: Labels | None = None,
) -> Fit:
    if market_share is not None:
        market_share = checks.number(market_share, "market_share", above=0, below=1)
    if weight_range is not None:
        weight_range = checks.number(weight_range, "weight_range", at_least=1)
    with naming_guesses([log.table.account]):
        if products is not None:
            _check_products(log, products)
        fit = _fit(log, market_share, weight_range)
    for note in fit.notes:
        warnings.warn(note, AssortoptWarning, stacklevel=3)
    return fit


def _check_products(log: SalesLog, products: Labels) -> None:
    problems = [
        f"{log.source}: {quote(stranger)} is not a product."
        + (did_you_mean(stranger, products) or " If it is no longer sold, list it with stock 0.")
        for stranger in log.products[~log.products.isin(products)][:20]
    ]
    if len(unseen := products[~products.isin(log.products)]):
        problems.append(
            f"{log.source}: {listing(unseen.tolist())} never appear{'s' * (len(unseen) == 1)} in "
            "it, and the weight of a product that was never shown cannot be told"
        )
    if problems:
        raise InputError(*problems)


def _fit(log: SalesLog, market_share: float | None, weight_range: float | None) -> Fit:
    buyers_only = _check_market_share(log, market_share)
    count, buys = len(log.products), log.bought >= 0
    sales = sum_by(log.bought[buys], log.counts[buys], count)
    sold, capped = sales > 0, weight_range is not None
    check_identified(log, sold, buyers_only, capped)

    fitted = sold | capped
    limit = np.inf if weight_range is None else float(np.log(weight_range))
    offered = _restricted(log.offered, fitted)
    choices = Choices(offered, log.counts, sales[fitted], float(not buyers_only))
    shown = offered.by_product(log.counts, len(choices.sales))
    start = np.log((choices.sales + 0.5) / (shown + 1))
    if market_share is None:
        declined = np.average(~buys, weights=log.counts)
        logs, top = maximise(choices, start - np.log(declined), limit=limit)
    else:
        logs, top = maximise_with_total(choices, start, market_share / (1 - market_share), limit)

    free = np.abs(logs) < limit - 1e-7
    weights, errors = np.zeros(count), np.full(count, np.nan)
    weights[fitted] = np.exp(logs)
    errors[fitted] = weights[fitted] * log_errors(top, weights[fitted], free)
    findings = {
        "never bought, so the estimate is 0; the true weight is only known to be small": ~fitted,
        "on the edge of weight_range, which the log would have it pass": fitted & np.isnan(errors),
    }
    notes = tuple(
        f"{listing(log.products[which].tolist())}: {finding}"
        for finding, which in findings.items()
        if which.any()
    )
    return Fit(
        pd.Series(weights, log.products, name="weight"),
        pd.Series(errors, log.products, name="standard_error"),
        top.value,
        round(log.counts.sum()),
        notes,
        tuple(log.table.account.lines()),
    )


def _check_market_share(log: SalesLog, market_share: float | None) -> bool:
    """Whether the log holds only buyers."""
    non_buyers = int((log.bought < 0).sum())
    if non_buyers == len(log.bought):
        raise InputError(f"{log.source} records no purchase at all")
    if market_share is None and not non_buyers:
        raise InputError(
            f"in {log.source} every visitor bought, which fixes the weights only up to a factor. "
            "Give market_share (--market-share): the chance of a sale with everything on offer. "
            "But if one of its products stands for buying nothing, name it with --no-purchase-label"
        )
    if market_share is not None and non_buyers:
        marked = f", as {listing(log.no_purchase.tolist())} marks" * bool(len(log.no_purchase))
        raise InputError(
            f"market_share is for a log of buyers only, and in {log.source} {non_buyers:,} of "
            f"{len(log.bought):,} visits bought nothing{marked}. "
            "Leave it out, or remove those visits"
        )
    return not non_buyers


def _restricted(sets: Sets, keep: Mask) -> Sets:
    if keep.all():
        return sets
    kept = keep[sets.members]
    sizes = np.bincount(sets.owner[kept], minlength=len(sets))
    return Sets((keep.cumsum() - 1)[sets.members[kept]], offsets(sizes))
