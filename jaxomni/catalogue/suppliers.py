"""Who supplies each product, and on what terms."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from jaxomni.files.sales.cells import code_of
from jaxomni.files.stock.labels import Part
from jaxomni.files.stock.table import ProductTable
from jaxomni.planning.suppliers import Supplier
from jaxomni.runtime.errors import InputError, suggestion

_KEY = "product.supplier"


@dataclass(frozen=True)
class Suppliers:
    """Names match whatever their letter case, and go by the table's first spelling."""

    given: Mapping[str, Supplier]
    table: ProductTable

    @functools.cached_property
    def _names(self) -> dict[str, str]:
        names = [row[_KEY] for row in self.table.rows.values() if _KEY in row]
        return {name.casefold(): name for name in reversed(names)}

    @functools.cached_property
    def terms(self) -> dict[str, Supplier]:
        found = {}
        for name, terms in self.given.items():
            if (own := self._names.get(code_of(name).casefold())) is None:
                known = sorted(self._names.values())
                hint = suggestion(name, known[:30]) if known else "Give it a column Supplier."
                raise InputError(
                    f"The settings have suppliers.{name}, and no row of the product table has that "
                    f"supplier. {hint}"
                )
            if own in found:
                raise InputError(f"The settings have suppliers.{name} twice. Keep one.")
            found[own] = terms
        return found

    def name_of(self, part: Part) -> str:
        """Empty for a product that has none."""
        return self._names.get(self.table.changes(*part).get(_KEY, "").casefold(), "")

    def of(self, part: Part) -> Supplier:
        return self.terms.get(self.name_of(part), Supplier())
