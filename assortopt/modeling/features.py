"""What is known of each product before it has sold."""

from typing import Any

import pandas as pd

from assortopt.errors import InputError
from assortopt.modeling.labels import Labels, distinct, order_of


def aligned_features(features: Any, products: Labels) -> pd.DataFrame:
    """A private copy of a table of products x features, in the order of the products."""
    if not isinstance(features, pd.DataFrame):
        raise InputError(
            f"features must be a DataFrame of products x features, not a {type(features).__name__}"
        )
    order = order_of(distinct(features.index, "features"), products, "features")
    return features.iloc[order].set_axis(products).copy()
