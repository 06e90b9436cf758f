"""Time and memory to read a sales log from CSV and fit it, at two sizes.

python benchmarks/tables.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import describe_machine, duration, header, in_own_process, row, timed

import assortopt as ao


def write_log(path, rows, products=200, shown=10):
    rng, visits = np.random.default_rng(0), rows // shown
    offered = (
        rng.integers(products, size=(visits, 1)) + rng.integers(1, 20, (visits, shown)).cumsum(1)
    ) % products
    bought = np.arange(shown) == rng.integers(2 * shown, size=(visits, 1))
    columns = {
        "session": np.arange(visits).repeat(shown),
        "sku": offered.ravel(),
        "bought": bought.ravel(),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def seconds_to_fit(path):
    fit_mnl = ao.fit_mnl
    return timed(lambda: fit_mnl(path))[0]


if __name__ == "__main__":
    describe_machine()
    header("rows", "file", "read and fit", "peak memory")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1_000_000, 10_000_000):
            in_own_process(write_log, log := Path(scratch) / "log.csv", count)
            seconds, memory = in_own_process(seconds_to_fit, log)
            row(
                f"{count:,}",
                f"{log.stat().st_size / 1e6:.0f} MB",
                duration(seconds),
                f"{memory:.2f} GB",
            )
