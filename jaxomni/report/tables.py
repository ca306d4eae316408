"""Results as tables of text, which the terminal and the HTML page both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jaxomni.exact.robust import Solution
from jaxomni.simulation.estimate import Estimate
from jaxomni.simulation.result import Simulation

KIND_NAMES = {
    "order": "Purchases",
    "oshds": "OSHDS shipments",
    "delay": "Delayed deliveries",
    "holding": "Holding",
    "backlog": "Backlog",
    "salvage": "Salvage",
}
GUARANTEE = (
    "The bound is a guarantee on the rule's ungated mean cost, for every distribution with the "
    "problem's moments and support. Gated cost can exceed it."
)


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: bool = False  # its cells are sentences, to be set flush left


def number(value: float | None) -> str:
    """Enough digits to compare costs and quantities of any size."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if value == 0 or abs(value) >= 1:
        return f"{value + 0:,.{1 if abs(value) >= 100 else 2}f}"
    return f"{value:.3g}"


def percent(share: float | None, digits: int = 1) -> str:
    return "n/a" if share is None or not math.isfinite(share) else f"{share + 0:.{digits}%}"


def interval(estimate: Estimate) -> str:
    low, high = estimate.interval
    return f"{number(low)} to {number(high)}" if math.isfinite(low) else "n/a"


def orders_table(orders: dict[str, float], channels: Sequence[str], title: str) -> Table:
    return Table(title, ["Channel", "Units"], [[name, number(orders[name])] for name in channels])


def solution_tables(solution: Solution, channels: Sequence[str]) -> list[Table]:
    rows = [["Robust bound", number(solution.bound)], ["Status", solution.status]]
    return [
        orders_table(solution.first_orders, channels, "First period's orders"),
        Table("Expected cost", ["", "Value"], rows, GUARANTEE),
    ]


def drawn_note(result: Simulation) -> str:
    world = "gated" if result.gated else "ungated"
    if result.sampler == "given":
        return f"{result.paths:,} given paths, {world}."
    return (
        f"{result.paths:,} paths, {world}, {result.sampler} sampler, seed {result.seed}. "
        f"Drawn: {result.distribution}."
    )


def simulation_tables(result: Simulation) -> list[Table]:
    rows = [
        ["Mean", number(result.mean)],
        ["95% interval of the mean", interval(result)],
        ["Minimum", number(result.minimum)],
        *([f"{level:.0%} quantile", number(result.quantile(level))] for level in (0.05, 0.5, 0.95)),
        ["Mean of the worst 5% (CVaR)", number(result.cvar())],
        ["Maximum", number(result.maximum)],
    ]
    return [Table("Simulated cost", ["", "Cost"], rows, drawn_note(result)), *detail_tables(result)]


def detail_tables(result: Simulation) -> list[Table]:
    if (details := result.details) is None:
        return []
    spent = sum(cost for cost in details.cost_by_kind.values() if cost > 0)
    kinds = [
        [KIND_NAMES[kind], number(cost), percent(cost / spent if spent else None)]
        for kind, cost in details.cost_by_kind.items()
        if cost
    ]
    cuts = details.gate_cuts
    service = [
        *([f"Fill rate, {name}", percent(rate, 2)] for name, rate in details.fill_rate.items()),
        ["Units shipped by OSHDS", number(details.units_shipped)],
        ["Units delayed", number(details.units_delayed)],
        ["Periods with an order cut", percent(cuts["order"])],
        ["Periods with OSHDS cut", percent(cuts["oshds"])],
        ["Periods with a delay cut", percent(cuts["delay"])],
        ["Periods over a space limit", percent(details.overflow_rate, 2)],
    ]
    return [
        Table("Where the cost comes from", ["Kind", "Cost", "Share of spending"], kinds),
        Table("Service", ["", "Mean"], service),
    ]
