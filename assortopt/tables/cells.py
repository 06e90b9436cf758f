"""A table's cells as a format gives them, before they mean anything."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from assortopt.arrays import Ints


@dataclass(frozen=True, eq=False)
class Column:
    """Row r holds `values[codes[r]]`. Each distinct cell is then interpreted only once."""

    heading: str
    codes: Ints
    values: NDArray[Any]

    @classmethod
    def of(cls, heading: object, cells: Any) -> Self:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        return cls(str(heading), codes.astype(np.int32), np.asarray(values, dtype=object))


@dataclass(frozen=True, eq=False)
class Cells:
    source: str
    header: list[Any]
    columns: dict[str, Column]
    #: The number by which the user knows the first row of data.
    first_row: int
    #: What "1.234" and "1,234" have as their decimal mark, if nothing else in the table tells.
    likely_decimal: dict[str, str]
    #: Whether product codes and other labels are text, as they are in every file.
    text_labels: bool = True


#: In a table of English origin "1.234" is a fraction and "1,234" is a thousand and more.
POINT = {".": ".", ",": "."}
