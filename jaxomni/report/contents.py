"""What each command's report says, in a planner's words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxomni.analysis.comparison import Comparison
from jaxomni.analysis.overview import Overview
from jaxomni.model.problem import Problem
from jaxomni.model.validation import doubts
from jaxomni.planning.backtesting import Backtest
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.history import PERIOD_NAMES, History
from jaxomni.planning.planner import Plan
from jaxomni.report import cost_plots
from jaxomni.report.planning_plots import plot_backtest
from jaxomni.report.planning_tables import units
from jaxomni.report.sensitivity_plots import plot_tornado
from jaxomni.report.tables import GUARANTEE, drawn_note, number, percent

# (title, caption, the function that draws it from the result)
Plot = tuple[str, str, Callable[[Any], Any]]

_FANS = (
    "Demand, orders and stock",
    "Net stock below zero is customers waiting.",
    cost_plots.plot_fans,
)
_SPREAD = (
    "How much the cost can vary",
    "A single run of periods can cost more than the bound, which is on the mean.",
    cost_plots.plot_cost_distribution,
)
_KINDS = (
    "Where the cost comes from",
    "Salvage is the worth of what is left at the end.",
    cost_plots.plot_cost_by_kind,
)
_TORNADO = (
    "What moves the bound",
    "Read from the slopes at today's values, so large changes will differ.",
    plot_tornado,
)
_RULE = (
    "How the robust rule answers surprises",
    "Blue: more demand then means a larger decision now.",
    cost_plots.plot_rule,
)
_COMPARED = (
    "Rules compared",
    "Shorter is better. Hindsight knows all demand in advance, so no rule reaches it.",
    cost_plots.plot_comparison,
)
_BACKLOG = "Customers who are not served wait, at the backlog cost per period; none is lost."


@dataclass(frozen=True)
class Contents:
    command: str
    title: str
    lead: list[str]
    plots: Sequence[Plot]
    notes: list[str]
    seed: int = 0
    sheets: dict[str, list[dict]] = field(default_factory=dict)  # CSV files by name


def of_overview(result: Overview) -> Contents:
    problem, solution, simulation = result.problem, result.solution, result.simulation
    lead = [
        f"Order {_orders(solution.first_orders, problem)} now.",
        f"Following this robust rule for {_counted(problem.periods, 'period')} costs "
        f"{number(simulation.mean)} "
        f"on average, and nine times in ten between {number(simulation.quantile(0.05))} and "
        f"{number(simulation.quantile(0.95))}.",
    ]
    plots = [_FANS, _SPREAD, _KINDS, *[_TORNADO] * bool(result.sensitivities), _RULE]
    sheets = {"orders": solution.rows(), "costs": result.rows()}
    if result.training:
        lead.append(
            "A trained base-stock rule, which has no guarantee, costs "
            f"{number(result.training.mean)}."
        )
        plots.append(_COMPARED)
        sheets["trained-rule"] = result.training.rule.rows(problem)  # type: ignore[attr-defined]
    if result.hindsight:
        lead[-1] += f" Knowing all demand in advance, it would be {number(result.hindsight.mean)}."
    if result.sensitivities:
        sheets["sensitivities"] = result.sensitivities.rows()
    notes = [*doubts(problem), GUARANTEE, drawn_note(simulation), _BACKLOG]
    return Contents("run", "Orders and their cost", lead, plots, notes, simulation.seed, sheets)


def of_plan(result: Plan) -> Contents:
    fit, simulation = result.fit, result.simulation
    unit = PERIOD_NAMES[fit.history.frequency]
    lead = [
        f"On {fit.dates[0]}, order {_orders(result.first_orders, fit.problem)}.",
        f"The next {_counted(fit.problem.periods, unit)} should "
        "cost about "
        f"{number(simulation.mean)}, with at least "
        f"{percent(min(simulation.fill_rate.values()), 0)} "
        "of each channel's demand met on time.",
    ]
    notes = [
        *doubts(fit.problem),
        *["No robust rule can guarantee the limits, so there is no bound."]
        * (result.bound is None),
        *fit.history.notes,
        "Past sales stand for demand, and past forecast errors for future ones.",
        f"{percent(fit.outside_support['any'])} of held-out periods left the support, on "
        "which the bound rests.",
        _BACKLOG,
    ]
    plots = [_FANS, _SPREAD, _KINDS, *[_RULE] * (result.kind == "robust")]
    return Contents(
        "plan",
        _titled("Today's orders", fit.history),
        lead,
        plots,
        notes,
        sheets={"orders": result.rows()},
    )


def of_backtest(result: Backtest) -> Contents:
    costs = {name: summary["avoidable_cost"] for name, summary in result.methods.items()}
    unit = PERIOD_NAMES[result.history.frequency]
    lead = [
        f"Over the last {_counted(len(result.dates), unit)}, following these plans would have cost "
        f"{number(costs['jaxomni'])} a {unit} in holding, waiting customers and services.",
        f"The textbook rule would have cost {number(costs['textbook'])}, and the same "
        "forecast with a "
        f"textbook safety stock {number(costs['same_forecast'])}.",
    ]
    plot = (
        "The backtest over time",
        "Each period was planned from earlier sales alone.",
        plot_backtest,
    )
    notes = [
        *result.history.notes,
        "Recorded sales stand for demand; unknown sales count as none.",
        _BACKLOG,
    ]
    sheets = {
        "backtest": result.rows(),
        "methods": [{"method": n, **s} for n, s in result.methods.items()],
    }
    return Contents(
        "backtest", _titled("Backtest", result.history), lead, [plot], notes, sheets=sheets
    )


def of_comparison(result: Comparison) -> Contents:
    best = min(result.rules, key=lambda name: result.rules[name].cost.mean)
    lead = [f"The cheapest rule is {best}, at {number(result.rules[best].cost.mean)} on average."]
    if best != result.reference:
        saving = number(-result.rules[best].difference.mean)
        lead[0] += f" That is {saving} less than {result.reference}."
    if result.solution:
        lead.append(
            "The robust rule would order "
            f"{_orders(result.solution.first_orders, result.problem)} now."
        )
    notes = [
        *doubts(result.problem),
        GUARANTEE,
        f"All rules met the same {result.paths:,} paths, gated.",
        _BACKLOG,
    ]
    return Contents(
        "compare", "Rules compared", lead, [_COMPARED], notes, result.seed, {"rules": result.rows()}
    )


def of_catalogue(result: Catalogue) -> Contents:
    done, planning = _counted(len(result.products), "product"), result.command == "plan"
    if planning:
        amounts = ", ".join(f"{number(result.total(name))} for {name}" for name in result.channels)
        lead = [
            f"Across {done}, order {amounts}. Their plans should cost "
            f"{number(result.total('expected_cost'))}."
        ]
    else:
        ours, theirs = (number(result.total(name)) for name in ("jaxomni", "textbook"))
        lead = [
            f"Across {done}, the avoidable cost per period was {ours}, against {theirs} "
            "for the textbook rule."
        ]
    if result.failures:
        lead.append(f"{len(result.failures):,} failed and are in no total; failures.csv says why.")
    sheets = {
        "orders" if planning else "backtest": result.rows(),
        "failures": result.failure_rows(),
    }
    title = "Today's orders" if planning else "Backtest"
    notes = [*result.notes, "Each product is planned alone: they share no limit.", _BACKLOG]
    return Contents(result.command, f"{title}: the catalogue", lead, [], notes, sheets=sheets)


def _orders(orders: dict[str, float], problem: Problem) -> str:
    places = {"store": "for the store", "pickup": "for pickup", "online": "for online"}
    *others, last = (f"{units(orders[name])} units {places[name]}" for name in problem.channels)
    return f"{', '.join(others)} and {last}" if others else last


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _titled(title: str, history: History) -> str:
    return f"{title}: {history.product}" if history.product else title
