"""Yes and no, as people and shops write them."""

from assortopt.tables.headings import key_of

_YES = {"1", "1.0", "1,0", "1.00", "1,00"} | {"yes", "y", "true", "t", "x", "ja", "wahr"}
_NO = {"0", "0.0", "0,0", "0.00", "0,00"} | {"no", "n", "false", "f", "nein", "falsch"}
_ANSWERS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
#: What can be ordered now counts as available, even if it is delivered later.
_AVAILABLE = "instock available availablefororder lowstock limitedavailability"
_ON_ORDER = "preorder backorder onbackorder"
_UNAVAILABLE = "outofstock soldout unavailable notavailable discontinued"
_STATES = dict.fromkeys(f"{_AVAILABLE} {_ON_ORDER}".split(), True) | dict.fromkeys(
    _UNAVAILABLE.split(), False
)


def yes_or_no(cell: object) -> bool | None:
    """None for a cell that says neither."""
    return _ANSWERS.get(str(cell).casefold())


def availability(cell: object) -> bool | None:
    """As `yes_or_no`, and also for words such as 'out of stock'."""
    answer = yes_or_no(cell)
    return _STATES.get(key_of(cell)) if answer is None else answer
