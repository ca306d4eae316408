"""The result for a whole catalogue."""

from collections import defaultdict
from dataclasses import dataclass, field

from jaxomni.forecasting.history import History
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.backtest_result import METHODS
from jaxomni.planning.risks import worth_a_look
from jaxomni.planning.suppliers import Supplier
from jaxomni.runtime.results import Shown


@dataclass(frozen=True)
class Catalogue(Shown):
    """A product is in one of `products`, `held` and `failures`. The last two are no orders of
    zero: a held product waits for an answer.
    """

    command: str  # "plan" or "backtest"
    channels: tuple[str, ...]
    products: dict[str, dict] = field(repr=False)
    failures: dict[str, str]
    reused: int  # products that an earlier run had finished
    notes: tuple[str, ...] = field(repr=False)
    history: History | None = field(default=None, repr=False)  # of all together
    # With locations a key reads "product at location", and this gives the two.
    places: dict[str, tuple[str, str]] = field(default_factory=dict, repr=False)
    _charts: dict[str, dict] = field(default_factory=dict, repr=False, compare=False)
    held: dict[str, str] = field(default_factory=dict, kw_only=True)
    _headlines: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # to read first
    # By product, and under "" those about all of them.
    _warnings: dict[str, list[str]] = field(default_factory=dict, repr=False, kw_only=True)
    _one_shelf: bool = field(default=False, repr=False, kw_only=True)  # for any of the products
    defaults: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # that were used
    date: str | None = field(default=None, repr=False, kw_only=True)  # of a plan's orders
    budget: float | None = field(default=None, repr=False, kw_only=True)
    # If one rule was trained for all: its `share` in the orders, and its `gain` when it was judged.
    learning: dict | None = field(default=None, repr=False, kw_only=True)
    _learnt: str = field(default="", repr=False, kw_only=True)  # the same in words
    _terms: dict[str, Supplier] = field(default_factory=dict, repr=False, kw_only=True)
    # With one, each of `products` is a product there, and these have its rows for the shops.
    warehouse: str | None = field(default=None, repr=False, kw_only=True)
    _transfers: dict[str, list[dict]] = field(default_factory=dict, repr=False, kw_only=True)
    _locations: dict[str, list[dict]] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        waiting = [f"{key} is held. {reason}" for key, reason in self.held.items()]
        said = (
            f"{key}: {message}" if key else message
            for key, messages in self._warnings.items()
            for message in messages
        )
        return (*waiting, *said)

    def rows(self) -> list[dict]:
        return [self._named(key, row) for key, row in self.products.items()]

    def failure_rows(self) -> list[dict]:
        return [self._named(key, {"reason": reason}) for key, reason in self.failures.items()]

    def held_rows(self) -> list[dict]:
        return [self._placed(key) | {"reason": reason} for key, reason in self.held.items()]

    def transfers(self) -> list[dict]:
        """What is sent today, from the warehouse or from shop to shop."""
        return self._with_products(self._transfers)

    def transfers_on_arrival(self) -> list[dict]:
        """What the warehouse is to send as well, once the deliveries that are due today are in."""
        return [
            {"sku": row["sku"], "from": self.warehouse, "to": row["location"], "units": units}
            for row in self.location_rows()
            if row["location"] != self.warehouse and (units := row.get("on_arrival"))
        ]

    def location_rows(self) -> list[dict]:
        """With a warehouse: each product there, and then in each of its shops."""
        return self._with_products(self._locations)

    def _with_products(self, lines: dict[str, list[dict]]) -> list[dict]:
        return [{"sku": self._placed(key)["sku"]} | x for key, own in lines.items() for x in own]

    def _warning_rows(self) -> list[dict]:
        return [
            self._placed(key) | {"warning": message}
            for key, messages in self._warnings.items()
            for message in messages
        ]

    def _placed(self, key: str) -> dict:
        return dict(zip(("sku", "location"), self.places.get(key, (key, "")), strict=True))

    def _named(self, key: str, row: dict) -> dict:
        """The location comes after the columns that a table without locations begins with."""
        if key not in self.places:
            return {"sku": key, **row}
        product, location = self.places[key]
        first = {name: row[name] for name in (*CHANNELS, "reason") if name in row}
        return {"sku": product, **first, "location": location, **row}

    def total(self, column: str) -> float | None:
        """None if a product lacks it, or none succeeded."""
        values = [row[column] for row in self.products.values()]
        return None if None in values or not values else float(sum(values))

    def _fill_rate(self, method: str) -> float | None:
        """In a backtest, of all products together."""
        met, demand = self.total(f"met_{method}"), self.total("demand")
        return met / demand if met is not None and demand else None

    def purchase_orders(self) -> list[dict]:
        """A line for each product and location that is ordered today, by supplier."""
        lines = [
            {"supplier": row["supplier"], "location": place["location"], "sku": place["sku"]}
            | {"packs": row["packs"], "units": row["order"]}
            | {name: row[name] for name in ("unit_cost", "value", "due", "name")}
            for key, row in self.products.items()
            if row.get("order") and (place := self._placed(key))
        ]
        return sorted(lines, key=lambda line: (line["supplier"], line["location"], line["sku"]))

    def suppliers(self) -> list[dict]:
        """Each one's order today. `extra_cost` is what its terms and the budget are expected to
        cost, beyond the fee. A product without a unit cost adds nothing to `value`.
        """
        groups = defaultdict(list)
        for row in self.products.values() if self.command == "plan" else ():
            groups[row["supplier"]].append(row)
        found = []
        for name, rows in sorted(groups.items()):
            lines, value = (
                sum(row["order"] > 0 for row in rows),
                sum(r["value"] or 0.0 for r in rows),
            )
            fee = self._terms.get(name, Supplier()).fee * bool(lines)
            found.append(
                {"supplier": name, "lines": lines, "units": sum(row["order"] for row in rows)}
                | {"value": value, "fee": fee, "spend": value + fee}
                | {"extra_cost": sum(row["extra_cost"] for row in rows)}
            )
        return found

    @property
    def spend(self) -> float:
        """On today's goods and fees."""
        return float(sum(supplier["spend"] for supplier in self.suppliers()))

    def needing_a_look(self, most: int = 10) -> list[tuple[str, str]]:
        """About one product in ten, with why; those with most money at risk first."""
        return list(worth_a_look(self.products, self.command == "plan").items())[:most]

    def to_dict(self) -> dict:
        if self.command == "plan":
            totals: dict = {"first_orders": {name: self.total(name) for name in CHANNELS}}
            totals |= {name: self.total(name) for name in ("bound", "expected_cost")}
            totals |= {"date": self.date, "spend": self.spend, "suppliers": self.suppliers()}
            totals |= {"purchase_orders": self.purchase_orders(), "transfers": self.transfers()}
            totals["transfers_on_arrival"] = self.transfers_on_arrival()
        else:
            totals = {
                "methods": {
                    name: {"avoidable_cost": self.total(name), "fill_rate": self._fill_rate(name)}
                    for name in METHODS
                }
            }
        return {
            "planned": len(self.products),
            "failed": len(self.failures),
            "held": len(self.held),
            "reused": self.reused,
            **totals,
            "products": self.rows(),
            "locations": self.location_rows(),
            "failures": self.failure_rows(),
            "held_products": self.held_rows(),
            "warnings": list(self.warnings),
            "learning": self.learning,
            "defaults": list(self.defaults),
            "notes": list(self.notes),
            "history": self.history.to_dict() if self.history else None,
        }
