"""Training, rules and comparisons as tables."""

from jaxomni.analysis.comparison import Comparison, Score
from jaxomni.analysis.training import Training
from jaxomni.model.problem import Problem
from jaxomni.report.tables import Table, drawn_note, interval, number, percent
from jaxomni.rules.base_stock import BaseStockRule

_GUARANTEES = "A guarantee bounds the ungated mean cost. A rule with none has only its simulation."


def training_tables(result: Training) -> list[Table]:
    simulation = result.simulation
    rows = [
        ["Mean cost on fresh paths", number(result.mean)],
        ["95% interval", interval(simulation)],
        ["Mean of the worst 5% (CVaR)", number(simulation.cvar())],
        *([f"Fill rate, {name}", percent(rate, 2)] for name, rate in simulation.fill_rate.items()),
        ["Periods over a space limit", percent(simulation.overflow_rate, 2)],
        ["Objective at the start", number(result.choosing[0])],
        [
            f"Objective at the best step ({result.best_step:,})",
            number(result.choosing[result.best_step]),
        ],
    ]
    note = f"{drawn_note(simulation)} A trained rule has this simulation, and no guarantee."
    return [Table("Trained rule", ["", "Value"], rows, note)]


def base_stock_table(problem: Problem, rule: BaseStockRule) -> Table:
    def cell(key: str, value: float) -> str:
        if key.endswith("share"):
            return percent(value, 0)
        return (
            str(value) if key == "period" else number(round(value, 2) if "trend" in key else value)
        )

    rows = rule.rows(problem)
    short = {
        "safety stock": "Safety",
        "trend cover": "Trend",
        "oshds share": "OSHDS",
        "delay share": "Delay",
    }
    columns = [key.replace("_", " ") for key in rows[0]]
    for long, name in short.items():
        columns = [column.replace(long, name).replace("period", "Period") for column in columns]
    note = (
        "Each channel orders up to its forecast over the lead time and one period, plus Safety, "
        "plus Trend times the forecast's rise above plan. OSHDS and Delay are the shares of a "
        "shortage served that way."
    )
    return Table(
        "Base-stock rule", columns, [[cell(*item) for item in row.items()] for row in rows], note
    )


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
        note = f"Drawn: {trial.drawn}. Hindsight: {number(trial.hindsight)}."
        if trial.hindsight is None:
            note += " On some paths no plan can keep the space limits."
        if index == 0:
            note += f" {result.paths:,} common paths, gated; ± is a 95% interval."
        tables.append(Table(f"Cost, {distribution} distribution", columns, rows, note))
        columns = [
            "Rule",
            *(f"Fill {name}" for name in result.problem.channels),
            "Overflow",
            "Guarantee",
        ]
        rows = [
            [
                name,
                *(percent(rate) for rate in score.fill_rate.values()),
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
    return tables
