"""From each product's own plan to the orders that are placed, and why they differ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxomni.model.channels import CHANNELS
from jaxomni.planning.cost_curves import Curves
from jaxomni.planning.joint_orders import Wish, choose_together, require_room_for_an_order
from jaxomni.planning.product_line import Facts
from jaxomni.planning.risks import risk_of
from jaxomni.planning.suppliers import Supplier

# Units closer than this are the same order.
_SAME = 1e-6


class Planned(NamedTuple):
    """A product at a location, planned alone."""

    row: dict[str, Any]  # with its name, group and supplier
    facts: Facts
    curves: Curves | None  # if it shares a budget or a supplier's terms


class Change(NamedTuple):
    orders: np.ndarray  # (3,)
    why: str = ""
    cost: float = 0.0  # expected, beyond that of the product's own order
    unmet: float = 0.0  # likewise


def final_rows(
    planned: Mapping[str, Planned],
    suppliers: Mapping[str, Supplier],
    budget: float | None,
    today: np.datetime64,
) -> dict[str, dict[str, Any]]:
    wishes = {
        key: Wish(one.row["supplier"], one.facts.unit_cost, one.curves)
        for key, one in planned.items()
        if one.curves is not None
    }
    orders, before_budget = choose_together(wishes, suppliers, budget)
    if budget is not None:
        require_room_for_an_order(wishes, suppliers, budget, before_budget)
    buying, would_buy = (
        {wishes[key].supplier for key, units in chosen.items() if units.any()}
        for chosen in (orders, before_budget)
    )
    rows = {}
    for key, one in planned.items():
        change = Change(np.array([one.row[name] for name in CHANNELS]))
        if key in wishes and _differ(orders[key], (wish := wishes[key]).own):
            terms = suppliers.get(wish.supplier, Supplier())
            short_of_money = _differ(orders[key], before_budget[key]) and wish.supplier in would_buy
            change = _change(wish, orders[key], terms, wish.supplier in buying, short_of_money)
        rows[key] = _finished(one, change, today)
    return rows


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.any(np.abs(one - other) > _SAME))


def _change(
    wish: Wish, units: np.ndarray, terms: Supplier, buys: bool, short_of_money: bool
) -> Change:
    def along(field: str) -> float:
        pairs = zip(units, wish.curves.by_channel, strict=True)
        return float(sum(np.interp(x, curve.units, getattr(curve, field)) for x, curve in pairs))

    own, cost = f"{wish.own.sum():,.6g}", along("extra")
    if units.sum() > wish.own.sum():
        why = f"Topped up from {own} for the supplier's minimum of {terms.minimum_value:,.2f}."
    elif short_of_money:
        why = f"Cut from {own} for the budget."
    elif buys:
        why = f"Cut from {own} for the supplier's limit of {terms.most_units:,.6g} units."
    else:
        causes = [f"minimum of {terms.minimum_value:,.2f}"] * bool(terms.minimum_value)
        causes += [f"fee of {terms.fee:,.2f}"] * bool(terms.fee)
        causes += [f"limit of {terms.most_units:,.6g} units"] * (terms.most_units < np.inf)
        why = f"{own} can wait: no order is worth the supplier's {' and '.join(causes)} today."
    unmet = along("unmet")
    if not buys and cost > wish.curves.delay:
        # The supplier is asked again on its next order day, and not a whole cycle later.
        cost, unmet = wish.curves.delay, unmet * wish.curves.delay / cost
    why += f" About {unmet:,.0f} more unit(s) of demand will find no stock." * (unmet >= 0.5)
    return Change(wish.by_channel(units), why, cost, unmet)


def _finished(one: Planned, change: Change, today: np.datetime64) -> dict[str, Any]:
    row, facts, units = dict(one.row), one.facts, float(change.orders.sum())
    for name, order in zip(CHANNELS, change.orders.tolist(), strict=True):
        if f"adjustment_{name}" in row:
            row[f"adjustment_{name}"] += order - row[name]
        row[name] = order
    row["expected_cost"] += change.cost
    fill = row["lowest_fill_rate"] - change.unmet / max(facts.demand, 1e-9)
    row["lowest_fill_rate"] = min(max(fill, 0.0), 1.0)
    sized = [(x, pack) for x, pack in zip(change.orders, facts.packs, strict=True) if x]
    row |= {
        "order": units,
        "alone": float(np.sum([one.row[name] for name in CHANNELS])),
        "packs": sum(round(x / pack) for x, pack in sized) if all(p for _, p in sized) else None,
        "value": None if row["unit_cost"] is None else units * row["unit_cost"],
        "due": str(today + np.timedelta64(round(facts.lead_days), "D")) if units else None,
        "why": change.why or facts.idle,
        "extra_cost": change.cost,
    }
    return row | risk_of(row, facts, change.unmet)._asdict()
