"""The tables of any result."""

from jaxomni.analysis.comparison import Comparison
from jaxomni.analysis.overview import Overview
from jaxomni.analysis.sensitivity import Sensitivities
from jaxomni.analysis.sweeping import Sweep
from jaxomni.bounds.lower import LowerBound
from jaxomni.bounds.worst_case import Stress
from jaxomni.learning.result import Training
from jaxomni.planning.backtest_result import Backtest
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.fitting import Fit
from jaxomni.planning.planner import Plan
from jaxomni.report.backtest import backtest_tables
from jaxomni.report.bounds import lower_bound_tables, stress_tables
from jaxomni.report.catalogue import catalogue_tables
from jaxomni.report.comparison import comparison_tables
from jaxomni.report.fit import fit_tables
from jaxomni.report.overview import overview_tables
from jaxomni.report.plan import plan_tables
from jaxomni.report.sensitivity import sensitivity_tables
from jaxomni.report.simulation import simulation_tables
from jaxomni.report.solution import solution_tables
from jaxomni.report.sweep import sweep_tables
from jaxomni.report.tables import Table, interval, number
from jaxomni.report.training import training_tables
from jaxomni.robust.solving import Solution
from jaxomni.sampling.estimate import Estimate
from jaxomni.shop.result import Simulation


def tables_of(result: object) -> list[Table]:
    return [*read_first(result), *figures_of(result)]


def read_first(result: object) -> list[Table]:
    rows = [[message] for message in getattr(result, "_headlines", ())]
    return [Table("Read first", [""], rows, prose=True)] * bool(rows)


def figures_of(result: object) -> list[Table]:
    match result:
        case Overview():
            return overview_tables(result)
        case LowerBound():
            return lower_bound_tables(result)
        case Stress():
            return stress_tables(result)
        case Solution():
            return solution_tables(result, list(result.first_orders))
        case Simulation():
            return simulation_tables(result)
        case Estimate():
            return [
                Table(
                    "Estimate", ["Mean", "95% interval"], [[number(result.mean), interval(result)]]
                )
            ]
        case Sensitivities():
            return sensitivity_tables(result)
        case Sweep():
            return sweep_tables(result)
        case Training():
            return training_tables(result)
        case Comparison():
            return comparison_tables(result)
        case Catalogue():
            return catalogue_tables(result)
        case Fit():
            return fit_tables(result)
        case Plan():
            return plan_tables(result)
        case Backtest():
            return backtest_tables(result)
    raise TypeError(f"A {type(result).__name__} has no tables.")
