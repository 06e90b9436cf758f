"""Time limits, as instants on `time.monotonic()`. None means no limit."""

import time

from assortopt import checks


def deadline_in(time_limit: float | None) -> float | None:
    if time_limit is None or time_limit == float("inf"):
        return None
    return time.monotonic() + checks.number(time_limit, "time_limit", at_least=0)


def time_left(deadline: float | None) -> float | None:
    return None if deadline is None else max(0.0, deadline - time.monotonic())


def expired(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline
