"""Fits, plans and backtests as tables."""

from jaxomni.model.arrays import CHANNELS
from jaxomni.planning.backtesting import Backtest
from jaxomni.planning.fitting import Fit
from jaxomni.planning.history import PERIOD_NAMES, History
from jaxomni.planning.planner import Plan
from jaxomni.report.tables import Table, number, percent

MODEL_NAMES = {"alpha": "a moving level (α process)", "varma": "a moving level and VAR(1) effects"}


def units(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else number(value)


def history_table(history: History) -> Table:
    summary = history.to_dict()
    span = (
        f"{len(history):,} {PERIOD_NAMES[history.frequency]}s, {summary['first']} to "
        f"{summary['last']}"
    )
    title = f"History of {history.product}: {span}" if history.product else f"History: {span}"
    rows = [[name, units(total)] for name, total in summary["totals"].items()]
    return Table(title, ["Channel", "Total sales"], rows, " ".join(history.notes))


def model_table(fit: Fit) -> Table:
    demand, rows = fit.problem.demand, []
    std = demand.std  # type: ignore[attr-defined]
    for name in demand.channels:
        c = CHANNELS.index(name)
        support = f"{number(demand.support.lower[c])} to {number(demand.support.upper[c])}"
        rows.append(
            [
                name,
                number(demand.mean[0, c]),
                number(std[c]),
                support,
                percent(fit.outside_support[name]),
            ]
        )
    errors = ", ".join(f"{name} {number(error)}" for name, error in fit.forecast_errors.items())
    note = (
        f"Season: {fit.season}. Dynamics: {MODEL_NAMES[fit.model]}; held-out error by "
        f"model: {errors}. "
        f"In {percent(fit.outside_support['any'])} of {fit.held_out_periods} held-out periods an "
        "error left the support. The robust bound holds only while errors stay inside."
    )
    note += f" Days taken as closed: {fit.closed_periods}." * bool(fit.closed_periods)
    return Table(
        "Demand model",
        ["Channel", "Next forecast", "Error std", "Support", "Outside it"],
        rows,
        note,
    )


def fit_tables(fit: Fit) -> list[Table]:
    return [history_table(fit.history), model_table(fit)]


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
    tables = [
        Table(f"Order on {fit.dates[0]}", ["Channel", "Units", "Expected fill rate"], today),
        Table("Expected later orders (80% range)", ["Date", *channels], list(later.values())),
        Table(f"Cost over {fit.problem.periods} periods", ["", "Cost"], costs, note),
    ]
    return [*(table for table in tables if table.rows), *fit_tables(fit)]


def backtest_tables(result: Backtest) -> list[Table]:
    channels = result.history.channels
    rows = [
        [
            name,
            number(summary["avoidable_cost"]),
            number(summary["ratio_to_textbook"]),
            number(sum(summary["mean_stock"].values())),
            *(percent(rate) for rate in summary["fill_rate"].values()),
        ]
        for name, summary in result.methods.items()
    ]
    note = (
        "Cost is avoidable cost: holding, backlog, OSHDS and the extra cost of delay, per period. "
        f"jaxomni follows the {result.kind} rule; textbook uses the last 28 periods' mean and "
        "standard deviation; same_forecast uses jaxomni's forecast with a normal safety stock."
    )
    columns = [
        "Method",
        "Cost",
        "÷ textbook",
        "Mean stock",
        *(f"Fill {c}" for c in channels),
    ]
    title = f"Backtest, {result.dates[0]} to {result.dates[-1]}"
    return [Table(title, columns, rows, note), history_table(result.history)]
