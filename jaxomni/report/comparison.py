"""Rules side by side."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.analysis.comparison import Comparison, Score
from jaxomni.analysis.overview import Overview
from jaxomni.bounds.perfect_information import left_out
from jaxomni.model.network import Network
from jaxomni.model.validation import doubts
from jaxomni.report.bounds import FOUND, STANDINGS, at_most
from jaxomni.report.contents import Contents, counted, orders_in_words, shelf_notes
from jaxomni.report.simulation import shelf_table
from jaxomni.report.solution import GUARANTEE
from jaxomni.report.style import COLOURS, literal, new_figure, tidy
from jaxomni.report.tables import Table, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_FILL_RATES = 4
_GUARANTEES = "A guarantee bounds the ungated mean cost. A rule with none has only its simulation."


def comparison_tables(result: Comparison) -> list[Table]:
    def against(score: Score) -> str:
        half = score.difference.interval[1] - score.difference.mean
        return f"{number(score.difference.mean)} ± {number(half)}"

    tables = []
    for index, (distribution, trial) in enumerate(result.trials.items()):
        columns = ["Rule", "Mean cost", "Over hindsight", f"Against {result.reference}", "CVaR 95%"]
        rows = [
            [
                name,
                number(score.cost.mean),
                number(score.excess.mean if score.excess else None),
                "" if name == result.reference else against(score),
                number(score.cvar),
            ]
            for name, score in trial.rules.items()
        ]
        if len(rows) == 1:
            del columns[3], rows[0][3]
        note = f"Drawn: {trial.drawn}. Hindsight: {number(trial.hindsight)}."
        if trial.hindsight is None:
            note += " On some paths no plan can keep the space limits."
        if index == 0:
            note += f" {counted(result.paths, 'common path')}, gated; ± is a 95% interval."
            note = " ".join([note, *left_out(result.problem)])
        tables.append(Table(f"Cost, {distribution} distribution", columns, rows, note))
        names = result.problem.channels
        few = len(names) <= _MOST_FILL_RATES
        fills = [f"Fill {name}" for name in names] if few else ["Lowest fill rate"]
        columns = ["Rule", *fills, "Overflow", "Guarantee"]
        rows = [
            [
                name,
                *map(percent, score.fill_rate.values() if few else [min(score.fill_rate.values())]),
                percent(score.overflow_rate, 2),
                "none" if score.bound is None else number(score.bound),
            ]
            for name, score in trial.rules.items()
        ]
        tables.append(
            Table(
                f"Service, {distribution} distribution", columns, rows, _GUARANTEES * (index == 0)
            )
        )
        if index == 0 and (result.lower_bound or _stressed(result)):
            tables.append(_standing_table(result))
        if result.problem._has_shelves:
            tables.append(shelf_table(trial.to_dict()["rules"], "Rule", "Means over the paths."))
    return tables


def _stressed(result: Comparison) -> bool:
    return any(score.worst_case is not None for score in result.rules.values())


def _standing_table(result: Comparison) -> Table:
    floor, columns, notes = result.lower_bound, {}, []
    if floor:
        columns["Above the best, at most"] = [
            percent(s.gap_to_best, 2) for s in result.rules.values()
        ]
        notes += [f"The lower bound is {number(floor.lower_bound)}.", *floor.notes]
    if _stressed(result):
        columns["Worst case found"] = [number(s.worst_case) for s in result.rules.values()]
        notes.append(FOUND)
    rows = list(zip(result.rules, *columns.values(), strict=True))
    return Table("How good, and how bad", ["Rule", *columns], rows, " ".join(notes))


def plot_comparison(result: Comparison | Overview) -> "Figure":
    """Each rule's mean cost above hindsight; without hindsight, above the cheapest rule's.

    Args:
        result: Of `run` or `compare`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_comparison(jo.compare(problem, distributions=["default"])).axes)
        1
    """
    if isinstance(result, Overview):
        best, rules = result._standings()
        trials = {"default": (best, {name: numbers[0] for name, numbers in rules.items()})}
    else:
        trials = {
            name: (trial.hindsight, {rule: score.cost.mean for rule, score in trial.rules.items()})
            for name, trial in result.trials.items()
        }
    known = all(best is not None for best, _ in trials.values())
    names = list(next(iter(trials.values()))[1])
    figure = new_figure(height=1.4 + len(names) * (0.25 + 0.14 * len(trials)))
    axes, thickness = figure.subplots(), 0.8 / len(trials)
    for index, (distribution, (best, costs)) in enumerate(trials.items()):
        excess = np.array(list(costs.values())) - (
            best if known and best is not None else min(costs.values())
        )
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * thickness
        bars = axes.barh(places, excess, thickness, color=COLOURS[index % 6], label=distribution)
        axes.bar_label(bars, [number(value) for value in excess], padding=3, fontsize=8)
    axes.set_yticks(range(len(names)), [literal(name)[:40] for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    tidy(
        axes,
        f"Mean cost above {'hindsight' if known else 'the cheapest rule'} (currency)",
        "Rule",
        "x",
    )
    if len(trials) > 1:
        figure.legend(title="Distribution", loc="outside lower center", ncols=3, frameon=False)
    return figure


COMPARED = (
    "Rules compared",
    "Shorter is better. Hindsight knows all demand in advance, so no rule reaches it.",
    plot_comparison,
)


def of_comparison(result: Comparison) -> Contents:
    best = min(result.rules, key=lambda name: result.rules[name].cost.mean)
    lead = [f"The cheapest rule is {best}, at {number(result.rules[best].cost.mean)} on average."]
    if best != result.reference:
        saving = number(-result.rules[best].difference.mean)
        lead[0] += f" That is {saving} less than {result.reference}."
    lead += filter(None, [at_most("It", result.rules[best].cost.mean, result.lower_bound)])
    shop = None if isinstance(result.problem, Network) else result.problem
    if result.solution and shop:
        lead.append(
            "The robust rule would order "
            f"{orders_in_words(result.solution.first_orders, shop)} now."
        )
    notes = [
        *(doubts(shop) if shop else ()),
        *[GUARANTEE] * bool(result.solution),
        f"All rules met the same {counted(result.paths, 'path')}, gated.",
        *shelf_notes(result.problem),
        *left_out(result.problem),
    ]
    return Contents(
        "compare",
        "Rules compared",
        lead,
        [COMPARED, STANDINGS],
        notes,
        result.seed,
        {"rules": result.rows()},
    )
