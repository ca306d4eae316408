"""A product's plan behind a warehouse, in the plain numbers that a catalogue keeps."""

from typing import Any, NamedTuple

import numpy as np

from jaxomni.forecasting.history import calendar
from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS, STORE
from jaxomni.planning.durations import DAYS_IN
from jaxomni.planning.planner import Plan, plan_history
from jaxomni.planning.product_line import NO_ORDER_DAY, Facts, chart_of, facts_of
from jaxomni.runtime.errors import collected, quietly
from jaxomni.simulation.monte_carlo import simulate
from jaxomni.warehouse.buying import Outcome
from jaxomni.warehouse.depot import Buying, goods_of, warn_of_gaps
from jaxomni.warehouse.product import Product
from jaxomni.warehouse.sharing import most_urgent
from jaxomni.warehouse.shelves import Outlet
from jaxomni.warehouse.today import Day, planned_day


def plan_product(product: Product, minimum_value: float | None) -> dict[str, Any]:
    """Empty if no shop can be planned. With a `minimum_value`, its order is chosen with others'."""
    plans, outlets = dict[str, Plan](), list[Outlet]()
    for location in list(product.shops):
        with product.planning(location) as (history, settings, forecast, lesson):
            plans[location] = plan = plan_history(history, settings, forecast, lesson=lesson)
            assert plan._decision is not None
            outlets.append(Outlet.of(location, plan._decision, plan.fit, settings))
    if not plans:
        return {}
    with collected() as warnings:
        goods, due_today = goods_of(product.settings)
        warn_of_gaps(product.settings)
    warehouse, terms = product.warehouse, Buying.of(product.settings, history)
    day = planned_day(outlets, goods, terms, warehouse.transfer_cost, warehouse.name)
    outcome = day.purchase.tried(np.array([day.order]))
    service, waiting = _Service(day, outcome), _on_arrival(day, goods.stock, due_today)
    there = _There(goods.stock - due_today, due_today + goods.coming.sum())
    return {
        "row": _row(product, plans, day, there, outcome, service),
        "warnings": [
            *warnings,
            *(f"At {name}: {said}" for name, plan in plans.items() for said in plan.warnings),
        ],
        "facts": _facts(product, plans, day, service),
        "chart": _chart(plans, day),
        "curves": None if minimum_value is None else day.purchase.curves(day.order, minimum_value),
        "transfers": [
            {"from": sender or warehouse.name, "to": receiver, "units": now}
            for sender, receiver, units in day.transfers
            if receiver != warehouse.name and (now := units - waiting[receiver] * (not sender)) > 0
        ],
        "locations": _locations(warehouse.name, plans, day, there, service, waiting),
    }


class _There(NamedTuple):
    """The warehouse's goods before today's deliveries."""

    stock: float
    on_order: float


def _on_arrival(day: Day, stock: float, due_today: float) -> dict[str, float]:
    """By shop: the part of its transfer that has to wait for today's deliveries."""
    at_once = most_urgent(day.wanted, day.sent, stock - due_today) if due_today else day.sent
    waiting = dict.fromkeys((outlet.location for outlet in day.outlets), 0.0)
    for shelf, units in zip(day.wanted, day.sent - at_once, strict=True):
        waiting[shelf.location] += float(units)
    return waiting


class _Service:
    """By shelf, in the periods that only today's transfers and order can still serve."""

    def __init__(self, day: Day, outcome: Outcome) -> None:
        pairs = list(zip(day.purchase.shelves, day.purchase.ends, strict=True))
        spans = [(x.run, slice(x.lead, x.lead + end)) for x, end in pairs]
        self.at = np.array([x.location for x, _ in pairs])
        self.demand = np.array([run.demand[t].clip(0).mean(1).sum() for run, t in spans])
        self.unmet = outcome.unmet[0].sum(0) + [run.unmet[t].mean(1).sum() for run, t in spans]
        self.too_soon = sum(x.run.unmet[: x.lead].mean(1).sum() for x, _ in pairs)

    def fill_rate(self, location: str | None = None) -> float:
        rows = (self.at == location) | (location is None)
        return max(1 - self.unmet[rows].sum() / max(self.demand[rows].sum(), 1e-300), 0.0)


def _row(
    product: Product,
    plans: dict[str, Plan],
    day: Day,
    there: _There,
    outcome: Outcome,
    service: _Service,
) -> dict[str, Any]:
    purchase, terms, fits = day.purchase, day.purchase.terms, [x.fit for x in plans.values()]
    frequency, sheet = fits[0].history.frequency, _sheet(day, there, outcome)
    daily = sum(fit.problem.demand.mean.sum(1).mean() for fit in fits) / DAYS_IN[frequency]
    cost = outcome.cost[0] + terms.fixed * bool(day.order) + sum(map(_cost_at, day.outlets))
    runs = [shelf.run for shelf in purchase.shelves]
    shelved = {
        "units_lost": sum(run.lost.mean(1).sum() for run in runs)
        + outcome.unmet[0].sum(0) @ [shelf.loses for shelf in purchase.shelves],
        "units_wasted": sum(run.wasted.mean(1).sum() for run in runs) + outcome.wasted.sum(),
    }
    lead, sending = product.settings.lead_times.order, max(x.next_delivery(0) for x in day.wanted)
    return {
        **{name: day.order * (c == STORE) for c, name in enumerate(CHANNELS)},
        "bound": None,
        "expected_cost": cost + (product.warehouse.transfer_cost or 0) * day.between_shops,
        "forecast": sum(float(fit.problem.demand.mean.sum()) for fit in fits),
        "lowest_fill_rate": service.fill_rate(),
        "outside_support": np.mean([fit.outside_support["any"] for fit in fits]),
        "model": " ".join(sorted({fit.model for fit in fits})),
        **(shelved if any(fit.problem._beyond_robust for fit in fits) else {}),
        "arrival": str(calendar(fits[0].dates[0], lead + 1, frequency)[-1]),
        **{f"{key}_{CHANNELS[STORE]}": units for key, units in sheet.items()},
        "stock": there.stock,
        "on_order": there.on_order,
        "forecast_until_next": sheet["forecast_until_next"],
        "days_of_cover": there.stock / daily if daily > 1e-9 else None,
        "next_transfer": str(calendar(fits[0].dates[0], sending + 1, frequency)[-1]),
        "apart": None,
        "borrows_from": max(fit._lender or fit.history._model or "" for fit in fits),
        "unit_cost": None if "costs.order" in product.settings._unstated else terms.unit_cost,
    }


def _sheet(day: Day, there: _There, outcome: Outcome) -> dict[str, float]:
    """As a shop's. Sales that are lost before the order arrives, and open orders that come too late
    to be of use, are part of the adjustment.
    """
    purchase, sent = day.purchase, day.sent.sum()
    drawn, supply = purchase.drawn.mean(), purchase.supply
    lost = outcome.unmet[0, : purchase.terms.lead].sum(0) @ [x.loses for x in purchase.shelves]
    safety = min(day.best + supply + lost, purchase.drawn.max()) - drawn
    safety = safety if day.order else max(safety, 0)
    return {
        "forecast_until_next": sent + drawn,
        "safety_stock": safety,
        "stock": there.stock,
        "open_orders": max(sent + supply - there.stock, 0),
        "adjustment": day.order + supply - drawn - safety,
    }


def _cost_at(outlet: Outlet) -> float:
    """Over its horizon, at its true holding cost."""
    problem = outlet.decision.problem
    costs = replace(problem.costs, holding=problem.costs.holding / outlet.terms.holding_share)
    with quietly():
        rule = outlet.decision.packed
        return simulate(replace(problem, costs=costs), rule, factors=outlet.factors).mean


def _facts(product: Product, plans: dict[str, Plan], day: Day, service: _Service) -> Facts:
    settings, terms = product.settings, day.purchase.terms
    each = [facts_of(plan, product.shops[name].settings) for name, plan in plans.items()]
    sizes, fit = [facts.demand + 1e-9 for facts in each], next(iter(plans.values())).fit
    next_day = calendar(fit.dates[0], terms.wait + 1, fit.history.frequency)[-1]
    idle = f"{NO_ORDER_DAY} {next_day}." * (not terms.is_open)
    return Facts(
        unit_cost=terms.unit_cost,
        price=float(np.average([facts.price for facts in each], weights=sizes)),
        packs=[terms.lots.pack] * 3,
        lead_days=settings._lead_days or settings.lead_times.order * DAYS_IN[fit.history.frequency],
        idle="Discontinued." if settings.discontinued else idle,
        unmet=0.0 if settings.discontinued else service.unmet.sum() + service.too_soon,
        doubt=float(np.average([facts.doubt for facts in each], weights=sizes)),
        demand=service.demand.sum(),
    )


def _chart(plans: dict[str, Plan], day: Day) -> dict[str, Any]:
    """Of all shops together."""
    charts = list(map(chart_of, plans.values()))
    longest = max(charts, key=lambda chart: len(chart["past"]))
    shortest = min(charts, key=lambda chart: len(chart["mean"]))
    before, ahead = len(longest["past"]), len(shortest["mean"])
    past = sum(np.pad(np.nan_to_num(x["past"]), (before - len(x["past"]), 0)) for x in charts)
    demand = sum(shelf.run.demand[:ahead] for shelf in day.wanted)
    low, high = np.quantile(demand, [0.1, 0.9], axis=1).clip(0)
    series = {
        "past": past,
        "mean": sum(x["mean"][:ahead] for x in charts),
        "low": low,
        "high": high,
    }
    dates = [longest["dates"][0], *shortest["dates"][1:]]
    return {key: np.round(x, 2) for key, x in series.items()} | {"dates": dates, "one_shelf": False}


def _locations(
    name: str,
    plans: dict[str, Plan],
    day: Day,
    there: _There,
    service: _Service,
    waiting: dict[str, float],
) -> list[dict[str, Any]]:
    """The warehouse's row, with its own customers if it has any, and then each shop's."""
    rows = {}
    for location, plan in plans.items():
        assert plan._decision is not None
        lines = plan._sheet().values()
        rows[location] = {
            "location": location,
            "stock": sum(line.stock for line in lines),
            "on_order": sum(line.open_orders for line in lines) + plan._decision.later.sum(),
            "forecast_until_next": sum(line.forecast_until_next for line in lines),
            "safety_stock": sum(line.safety_stock for line in lines),
            "wanted": sum(plan.first_orders.values()),
            "received": day.units("receiver", location) - waiting[location],
            "sent": day.units("sender", location),
            "on_arrival": waiting[location],
            "fill_rate": service.fill_rate(location),
        }
    blank = dict.fromkeys(next(iter(rows.values())))
    own = rows.pop(name, blank)
    later = sum(row["on_arrival"] for row in rows.values())
    sent = day.units("sender", None) - day.units("receiver", name) - later
    own |= {"location": name, **there._asdict(), "received": 0.0, "sent": sent, "on_arrival": later}
    return [own, *rows.values()]
