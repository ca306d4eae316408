"""What the parameters do."""

from typing import TYPE_CHECKING

import numpy as np

from jaxomni.analysis.overview import Overview
from jaxomni.analysis.sensitivity import Sensitivities
from jaxomni.model.parameters import PARAMETERS
from jaxomni.report.style import BLUE, ORANGE, new_figure, tidy
from jaxomni.report.tables import Table, number, percent
from jaxomni.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        lacking = any(
            result.slopes[n] is None for n, why in result.reasons.items() if why == reason
        )
        notes.append(f"{'No slope for' if lacking else 'For'} {names}: {reason}.")
    title = f"What moves {SUBJECTS[result.of]} ({number(result.value)})"
    return [Table(title, columns, rows, " ".join(notes)), *_price_tables(result)]


def _price_tables(result: Sensitivities) -> list[Table]:
    if not any(prices.any() for prices in result.capacity_prices.values()):
        return []
    title = "What one more unit of a limit saves"
    prices = np.stack(list(result.capacity_prices.values()), axis=1)
    scale = max(abs(result.slopes["mean"] or 0) / len(prices), np.abs(prices).max())
    prices = np.where(np.abs(prices) > 10 * _NEGLIGIBLE * scale, prices, 0.0)
    rows = [[str(t), *map(number, row)] for t, row in enumerate(prices, 1) if row.any()]
    note = "In other periods it saves nothing." if rows else "Nothing, in any period."
    of_shop = {"order": "Supplier", "store": "Store space", "online": "Online space"}
    names = result.capacity_prices
    columns = ["Period", *(of_shop.values() if names.keys() == of_shop.keys() else names)]
    return [Table(title, columns, rows, note * (len(rows) < len(prices)))]


def plot_tornado(result: Sensitivities | Overview) -> "Figure":
    """What 10% more or less of each parameter would do, by its slope.

    Args:
        result: Of `run` or `sensitivities`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import jaxomni as jo
        >>> problem = jo.load_problem(jo.example("newsvendor"))
        >>> len(jo.plot_tornado(jo.sensitivities(problem)).axes)
        1
    """
    slopes = result.sensitivities if isinstance(result, Overview) else result
    if slopes is None:
        raise InputError("This run left out its sensitivities.")
    names = [name for name in slopes.ranked() if abs(slopes.elasticities[name] or 0) > 1e-7]
    change = np.array([slopes.elasticities[name] for name in names], float) * abs(slopes.value) / 10
    figure = new_figure(height=1.4 + 0.28 * len(names))
    axes, labels = figure.subplots(), [PARAMETERS[name].words for name in names]
    bars = axes.barh(labels, change, color=ORANGE, label="10% more")
    axes.bar_label(bars, [number(value) for value in change], padding=3, fontsize=8)
    axes.barh(labels, -change, color=BLUE, label="10% less")
    axes.invert_yaxis()
    axes.margins(x=0.15)
    tidy(
        axes,
        f"Change in {'the bound' if slopes.of == 'bound' else 'mean cost'} (currency)",
        "Parameter",
        "x",
    )
    axes.legend(frameon=False, loc="lower right")
    return figure


TORNADO = (
    "What moves the bound",
    "Read from the slopes at today's values, so large changes will differ.",
    plot_tornado,
)
