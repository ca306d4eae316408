"""The whole job on one problem."""

from jaxomni.analysis.overview import Overview
from jaxomni.model.validation import doubts
from jaxomni.report.comparison import COMPARED
from jaxomni.report.contents import BACKLOG, Contents, counted, orders_in_words
from jaxomni.report.sensitivity import TORNADO, sensitivity_tables
from jaxomni.report.simulation import FANS, KINDS, SPREAD, detail_tables, drawn_note
from jaxomni.report.solution import GUARANTEE, RULE, orders_table
from jaxomni.report.tables import Table, interval, number

_MAIN_SENSITIVITIES = 6


def overview_tables(overview: Overview) -> list[Table]:
    solution, simulation = overview.solution, overview.simulation
    rows = [["Robust bound", number(solution.bound), ""]]
    rows += [[name, number(e.mean), interval(e)] for name, e in overview.estimates().items()]
    note = f"{drawn_note(simulation)} {GUARANTEE}"
    title = "First period's orders, by the robust rule"
    found = [
        orders_table(solution.first_orders, overview.problem.channels, title),
        Table("Expected cost", ["", "Cost", "95% interval"], rows, note),
        *detail_tables(simulation),
    ]
    if overview.sensitivities:
        slopes = sensitivity_tables(overview.sensitivities)[0]
        found.append(
            Table(slopes.title, slopes.columns, slopes.rows[:_MAIN_SENSITIVITIES], slopes.note)
        )
    return found


def of_overview(result: Overview) -> Contents:
    problem, solution, simulation = result.problem, result.solution, result.simulation
    lead = [
        f"Order {orders_in_words(solution.first_orders, problem)} now.",
        f"Following this robust rule for {counted(problem.periods, 'period')} costs "
        f"{number(simulation.mean)} "
        f"on average, and nine times in ten between {number(simulation.quantile(0.05))} and "
        f"{number(simulation.quantile(0.95))}.",
    ]
    plots = [FANS, SPREAD, KINDS, *[TORNADO] * bool(result.sensitivities), RULE]
    sheets = {"orders": solution.rows(), "costs": result.rows()}
    if result.training:
        lead.append(
            "A trained base-stock rule, which has no guarantee, costs "
            f"{number(result.training.mean)}."
        )
        plots.append(COMPARED)
        sheets["trained-rule"] = result.training.rule.rows(problem)  # type: ignore[attr-defined]
    if result.hindsight:
        lead[-1] += f" Knowing all demand in advance, it would be {number(result.hindsight.mean)}."
    if result.sensitivities:
        sheets["sensitivities"] = result.sensitivities.rows()
    notes = [*doubts(problem), GUARANTEE, drawn_note(simulation), BACKLOG]
    return Contents("run", "Orders and their cost", lead, plots, notes, simulation.seed, sheets)
