"""What a product's plan or backtest behind a warehouse starts from."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from jaxomni.forecasting.history import History
from jaxomni.model.arrays import replace
from jaxomni.planning.settings import Settings
from jaxomni.planning.warehouse import Warehouse
from jaxomni.pooling.lesson import Lesson
from jaxomni.runtime.errors import JaxomniError
from jaxomni.warehouse.depot import as_warehouse, reach_of


class Branch(NamedTuple):
    """The product at one location that sells it."""

    history: History
    settings: Settings
    forecast: History | None
    lesson: Lesson | None


class Product:
    """A shop that cannot be planned goes from `shops` to `refused`, and the others go on."""

    def __init__(
        self, warehouse: Warehouse, settings: Settings, shops: dict[str, Branch], last: int = 0
    ) -> None:
        """`settings` are those by which the warehouse buys. The `last` periods are backtested."""
        pasts = [x.history.head(max(len(x.history) - last, 0)) for x in shops.values()]
        dropped = settings.discontinued or all(x.settings.discontinued for x in shops.values())
        settings = replace(settings, discontinued=dropped and not last)
        self.warehouse = warehouse
        self.settings = as_warehouse(settings, [x.settings for x in shops.values()], pasts)
        reach = reach_of(self.settings, next(iter(shops.values())).history)
        self.shops = {name: _reaching(shop, reach) for name, shop in shops.items()}
        self.refused: dict[str, JaxomniError] = {}

    @contextlib.contextmanager
    def planning(self, location: str) -> Iterator[Branch]:
        try:
            yield self.shops[location]
        except JaxomniError as error:
            if location == self.warehouse.name:
                raise
            self.refused[location] = error
            del self.shops[location]


def _reaching(shop: Branch, reach: int) -> Branch:
    terms = shop.settings._supplied
    assert terms is not None
    return shop._replace(settings=replace(shop.settings, _supplied=terms._replace(reach=reach)))
