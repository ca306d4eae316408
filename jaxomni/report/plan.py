"""Today's orders."""

from jaxomni.forecasting.history import PERIOD_NAMES
from jaxomni.model.validation import doubts
from jaxomni.planning.planner import Plan
from jaxomni.report.contents import Contents, counted, orders_in_words, shelf_notes
from jaxomni.report.fit import fit_tables, titled
from jaxomni.report.simulation import FANS, KINDS, SPREAD
from jaxomni.report.solution import RULE
from jaxomni.report.tables import Table, number, percent, units


def plan_tables(plan: Plan) -> list[Table]:
    fit, fill = plan.fit, plan.simulation.fill_rate
    channels = fit.problem.channels
    today = [[name, units(plan.first_orders[name]), percent(fill[name])] for name in channels]
    later: dict[str, list[str]] = {}
    for row in plan.rows()[len(channels) :]:
        digits = 0 if row["high"] >= 10 else 1
        order, low, high = (f"{row[key]:,.{digits}f}" for key in ("order", "low", "high"))
        later.setdefault(row["date"], [row["date"]]).append(f"{order} ({low} to {high})")
    costs = [
        [f"Expected, {plan.kind} rule", number(plan.simulation.mean)],
        ["Robust bound", number(plan.bound)],
    ]
    note = (
        "Expectations replay the history's forecast errors. The bound is what the robust rule "
        "(--rule robust) guarantees without gates; it does not cover other rules."
    )
    if fit.problem._beyond_robust:
        costs[1:] = [
            ["Units lost", number(plan.simulation.units_lost)],
            ["Units wasted", number(plan.simulation.units_wasted)],
        ]
        note = "Expectations replay the history's forecast errors."
    days = fit.dates[fit.problem.ordering._flags(len(fit.dates))]
    closed = f"This is no order day; the next is {days[0]}." * bool(days[0] != fit.dates[0])
    tables = [
        Table(
            f"Order on {fit.dates[0]}", ["Channel", "Units", "Expected fill rate"], today, closed
        ),
        Table("Expected later orders (80% range)", ["Date", *channels], list(later.values())),
        Table(f"Cost over {fit.problem.periods} periods", ["", "Cost"], costs, note),
    ]
    return [*(table for table in tables if table.rows), *fit_tables(fit)]


def of_plan(result: Plan) -> Contents:
    fit, simulation = result.fit, result.simulation
    unit = PERIOD_NAMES[fit.history.frequency]
    lead = [
        f"On {fit.dates[0]}, order {orders_in_words(result.first_orders, fit.problem)}.",
        f"The next {counted(fit.problem.periods, unit)} should "
        "cost about "
        f"{number(simulation.mean)}, with at least "
        f"{percent(min(simulation.fill_rate.values()), 0)} "
        "of each channel's demand met on time.",
    ]
    notes = [
        *doubts(fit.problem),
        *["No robust rule can guarantee the limits, so there is no bound."]
        * (result.bound is None and not fit.problem._beyond_robust),
        *fit.history.notes,
        "Past sales stand for demand, and past forecast errors for future ones.",
        f"{percent(fit.outside_support['any'])} of held-out periods left the support, on "
        "which the bound rests."
        if fit.held_out_periods
        else "There is too little history to test the forecast on.",
        *shelf_notes(fit.problem),
    ]
    plots = [FANS, SPREAD, KINDS, *[RULE] * (result.kind == "robust")]
    return Contents(
        "plan",
        titled("Today's orders", fit.history),
        lead,
        plots,
        notes,
        sheets={"orders": result.rows()},
    )
