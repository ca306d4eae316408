"""Today's orders."""

import numpy as np

from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.planning.planner import Plan
from jaxomni.report.contents import (
    ONE_SHELF,
    Contents,
    Section,
    counted,
    orders_in_words,
    shelf_notes,
)
from jaxomni.report.fit import effects_table, history_table, model_table, titled
from jaxomni.report.forecast import CAPTION, plot_forecast
from jaxomni.report.simulation import FANS, SPREAD
from jaxomni.report.solution import RULE
from jaxomni.report.tables import Table, number, percent, units
from jaxomni.rules.reorder_point import ReorderPointRule, planned_cover

TERMS = {
    "forecast_until_next": "Forecast until the next delivery",
    "safety_stock": "+ Safety stock",
    "stock": "− In stock",
    "open_orders": "− Already on order",
    "adjustment": "+ Adjustment",
}
_COSTS = {
    "order": "Buying",
    "holding": "Holding stock",
    "backlog": "Customers who wait",
    "lost": "Sales that are lost",
    "waste": "Throwing goods away",
    "fixed": "Fees for ordering",
    "oshds": "Sending online stock to store customers",
    "delay": "Online orders delivered late",
}


def plan_tables(plan: Plan) -> list[Table]:
    plain = [_sheet(plan), effects_table(plan.fit), _later(plan), _costs(plan)]
    return [*(table for table in plain if table.rows), *_technical(plan)]


def _sheet(plan: Plan) -> Table:
    fit, lines = plan.fit, plan._sheet().values()
    open_today = fit.problem.ordering._flags(len(fit.dates))[0]
    rows = [["Arrives", *(line.arrival if open_today else "no order" for line in lines)]]
    for key, words in TERMS.items():
        values = [round(getattr(line, key), 1) + 0 for line in lines]
        rows += [[words, *(f"{x:,.1f}" for x in values)]] * (key != "adjustment" or any(values))
    rows.append(["= Order", *(units(line.order) for line in lines)])
    rows.append(["Demand met on time", *map(percent, plan.reachable_fill_rate.values())])
    notes = _sheet_notes(plan)
    if len(rows) > 7:
        notes.append(
            "The adjustment is for whole packs, limits, goods that will spoil, sales that will be "
            "lost, or stock that is enough already."
        )
    if plan._decision is not None and (own := plan._decision.apart) is not None:
        notes.append(
            "The catalogue's rule has set the order, and moved the forecast and safety stock to "
            f"match. The product's own rule would order {units(own.sum())}."
        )
    notes.append("Demand met leaves out the days that no order can reach.")
    return Table(f"Order on {fit.dates[0]}", ["Units", *_shelves(plan)], rows, " ".join(notes))


def _shelves(plan: Plan) -> tuple[str, ...]:
    return ("all channels",) if plan.fit._one_shelf else plan.fit.problem.channels


def _sheet_notes(plan: Plan) -> list[str]:
    problem, dates = plan.fit.problem, plan.fit.dates
    period, life = PERIOD_NAMES[plan.fit.history.frequency], problem.shelf.life
    days = np.flatnonzero(problem.ordering._flags(len(dates)))
    notes = [f"This is no order day; the next is {dates[days[0]]}."] * bool(days[0])
    waits = problem.ordering._waits(problem.periods)
    end = "this delivery spoils" if life and life < waits[0] else "the delivery after this one"
    span = counted(int(planned_cover(problem)[1][0]), period)
    notes.append(f"The forecast is for {span}: from today until {end}.")
    notes += [ONE_SHELF] * plan.fit._one_shelf
    if life:
        gap = int(np.diff(days).max(initial=0))
        empty = f", but deliveries are up to {gap} apart, so the shelf will stand empty"
        notes.append(f"Goods keep for {counted(life, period)}{empty * (gap > life)}.")
    if isinstance(plan.rule, ReorderPointRule):
        notes.append(
            "To save fees, nothing is ordered until a channel runs low, and safety stock includes "
            "what puts off the next order."
        )
    return notes


def _later(plan: Plan) -> Table:
    channels, later = plan.fit.problem.channels, dict[str, list[str]]()
    open_days = plan.fit.dates[plan.fit.problem.ordering._flags(len(plan.fit.dates))].astype(str)
    for row in plan.rows()[len(channels) :]:
        digits = 0 if row["high"] >= 10 else 1
        order, low, high = (f"{row[key]:,.{digits}f}" for key in ("order", "low", "high"))
        if row["date"] in open_days:
            later.setdefault(row["date"], [row["date"]]).append(f"{order} ({low} to {high})")
    return Table("Expected later orders (80% range)", ["Date", *_shelves(plan)], [*later.values()])


def _costs(plan: Plan) -> Table:
    problem, simulation = plan.fit.problem, plan.simulation
    kinds = simulation.cost_by_kind
    rows = [(words, kinds[kind]) for kind, words in _COSTS.items() if kinds.get(kind)]
    if left := kinds["salvage"]:
        words = (
            "Less the worth of stock left at the end" if left < 0 else "Goods still owed at the end"
        )
        rows.append((words, left))
    rows.append(("In all", simulation.mean))
    cells = [[words, f"{cost:,.2f}"] for words, cost in rows]
    note = "It is below zero as stock that is paid for already is worth more than is spent." * (
        simulation.mean < 0
    )
    if problem._beyond_robust:
        lost, wasted = number(simulation.units_lost), number(simulation.units_wasted)
        note += f" About {lost} units of sales will be lost, and {wasted} thrown away."
    span = counted(problem.periods, PERIOD_NAMES[plan.fit.history.frequency])
    return Table(f"Expected cost of the next {span}", ["", "Cost"], cells, note.strip())


def _technical(plan: Plan) -> list[Table]:
    rows = [["Rule", plan.kind], ["Robust bound", number(plan.bound)]]
    note = "Expectations replay the history's forecast errors."
    if plan.bound is not None:
        note += (
            " The bound is what the robust rule (--rule robust) guarantees without gates or "
            "packs; it does not cover other rules."
        )
    elif not plan.fit.problem._beyond_robust:
        note += " No robust rule can guarantee the limits, so there is no bound."
    rule = Table("Technical: the rule", ["", ""], rows, note)
    return [history_table(plan.fit.history), model_table(plan.fit), rule]


def of_plan(result: Plan) -> Contents:
    fit = result.fit
    orders = orders_in_words(result.first_orders, fit.problem)
    if fit._one_shelf:
        orders = f"{units(sum(result.first_orders.values()))} units for all channels"
    lead = [f"On {fit.dates[0]}, order {orders}."]
    notes = [
        "Past forecast errors stand for future ones.",
        *["There is too little history to test the forecast on."] * (not fit.held_out_periods),
        *shelf_notes(fit.problem)[: -1 if fit.problem._beyond_robust else None],
    ]
    chart = "Sales and the forecast", CAPTION, plot_forecast
    history, *technical = _technical(result)
    sections = [
        Section(
            "", [_sheet(result), chart, effects_table(fit), _later(result), _costs(result), history]
        ),
        Section(
            "Technical details",
            [*technical, FANS, SPREAD, *[RULE] * (result.kind == "robust")],
            True,
        ),
    ]
    title, sheets = titled("Today's orders", fit.history), {"orders": result.rows()}
    return Contents("plan", title, lead, [], notes, sheets=sheets, sections=sections)
