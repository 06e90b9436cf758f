"""The fit that gives a model file's products their weights: from its `log`, or a saved `fit`."""

from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Any

from assortopt.arrays import Mask
from assortopt.errors import InputError, Problems, listing, quote
from assortopt.files.catalogue import Catalogue
from assortopt.files.fit_json import load_fit
from assortopt.files.model_tables import Tables
from assortopt.learning.entry import fit_log
from assortopt.learning.fit import Fit, MixedFit
from assortopt.learning.log import log_of
from assortopt.learning.observations import Described, log_layout, matching
from assortopt.learning.settings import Settings
from assortopt.learning.variables import Values, read_variables
from assortopt.modeling.choice.mixed_mnl import MixedMNL
from assortopt.modeling.choice.mnl import MNL

#: With `log`, `segments` is one of these too: a number, and not a table.
FIT_SETTINGS = (
    *("market_share", "weight_range", "features", "constants", "ridge", "price"),
    *("customer", "seed", "starts"),
)


class FitEntry:
    """It is read before the products, as their table may hold some of its features."""

    def __init__(self, document: Mapping[str, Any], tables: Tables) -> None:
        self._document, self._tables = document, tables
        self._saved: Fit | MixedFit | None = None
        self._settings = Settings()
        if "fit" in document:
            if not isinstance(entry := document["fit"], str | Path):
                raise InputError(f"{tables.source}: fit must be the name of a saved fit")
            path = entry if isinstance(entry, Path) else tables.folder / entry
            self._saved = load_fit(path)
            tables.opened.append(path)
        elif "log" in document:
            names = (*FIT_SETTINGS, "segments")
            try:
                self._settings = Settings.of(**{n: document[n] for n in names if n in document})
            except InputError as error:
                raise InputError(f"{tables.source}: {error}") from None

    @property
    def variables(self) -> list[str]:
        kinds = self._saved._known.utilities.features.kinds if self._saved else self._settings.kinds
        return [name for name in kinds if name != "product"]

    def choice(self, catalogue: Catalogue) -> MNL | MixedMNL | None:
        """At the features in the table. A product that cannot be sold need not be in the log.

        None where a problem has been noted.
        """
        products, table = catalogue.products, catalogue.table
        if self._saved is None:
            layout = log_layout(self._settings.kinds, self._settings.customer)
            log = log_of(self._tables.open(self._document["log"], "log", layout))
            known, unsold = log.products, products.isin(log.no_purchase)
        else:
            known, unsold = self._saved._known.utilities.typical.products, products.isin([])
        excused = ((catalogue.stock == 0) | unsold) & (matching(products, known) < 0)
        if excused.any():
            table.account.assumed.append(
                f"the weight of {listing(products[excused].tolist(), 3)} is 0, "
                "as the log never shows it and it cannot be sold"
            )
        if (fit := self._saved) is None:
            kinds = self._settings.kinds
            lacking = {name: kind for name, kind in kinds.items() if f"={name}" not in log.table}
            if lacking and self._tables.problems.found:
                return None
            described = Described(
                table.source, products[~excused], self._read(catalogue, lacking, ~excused)
            )
            fit = fit_log(log, described, self._settings)
        if self._tables.problems.found:
            return None
        given = self._read(catalogue, fit._known.utilities.features.kinds, ~excused)
        self._add_price(catalogue, fit, given, ~excused)
        choice = fit._choice_at(products[~excused], products[~excused], given)
        if isinstance(choice, MNL):
            return MNL(choice.weights.reindex(products, fill_value=0.0))
        return MixedMNL(choice.weights.reindex(columns=products, fill_value=0.0), choice.shares)

    def _read(
        self, catalogue: Catalogue, kinds: Mapping[str, bool | None], keep: Mask
    ) -> dict[str, Values]:
        """A feature in the revenue's column is what the customer pays, after any sale price."""
        table, price = catalogue.table, catalogue.price
        paid = [n for n in kinds if f"={n}" in table and table[f"={n}"] is table["revenue"]]
        paid = [name for name in paid if price is not None and not kinds[name]]
        rows = copy(table)
        rows.problems = Problems()
        rows.select(keep)
        variables = read_variables(rows, {n: kind for n, kind in kinds.items() if n not in paid})
        return variables | {name: price[keep] for name in paid if price is not None}

    def _add_price(
        self, catalogue: Catalogue, fit: Fit | MixedFit, given: dict[str, Values], keep: Mask
    ) -> None:
        """Demand must be that at the price which the plan earns, whatever its column is called."""
        assumed, name = catalogue.table.account.assumed, fit._known.utilities.price
        if name is not None and name not in given and catalogue.price is not None:
            given[name] = catalogue.price[keep]
            assumed.append(
                f"the feature {quote(name)} is {quote(catalogue.table['revenue'].heading)}"
            )
        if others := [variable for variable in self.variables if variable not in given]:
            assumed.append(f"each product has its mean {listing(others)} in the log")
