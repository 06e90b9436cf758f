"""Logs with features from known models, and their likelihood written out plainly."""

import numpy as np
import pandas as pd

PRODUCTS = pd.DataFrame(
    {
        "constant": [0.3, 0.0, -0.4, 0.6, 0.1],
        "brand": ["north", "north", "south", "south", "west"],
        "size": [1.0, 2.0, 3.0, 1.0, 4.0],
    },
    index=list("abcde"),
)
TRUTH = {"price": -0.1, "display[top]": 0.5}


def draw(visits, seed=0, shown=3, price=(-0.1,), shares=(1,), repeats=1, buyers=False):
    """Each customer comes `repeats` times, and has one of the `price` coefficients."""
    rng = np.random.default_rng(seed)
    offered = rng.random((visits, 5)).argsort(axis=1)[:, :shown]
    prices, top = rng.integers(5, 26, offered.shape), rng.random(offered.shape) < 0.3
    customer = np.arange(visits) // repeats
    slope = rng.choice(price, customer[-1] + 1, p=shares)[customer, None]
    utility = PRODUCTS["constant"].to_numpy()[offered] + slope * prices + 0.5 * top
    utility = np.column_stack([utility, np.full(visits, -np.inf if buyers else 0)])
    pick = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    return pd.DataFrame(
        {
            "visit": np.arange(visits).repeat(shown),
            "product": PRODUCTS.index[offered.ravel()],
            "purchased": (np.arange(shown) == pick[:, None]).ravel().astype(int),
            "price": prices.ravel(),
            "display": np.where(top.ravel(), "top", "bottom"),
            "income": rng.normal(size=visits).repeat(shown),
            "who": customer.repeat(shown),
        }
    )


def of_visits(log, utility, outside=1):
    """The log-likelihood of each visit."""
    totals = outside + np.bincount(log["visit"], np.exp(utility))
    return np.bincount(log["visit"], utility * log["purchased"]) - np.log(totals)


def hessian(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array(
        [
            [sum(s * t * function(point + s * a + t * b) for s, t in signs) for b in steps]
            for a in steps
        ]
    ) / (4 * step**2)
