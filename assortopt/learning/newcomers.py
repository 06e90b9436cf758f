"""Add to a fit the products of a table that its log never showed."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from assortopt.errors import AssortoptWarning, listing
from assortopt.learning.fit import Fit, MixedFit
from assortopt.learning.observations import Described, matching
from assortopt.learning.utilities import Utilities
from assortopt.learning.variables import Categories, Values, Variables, averaged
from assortopt.modeling.labels import Labels


def with_newcomers(fit: Fit | MixedFit, described: Described | None) -> Fit | MixedFit:
    """They come after the log's products, and have no standard errors."""
    utilities = fit._known.utilities
    if described is None:
        return fit
    new = np.flatnonzero(matching(described.products, utilities.typical.products) < 0)
    if not len(new):
        return fit
    given = {name: values[new] for name, values in described.variables.items()}
    utilities = _extended(utilities, described.products[new], given)
    details, products = replace(fit._known, utilities=utilities), utilities.typical.products
    weights = np.exp(utilities.at_means().clip(max=200))
    if isinstance(fit, MixedFit):
        frame = pd.DataFrame(weights, fit.shares.index, products)
        return replace(fit, weights=frame, _details=details)
    series, errors = pd.Series(weights[0], products, name="weight"), fit.standard_errors
    return replace(fit, weights=series, standard_errors=errors.reindex(products), _details=details)


def _extended(utilities: Utilities, labels: Labels, given: Variables) -> Utilities:
    typical, count = utilities.typical, len(labels)
    found, known = utilities.positions(labels), len(typical.products)
    utilities.warn_of_prices(labels, found, given)
    if lacking := [name for name in typical.variables if name not in given]:
        warnings.warn(
            f"the log never showed {listing(labels.tolist())}, and their table has no "
            f"{listing(lacking)}: the mean of the other products is taken",
            AssortoptWarning,
            stacklevel=2,
        )
    averaging, first = sparse.csc_array(np.full((1, known), 1 / known)), np.zeros(count, int)
    variables = {
        name: _stacked(old, given[name] if name in given else averaged(averaging, old)[first], name)
        for name, old in typical.variables.items()
    }
    price_range = utilities.price_range
    if price_range is not None:
        overall = [[price_range[0].min()], [price_range[1].max()]]
        price_range = np.hstack([price_range, np.repeat(overall, count, axis=1)])
    return replace(
        utilities,
        typical=Described(typical.source, typical.products.append(labels), variables),
        constants=utilities.constants[:, [*range(known), *found, -1]],
        price_range=price_range,
    )


def _stacked(old: Values, new: Values, name: str) -> Values:
    if isinstance(old, Categories) and isinstance(new, Categories):
        shares = sparse.vstack([old.shares, new.under(old.levels, name)], format="csr")
        return Categories(old.levels, shares)
    return np.append(np.asarray(old), np.asarray(new))
