"""The whole job on one problem."""

from jaxomni.analysis.overview import Overview
from jaxomni.bounds.perfect_information import left_out
from jaxomni.model.either import AnyProblem
from jaxomni.model.network import Network
from jaxomni.model.validation import doubts
from jaxomni.report.bounds import FOUND, STANDINGS, at_most
from jaxomni.report.comparison import COMPARED
from jaxomni.report.contents import Contents, counted, orders_in_words, shelf_notes
from jaxomni.report.network_map import MAP
from jaxomni.report.sensitivity import TORNADO, sensitivity_tables
from jaxomni.report.simulation import FANS, KINDS, SPREAD, detail_tables, drawn_note
from jaxomni.report.solution import GUARANTEE, RULE, orders_table
from jaxomni.report.tables import Table, interval, number

_MAIN_SENSITIVITIES = 6


def overview_tables(overview: Overview) -> list[Table]:
    solution, simulation = overview.solution, overview.simulation
    rows = [["Robust bound", number(solution.bound), ""]] if solution else []
    rows += [[name, number(e.mean), interval(e)] for name, e in overview.estimates().items()]
    if floor := overview.lower_bound:
        rows.append(["Lower bound on any rule", number(floor.lower_bound), ""])
    rows += [
        [f"Worst case found, {n} rule", number(x), ""] for n, x in overview.worst_cases.items()
    ]
    caveat = GUARANTEE if solution else shelf_notes(overview.problem)[-1]
    note = " ".join([*_gaps(overview), drawn_note(simulation), caveat, *left_out(overview.problem)])
    title = f"First period's orders, by the {overview.rule_name} rule"
    found = [
        orders_table(overview.first_orders, _deciding(overview.problem), title),
        Table("Expected cost", ["", "Cost", "95% interval"], rows, note),
        *detail_tables(simulation),
    ]
    if overview.sensitivities:
        slopes = sensitivity_tables(overview.sensitivities)[0]
        found.append(
            Table(slopes.title, slopes.columns, slopes.rows[:_MAIN_SENSITIVITIES], slopes.note)
        )
    return found


def _deciding(problem: AnyProblem) -> tuple[str, ...]:
    """What places orders before the first demand."""
    if isinstance(problem, Network):
        return tuple(problem.lanes[k] for k in problem.graph.of_step(False))
    return problem.channels


def _gaps(result: Overview) -> list[str]:
    rules = result._standings()[1].items()
    return list(
        filter(None, (at_most(f"The {n} rule", x[0], result.lower_bound) for n, x in rules))
    )


def of_overview(result: Overview) -> Contents:
    problem, solution, simulation = result.problem, result.solution, result.simulation
    shop = None if isinstance(problem, Network) else problem
    lead = [
        *([f"Order {orders_in_words(result.first_orders, shop)} now."] if shop else []),
        f"Following this {result.rule_name} rule for {counted(problem.periods, 'period')} costs "
        f"{number(simulation.mean)} "
        f"on average, and nine times in ten between {number(simulation.quantile(0.05))} and "
        f"{number(simulation.quantile(0.95))}.",
    ]
    plots = [
        *([STANDINGS, FANS] if shop else [MAP, STANDINGS]),
        SPREAD,
        KINDS,
        *[TORNADO] * bool(result.sensitivities),
        *[RULE] * bool(solution and shop),
    ]
    heading = "channel" if shop else "lane"
    orders = [{heading: name, "order": units} for name, units in result.first_orders.items()]
    sheets = {"orders": orders, "costs": result.rows()}
    for part, rows in (
        () if shop else (("point", simulation.by_point), ("lane", simulation.by_lane))
    ):
        sheets[f"{part}s"] = [{part: name, **row} for name, row in rows.items()]
    if result.training and solution:
        lead.append(
            "A trained base-stock rule, which has no guarantee, costs "
            f"{number(result.training.mean)}."
        )
        plots.append(COMPARED)
    if result.training:
        sheets["trained-rule"] = result.training.rule.rows(problem)  # type: ignore[attr-defined]
    if result.hindsight:
        lead[-1] += f" Knowing all demand in advance, it would be {number(result.hindsight.mean)}."
    lead += _gaps(result)
    if result.sensitivities:
        sheets["sensitivities"] = result.sensitivities.rows()
    notes = [
        *(doubts(shop) if shop else ()),
        *[GUARANTEE] * bool(solution),
        drawn_note(simulation),
        *shelf_notes(problem),
        *left_out(problem),
    ]
    notes += [
        *(result.lower_bound.notes[:2] if result.lower_bound else ()),
        *[FOUND] * bool(result.worst_cases),
    ]
    notes = list(dict.fromkeys(notes))
    return Contents("run", "Orders and their cost", lead, plots, notes, simulation.seed, sheets)
