"""The cost of offer + record, against two bare SQLite commits of the same durability.

python benchmarks/shop.py [folder on the disk to measure]
"""

import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from catalogue import Catalogue
from measure import describe_machine, duration, header, row, timed

import assortopt as ao

CUSTOMERS = 20_000


def measure(folder, products):
    """Seconds for each customer in the shop, and for the two commits made right after."""
    catalogue = Catalogue.draw(products, 20, 10, horizon=CUSTOMERS + 1)
    rng, seconds, openings = np.random.default_rng(0), [], []
    path = folder / f"shop{products}.db"
    bare = sqlite3.connect(folder / f"bare{products}.db", isolation_level=None)
    bare.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
        "CREATE TABLE t (id INTEGER PRIMARY KEY, x)"
    )
    with closing(bare), ao.Shop.create(path, catalogue.model(), ao.Thompson(), 0) as shop:
        for customer in range(1, CUSTOMERS + 1):
            offering, offer = timed(shop.offer)
            options = [*offer.products, None]
            appeal = np.append(catalogue.weights[options[:-1]], 1)
            choice = options[rng.choice(len(options), p=appeal / appeal.sum())]
            start = time.perf_counter()
            shop.record(offer.id, choice)
            middle = time.perf_counter()
            for _ in range(2):
                bare.execute("INSERT INTO t (x) VALUES (1)")
            seconds.append((offering + middle - start, time.perf_counter() - middle))
            if customer in (CUSTOMERS // 20, CUSTOMERS):
                openings.append(timed(lambda: ao.Shop.open(path).close(), 9)[0])
    return *np.transpose(seconds), openings


def summary(seconds):
    return np.array([np.median(seconds), np.percentile(seconds, 99), seconds.mean()])


if __name__ == "__main__":
    describe_machine()
    header(
        "products",
        "ours: median, p99, mean",
        "bare: median, p99, mean",
        "ratios",
        "open after 1,000; 20,000 customers",
    )
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else ".") as scratch:
        for count in (100, 10_000):
            ours, commits, opening = measure(Path(scratch), count)
            ratios = summary(ours) / summary(commits)
            times = (", ".join(map(duration, summary(sample))) for sample in (ours, commits))
            row(
                f"{count:,}",
                *times,
                ", ".join(f"{r:.2f}x" for r in ratios),
                "; ".join(map(duration, opening)),
            )
