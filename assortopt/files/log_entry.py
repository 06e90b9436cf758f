"""The `log` of a model file, and the fit that gives the products their weights."""

from collections.abc import Mapping
from typing import Any

from assortopt.errors import listing
from assortopt.files.catalogue import Catalogue
from assortopt.files.model_tables import Tables
from assortopt.learning.fit import fit_log
from assortopt.learning.log import LOG, log_of
from assortopt.modeling.choice.mnl import MNL


def choice_from_log(document: Mapping[str, Any], tables: Tables, catalogue: Catalogue) -> MNL:
    """A product that cannot be sold needs no weight, and so need not be in the log."""
    log, products = log_of(tables.open(document["log"], "log", LOG)), catalogue.products
    excused = ((catalogue.stock == 0) | products.isin(log.no_purchase)) & ~products.isin(
        log.products
    )
    if excused.any():
        catalogue.table.account.assumed.append(
            f"the weight of {listing(products[excused].tolist(), 3)} is 0, "
            "as the log never shows it and it cannot be sold"
        )
    fit = fit_log(
        log, document.get("market_share"), document.get("weight_range"), products[~excused]
    )
    return MNL(fit.weights.reindex(products, fill_value=0.0)) if excused.any() else fit.choice
