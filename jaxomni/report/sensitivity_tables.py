"""Sensitivities and sweeps as tables."""

import numpy as np

from jaxomni.analysis.sensitivity import Sensitivities
from jaxomni.analysis.sweeping import Sweep
from jaxomni.model.parameters import PARAMETERS
from jaxomni.report.tables import Table, number, percent

SUBJECTS = {
    "bound": "the robust bound",
    "simulated": "simulated cost with the rule held fixed",
    "reoptimised": "simulated cost with the robust rule solved afresh",
}
_NEGLIGIBLE = 1e-6


def sensitivity_tables(result: Sensitivities) -> list[Table]:
    largest = max((abs(slope or 0) for slope in result.slopes.values()), default=0)

    def shown(value: float | None) -> str:
        return number(0.0 if value and abs(value) < 1e-3 * _NEGLIGIBLE * largest else value)

    columns = ["Parameter", "Slope", "1% more adds"]
    columns += ["Standard error"] * bool(result.standard_errors)
    columns += ["From below", "From above", "Kink"] * bool(result.sides)
    rows = []
    for name in result.ranked():
        elasticity = result.elasticities[name]
        row = [f"{PARAMETERS[name].words} ({name})", shown(result.slopes[name])]
        row.append(percent(None if elasticity is None else round(elasticity, 4) / 100, 4))
        if result.standard_errors:
            row.append(shown(result.standard_errors.get(name)))
        if sides := result.sides.get(name):
            row += [shown(sides.left), shown(sides.right), "yes" if sides.kink else ""]
        rows.append(row)
    notes = [
        "A slope is the change per unit added in every period and channel; for support, std and "
        "spread, per unit of a factor that is now 1.",
    ]
    for reason in dict.fromkeys(result.reasons.values()):
        names = ", ".join(name for name, why in result.reasons.items() if why == reason)
        notes.append(f"No slope for {names}: {reason}.")
    title = f"What moves {SUBJECTS[result.of]} ({number(result.value)})"
    return [Table(title, columns, rows, " ".join(notes)), *_price_tables(result)]


def _price_tables(result: Sensitivities) -> list[Table]:
    if not result.capacity_prices:
        return []
    title = "What one more unit of a limit saves"
    prices = np.stack(list(result.capacity_prices.values()), axis=1)
    scale = max(abs(result.slopes["mean"] or 0) / len(prices), np.abs(prices).max())
    prices = np.where(np.abs(prices) > 10 * _NEGLIGIBLE * scale, prices, 0.0)
    rows = [[str(t), *map(number, row)] for t, row in enumerate(prices, 1) if row.any()]
    note = "In other periods it saves nothing." if rows else "Nothing, in any period."
    columns = ["Period", "Supplier", "Store space", "Online space"]
    return [Table(title, columns, rows, note * (len(rows) < len(prices)))]


def sweep_tables(result: Sweep) -> list[Table]:
    rows = [
        [f"{p.value:g}", *map(number, (p.bound, p.slope, p.simulated, p.standard_error))]
        if p.status == "optimal"
        else [f"{p.value:g}", p.status, "", "", ""]
        for p in result.points
    ]
    columns = [result.parameter, "Bound", "Its slope", "Simulated, gated", "Standard error"]
    return [Table(PARAMETERS[result.parameter].words, columns, rows)]
