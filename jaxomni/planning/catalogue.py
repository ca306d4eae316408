"""The result for a whole catalogue."""

from dataclasses import dataclass, field

from jaxomni.forecasting.history import History
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.backtesting import METHODS
from jaxomni.planning.outlook import Outlook
from jaxomni.runtime.results import Shown

# Beyond these, a planned product is worth a look.
_LOW_FILL, _OFTEN_OUTSIDE, _MUCH_WASTE = 0.8, 0.1, 0.2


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
    _outlooks: dict[str, Outlook] = field(default_factory=dict, repr=False, compare=False)
    held: dict[str, str] = field(default_factory=dict, kw_only=True)
    _headlines: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # to read first
    # By product, and under "" those about all of them.
    _warnings: dict[str, list[str]] = field(default_factory=dict, repr=False, kw_only=True)
    _one_shelf: bool = field(default=False, repr=False, kw_only=True)  # for any of the products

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

    def needing_a_look(self, most: int = 10) -> list[tuple[str, str]]:
        """Products that succeeded but are doubtful, with why; those with most at stake first."""
        found = []
        for product, row in self.products.items():
            if self.command == "backtest":
                stake = row["jaxomni"] - row["textbook"]
                reasons = [f"Costs {stake:,.3g} a period more than the textbook rule."] * (
                    stake > 0
                )
            else:
                fill, outside = row["lowest_fill_rate"], row["outside_support"]
                wasted = row.get("units_wasted") or 0.0
                spoilt = wasted and wasted / (wasted + max(row["forecast"], 0))
                stake = abs(row["expected_cost"]) * (1 - fill + outside + spoilt)
                reasons = [f"Only {fill:.0%} of a channel's demand will be met on time."] * (
                    fill < _LOW_FILL
                )
                reasons += [f"{outside:.0%} of recent sales were far from the forecast."] * (
                    outside > _OFTEN_OUTSIDE
                )
                reasons += [f"About {spoilt:.0%} of the goods will spoil."] * (spoilt > _MUCH_WASTE)
            if reasons or row["warnings"]:
                found.append((-stake, product, " ".join([*reasons, row["warnings"]]).strip()))
        return [(product, why) for _, product, why in sorted(found)[:most]]

    def to_dict(self) -> dict:
        if self.command == "plan":
            totals = {"first_orders": {name: self.total(name) for name in CHANNELS}}
            totals |= {name: self.total(name) for name in ("bound", "expected_cost")}  # type: ignore[misc]
        else:
            totals = {"methods": {name: {"avoidable_cost": self.total(name)} for name in METHODS}}  # type: ignore[misc]
        return {
            "planned": len(self.products),
            "failed": len(self.failures),
            "held": len(self.held),
            "reused": self.reused,
            **totals,
            "products": self.rows(),
            "failures": self.failure_rows(),
            "held_products": self.held_rows(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "history": self.history.to_dict() if self.history else None,
        }
