"""What to charge: from a log with prices to a plan over a ladder of prices for each product.

    python examples/prices.py                                   the tutorial's shop
    python examples/prices.py LOG PRODUCTS CUSTOMERS [SHARE]    your own; SHARE for buyers only

LOG has the columns visit, product, price and purchased, and PRODUCTS has product and stock.
"""

import sys
from pathlib import Path

import pandas as pd

import assortopt as ao

TUTORIAL = Path(__file__).parent / "tutorial"


def main(
    log_path=TUTORIAL / "priced_log.csv",
    products_path=TUTORIAL / "products.csv",
    customers=2000,
    market_share=None,
):
    log = pd.read_csv(log_path)
    stock = ao.Resources.stock(pd.read_csv(products_path, index_col="product")["stock"])
    fit = ao.fit_mnl(log, market_share and float(market_share), features=["price"])

    # The rungs are prices that were really charged, so that no demand is extrapolated.
    charged = log.groupby("product")["price"]
    rungs = charged.quantile([0.1, 0.5, 0.9], interpolation="nearest").groupby("product").unique()
    ladder = ao.PriceLadder(fit, rungs)
    plan = ladder.model(resources=stock, horizon=int(customers)).solve()

    usual = ao.PriceLadder(fit, charged.quantile(0.5, interpolation="nearest"))
    today = usual.model(resources=stock, horizon=int(customers)).solve()
    print(fit.coefficients.round(4), ladder.prices(plan).round(2), sep="\n\n")
    print(f"\nRevenue {plan.revenue:,.0f}, against {today.revenue:,.0f} at the median prices.")
    return fit, ladder, plan


if __name__ == "__main__":
    main(*sys.argv[1:])
