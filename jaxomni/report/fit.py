"""A sales history, and the demand model fitted to it."""

from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.model.channels import CHANNELS
from jaxomni.planning.fitting import Fit
from jaxomni.report.tables import Table, number, percent, units

MODEL_NAMES = {"alpha": "a moving level (α process)", "varma": "a moving level and VAR(1) effects"}
MODEL_NAMES["intermittent"] = "the chance of a sale and its size, smoothed apart"


def titled(title: str, history: History) -> str:
    return f"{title}: {history.label}" if history.label else title


def history_table(history: History) -> Table:
    summary = history.to_dict()
    span = (
        f"{len(history):,} {PERIOD_NAMES[history.frequency]}s, {summary['first']} to "
        f"{summary['last']}"
    )
    title = f"History of {history.label}: {span}" if history.label else f"History: {span}"
    rows = [[name, units(total)] for name, total in summary["totals"].items()]
    return Table(title, ["Channel", "Total sales"], rows, " ".join(history.notes))


def effects_table(fit: Fit) -> Table:
    note = "Weekdays are against an average day, and the rest against the same day without them."
    return Table("What moves sales", ["Cause", "Effect"], fit.effects, note)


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
        f"Season: {fit.season}. Dynamics: {MODEL_NAMES.get(fit.model)}; held-out error by "
        f"model: {errors}. "
        f"In {percent(fit.outside_support['any'])} of {fit.held_out_periods} held-out periods an "
        "error left the support. The robust bound holds only while errors stay inside."
    )
    if fit.model == "average":
        note = (
            "Too few periods for a model: the forecast rests on the average since the first sale."
        )
    note += f" Days taken as closed: {fit.closed_periods}." * bool(fit.closed_periods)
    return Table(
        "Technical: the demand model",
        ["Channel", "Next forecast", "Error std", "Support", "Outside it"],
        rows,
        note,
    )


def fit_tables(fit: Fit) -> list[Table]:
    return [history_table(fit.history), *[effects_table(fit)] * bool(fit.effects), model_table(fit)]
