"""What a table should hold, and how to find its columns under the names that people give them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from assortopt.errors import InputError, did_you_mean, listing, quote

#: Rows that may stand above the header.
MOST_TITLE_ROWS = 100
MOST_COLUMNS = 20_000
MOST_ROWS = 100_000_000

#: For each column: names that mean just that, then names to fall back on.
COLUMN_NAMES = {
    "product": (
        "productid productcode sku skuid skucode item itemid itemcode itemnumber article articleid",
        "productname itemname name code id alternative alt",
    ),
    "revenue": ("price unitprice unitrevenue sellingprice saleprice margin profit fare", "rate"),
    "weight": ("weights mnlweight preferenceweight preference attraction attractiveness", ""),
    "stock": (
        "inventory onhand stockonhand instock unitsinstock stocklevel",
        "quantity qty units capacity",
    ),
    "visit": (
        "visitid session sessionid searchid impression impressionid choiceid",
        "transaction transactionid order orderid booking bookingid customer customerid",
    ),
    "purchased": ("purchase bought chosen booked sold ispurchased converted selected", "choice"),
    "resource": ("resourceid resourcename material component ingredient", "name id"),
    "capacity": ("available limit supply stock inventory", "quantity amount"),
    "usage": ("amount use consumption", "units quantity qty"),
    "segment": ("segmentid segmentname customertype class", "name id"),
    "share": ("shares segmentshare probability", "size"),
    "conflicts": ("conflictswith other otherproduct", ""),
    "requires": ("needs required other otherproduct", ""),
    "assortment": ("assortmentid offer set", ""),
    "no_purchase": ("nopurchaseweight outside outsideweight", ""),
}


@dataclass(frozen=True)
class Options:
    """What the user can say where a file is ambiguous."""

    #: Our name for a column -> its heading in the file.
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    #: "." or ",".
    decimal: str | None = None
    sheet: str | None = None

    def for_table(self, name: str) -> "Options":
        """A column may be named for one table only, as in "log.product"."""
        general_first = sorted(self.columns.items(), key=lambda item: "." in item[0])
        columns = {key.removeprefix(f"{name}."): heading for key, heading in general_first}
        return replace(self, columns=columns)


@dataclass(frozen=True)
class Layout:
    required: Sequence[str]
    optional: Sequence[str] = ()
    #: Labels that may each head a column of a wide table. Such a column is called "=label".
    wide: Sequence[str] = ()
    options: Options = field(default_factory=Options)

    def candidates(self, name: str, keys: Sequence[str]) -> list[int]:
        """The positions of the headings that fit a column best."""
        tiers = [[key_of(name)], *(names.split() for names in COLUMN_NAMES.get(name, ()))]
        if name in self.options.columns:
            # One flag serves all of a model's tables, and only some may call the product so.
            tiers = [[key_of(self.options.columns[name])], *(tiers if name == "product" else [])]
        for tier in tiers:
            if found := [position for position, key in enumerate(keys) if key and key in tier]:
                return found
        return []

    def score(self, row: Sequence[object]) -> int:
        """How many of the required columns a row names, if it is the header."""
        keys = [key_of(cell) for cell in row[:MOST_COLUMNS]]
        return sum(bool(self.candidates(name, keys)) for name in self.required)

    def find_header(self, rows: Sequence[Sequence[object]]) -> tuple[int, int]:
        """The position and the score of the likeliest header among a file's first rows."""
        marks = [
            (self.score(row), min(3, sum(bool(key_of(cell)) for cell in row[:9]))) for row in rows
        ]
        if not marks:
            return 0, 0
        return marks.index(max(marks)), max(marks)[0]

    def locate(self, header: Sequence[object], source: str) -> dict[str, int]:
        """Column -> position."""
        if len(header) > MOST_COLUMNS:
            raise InputError(f"{source} has more than {MOST_COLUMNS:,} columns")
        keys, found = [key_of(cell) for cell in header], {}
        named = [cell for cell, key in zip(header, keys, strict=True) if key]
        if not named:
            raise InputError(f"{source} is empty")
        for name in (*self.required, *self.optional):
            fits = self.candidates(name, keys)
            if len(fits) > 1:
                raise InputError(
                    f"{source}: {listing([header[position] for position in fits])} could each be "
                    f"the column {quote(name)}. Rename one, or choose with --column {name}=HEADING"
                )
            if fits:
                found[name] = fits[0]
            elif name in self.required or name in self.options.columns:
                wanted = self.options.columns.get(name, name)
                raise InputError(
                    f"{source} has no column {quote(wanted)}; it has {listing(named, 12)}."
                    f"{did_you_mean(wanted, named)} Name the right one with --column {name}=HEADING"
                )
        exact, loose = defaultdict(list), defaultdict(list)
        for position, cell in enumerate(header if self.wide else ()):
            exact[clean_text(str(cell))].append(position)
            loose[keys[position]].append(position)
        for label in self.wide:
            fits = exact.get(label) or loose.get(key_of(label) or " ", [])
            if len(fits) > 1:
                raise InputError(f"{source} has several columns for {quote(label)}")
            if fits and fits[0] != found[self.required[0]]:
                found[f"={label}"] = fits[0]
        return found


_INVISIBLE = " \t\r\n\xa0\u202f\u3000\u200b\u200e\u200f\ufeff"
_PLAIN = {0xA0: " ", 0x202F: " "} | {0xFF10 + digit: str(digit) for digit in range(10)}
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


def clean_text(text: str) -> str:
    """Without padding, and with one form for what looks alike: accents, spaces and digits."""
    text = text.strip(_INVISIBLE)
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PLAIN))


def key_of(heading: object) -> str:
    """A heading without case, spaces, punctuation or a unit: 'Unit Price ($)' is 'unitprice'."""
    if heading is None:
        return ""
    text = clean_text(str(heading)[:200]).casefold()
    return "".join(filter(str.isalnum, _UNIT.sub("", text) or text))
