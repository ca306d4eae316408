"""What was read from a sales export, for the user to check before anything else."""

from jaxomni.forecasting.history import PERIOD_NAMES, History
from jaxomni.report.tables import Table, units


def reading_table(history: History, products: int = 0, locations: int = 0) -> Table:
    summary, period = history.to_dict(), PERIOD_NAMES[history.frequency]
    counts = {"product": products, "location": locations}
    rows = [
        [role.capitalize(), f"{column}: {counts[role]:,} in all" if counts.get(role) else column]
        for role, column in history.columns.items()
    ]
    rows.append(["Span", f"{len(history):,} {period}s, {summary['first']} to {summary['last']}"])
    typical = ", ".join(f"{name} {units(value)}" for name, value in summary["typical"].items())
    rows.append([f"An average {period}", typical + ", all together" * (max(counts.values()) > 1)])
    return Table("What was read", ["", ""], rows, " ".join(history.notes), prose=True)
