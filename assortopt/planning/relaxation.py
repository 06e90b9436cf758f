"""The optimum of the sales-based LP: a bound, prices, and how often to show each product."""

from dataclasses import dataclass

from assortopt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Relaxation:
    #: For each pair of a segment and a product, the share x of its assortments that hold it.
    segment: Ints
    product: Ints
    shown: Floats
    #: For each segment, the chance t that its customer is served and buys nothing.
    no_purchase: Floats
    prices: Floats
    #: At `prices`, no assortment has a larger reduced revenue. The model's data prove this.
    most_revenue: float
    #: For each rule of the lifted polytope, what its room is worth, over all segments.
    tolls: Floats
