"""The tables of any result."""

from jaxomni.analysis.comparison import Comparison
from jaxomni.analysis.overview import Overview
from jaxomni.analysis.sensitivity import Sensitivities
from jaxomni.analysis.sweeping import Sweep
from jaxomni.analysis.training import Training
from jaxomni.exact.robust import Solution
from jaxomni.planning.backtesting import Backtest
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.fitting import Fit
from jaxomni.planning.planner import Plan
from jaxomni.report import planning_tables, rule_tables, sensitivity_tables, tables
from jaxomni.report.catalogue_tables import catalogue_tables
from jaxomni.report.tables import Table, interval, number
from jaxomni.simulation.estimate import Estimate
from jaxomni.simulation.result import Simulation

_MAIN_SENSITIVITIES = 6


def tables_of(result: object) -> list[Table]:
    match result:
        case Overview():
            return overview_tables(result)
        case Solution():
            return tables.solution_tables(result, list(result.first_orders))
        case Simulation():
            return tables.simulation_tables(result)
        case Estimate():
            return [
                Table(
                    "Estimate", ["Mean", "95% interval"], [[number(result.mean), interval(result)]]
                )
            ]
        case Sensitivities():
            return sensitivity_tables.sensitivity_tables(result)
        case Sweep():
            return sensitivity_tables.sweep_tables(result)
        case Training():
            return rule_tables.training_tables(result)
        case Comparison():
            return rule_tables.comparison_tables(result)
        case Catalogue():
            return catalogue_tables(result)
        case Fit():
            return planning_tables.fit_tables(result)
        case Plan():
            return planning_tables.plan_tables(result)
        case Backtest():
            return planning_tables.backtest_tables(result)
    raise TypeError(f"A {type(result).__name__} has no tables.")


def overview_tables(overview: Overview) -> list[Table]:
    solution, simulation = overview.solution, overview.simulation
    rows = [["Robust bound", number(solution.bound), ""]]
    rows += [[name, number(e.mean), interval(e)] for name, e in overview.estimates().items()]
    note = f"{tables.drawn_note(simulation)} {tables.GUARANTEE}"
    title = "First period's orders, by the robust rule"
    found = [
        tables.orders_table(solution.first_orders, overview.problem.channels, title),
        Table("Expected cost", ["", "Cost", "95% interval"], rows, note),
        *tables.detail_tables(simulation),
    ]
    if overview.sensitivities:
        slopes = sensitivity_tables.sensitivity_tables(overview.sensitivities)[0]
        found.append(
            Table(slopes.title, slopes.columns, slopes.rows[:_MAIN_SENSITIVITIES], slopes.note)
        )
    return found
