"""`fit_mnl` and `fit_mixed_mnl`, and the steps that they share with commands and model files."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from assortopt import checks
from assortopt.arrays import Label
from assortopt.errors import AssortoptWarning, InputError, check_keys, did_you_mean, listing, quote
from assortopt.learning.fit import Fit, MixedFit
from assortopt.learning.fitting import fit_observations
from assortopt.learning.log import SalesLog, read_log
from assortopt.learning.log_doubts import doubt_no_purchase
from assortopt.learning.log_rows import spelt
from assortopt.learning.newcomers import with_newcomers
from assortopt.learning.observations import (
    Described,
    Observations,
    log_layout,
    matching,
    observe,
    read_products,
)
from assortopt.learning.settings import Settings
from assortopt.learning.variables import holds_numbers, read_variables
from assortopt.modeling.labels import Labels, as_labels, distinct
from assortopt.tables.account import Account, naming_guesses
from assortopt.tables.frames import is_frame
from assortopt.tables.layout import Headings, Options
from assortopt.tables.read import Source


def fit_mnl(
    log: Source,
    market_share: float | None = None,
    weight_range: float | None = None,
    *,
    products: Iterable[Label] | Source | None = None,
    columns: Mapping[str, Headings] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    no_purchase_label: Label | None = None,
    features: Iterable[str] | None = None,
    constants: bool = True,
    ridge: float = 0.0,
    price: str | None = None,
) -> Fit:
    """Fit an MNL to a log by maximum likelihood.

    A log-weight is the product's constant, plus its features times the coefficients.

    Args:
        log: a path or a frame, with a row for each product shown: `visit`, `product` and
            `purchased`. A visit with no purchase bought nothing.
        market_share: for a log of buyers only, the chance of a sale with everything on offer.
        weight_range: keep the weights between 1/R and R; the paper's R. Not with features.
        products: the products that need a weight; or a table of them, which gives the features
            that the log lacks. One that was never shown needs features, or is an error.
        columns: our name for a column -> its heading, where that is unusual.
        encoding, sheet: for a file that is ambiguous without them.
        no_purchase_label: what the log calls buying nothing, if it has rows for that.
        features: names of columns. Text is categorical, as is `C(name)`; `a:b` is an interaction.
        constants: whether each product has a constant. If not, the feature "1" is one for all.
        ridge: draws the constants to their mean, by a penalty of ridge / 2 x the squared distance.
        price: which feature is the price, if its name does not say so.
    """
    settings = Settings.of(
        market_share=market_share,
        weight_range=weight_range,
        features=features,
        constants=constants,
        ridge=ridge,
        price=price,
    )
    options = Options(columns or {}, encoding, None, sheet, no_purchase_label)
    sales_log, described = open_inputs(log, products, settings, options)
    fit = with_newcomers(fit_log(sales_log, described, settings), described)
    assert isinstance(fit, Fit)
    return fit


def fit_mixed_mnl(
    log: Source,
    segments: int = 2,
    customer: str | None = None,
    seed: int = 0,
    *,
    starts: int = 10,
    market_share: float | None = None,
    weight_range: float | None = None,
    products: Iterable[Label] | Source | None = None,
    columns: Mapping[str, Headings] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    no_purchase_label: Label | None = None,
    features: Iterable[str] | None = None,
    constants: bool = True,
    ridge: float = 0.0,
    price: str | None = None,
) -> MixedFit:
    """Fit latent segments, each with an MNL of its own. The other arguments are `fit_mnl`'s.

    Args:
        customer: the column that says who made each visit. A person stays in one segment.
        seed, starts: the likelihood has several tops; the best of this many climbs is kept.
        market_share: holds in each segment.
        weight_range: is refused; `ridge` does its work here.
    """
    settings = Settings.of(
        market_share=market_share,
        weight_range=weight_range,
        features=features,
        constants=constants,
        ridge=ridge,
        price=price,
        segments=checks.whole(segments, "segments", at_least=1),
        customer=customer,
        seed=seed,
        starts=starts,
    )
    options = Options(columns or {}, encoding, None, sheet, no_purchase_label)
    sales_log, described = open_inputs(log, products, settings, options)
    fit = with_newcomers(fit_log(sales_log, described, settings), described)
    assert isinstance(fit, MixedFit)
    return fit


def open_inputs(
    log: Source, products: Any, settings: Settings, options: Options
) -> tuple[SalesLog, Described | None]:
    """`products` is None, their labels, or a table of them."""
    own = {key: h for key, h in options.columns.items() if str(key).startswith("products.")}
    tabular = _is_table(products)
    others = {key: h for key, h in options.columns.items() if not (tabular and key in own)}
    layout = log_layout(settings.kinds, settings.customer)
    sales_log = read_log(log, replace(options, columns=others), layout)
    if not tabular:
        labels = None if products is None else distinct(products, "products")
        return sales_log, None if labels is None else Described("products", labels)
    columns = {key.removeprefix("products."): heading for key, heading in own.items()}
    check_keys(columns, ["product"], "columns, for the products,")
    table = read_products(
        products, settings.kinds, Options(columns, options.encoding, options.decimal)
    )
    with naming_guesses([table.account]):
        labels = table.key("product")
        variables = read_variables(table, _kinds_as_in_log(settings, sales_log))
    labels = _as_in_log(labels, sales_log)
    return sales_log, Described(table.source, labels, variables, table.account)


def _kinds_as_in_log(settings: Settings, log: SalesLog) -> dict[str, bool | None]:
    """A variable that both tables have is numbers or categories in both."""
    table = log.table
    return {
        name: kind or (not holds_numbers(table[f"={name}"]) if f"={name}" in table else None)
        for name, kind in settings.kinds.items()
    }


def _as_in_log(labels: Labels, log: SalesLog) -> Labels:
    """Labels from a file are text, so beside them a frame's must be too."""
    return as_labels(map(spelt, labels)) if log.table["product"].from_file else labels


def _is_table(products: Any) -> bool:
    """Text could also be a run of one-letter labels."""
    if isinstance(products, str):
        return "." in products or Path(products).is_file()
    framed = is_frame(products) and hasattr(products, "columns")
    return framed or isinstance(products, pd.DataFrame | PathLike)


def observations_of(log: SalesLog, described: Described | None, settings: Settings) -> Observations:
    if described is not None:
        _check_products(log, described, settings)
    observations = observe(log, settings.kinds, described, settings.customer)
    _check_market_share(log, settings.market_share)
    if settings.market_share is not None:
        doubt_no_purchase(log.table, log.products, log.offered)
    return observations


def fit_log(log: SalesLog, described: Described | None, settings: Settings) -> Fit | MixedFit:
    """Also warns of the fit's notes."""
    with naming_guesses([log.table.account]):
        fit = fit_observations(observations_of(log, described, settings), settings)
    joined = tuple(n for n in settings.kinds if f"={n}" not in log.table and n != "product")
    details = replace(
        fit._known,
        utilities=replace(fit._known.utilities, joined=joined),
        options=replace(log.table.layout.options, sheet=None, encoding=None, tentative=()),
        customer=settings.customer,
    )
    read = tuple(line for account in accounts_of(log, described) for line in account.lines())
    fit = replace(fit, read=read, _details=details)
    for note in fit.notes:
        warnings.warn(note, AssortoptWarning, stacklevel=3)
    return fit


def accounts_of(log: SalesLog, described: Described | None) -> list[Account]:
    return [log.table.account, *([described.account] if described and described.account else [])]


def _check_products(log: SalesLog, described: Described, settings: Settings) -> None:
    products = described.products
    problems = [
        f"{log.source}: {quote(stranger)} is not a product."
        + (did_you_mean(stranger, products) or " If it is no longer sold, list it with stock 0.")
        for stranger in log.products[matching(log.products, products) < 0][:20]
    ]
    unseen = products[matching(products, log.products) < 0]
    if len(unseen) and not settings.terms and not settings.ridge:
        problems.append(
            f"{log.source}: {listing(unseen.tolist())} never appear{'s' * (len(unseen) == 1)} in "
            "it, and the weight of a product that was never shown cannot be told without features"
        )
    if problems:
        raise InputError(*problems)


def _check_market_share(log: SalesLog, market_share: float | None) -> None:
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
