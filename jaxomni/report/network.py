"""A network's results, by point and by lane."""

import itertools

import numpy as np

from jaxomni.model.network import Network
from jaxomni.network.echelon_rule import EchelonRule
from jaxomni.network.measures import NetworkDetails
from jaxomni.report.tables import Table, number, percent


def network_tables(details: NetworkDetails) -> list[Table]:
    points = [
        [
            name,
            *map(number, (x["cost"], x["mean_stock"], x["demand"], x["units_lost"])),
            percent(x["fill_rate"], 2),
        ]
        for name, x in details.by_point.items()
    ]
    lanes = [
        [name, *map(number, (x["cost"], x["units"], x["units_per_period"]))]
        for name, x in details.by_lane.items()
    ]
    gates = [
        ["Periods with an ordinary lane cut", percent(details.gate_cuts["order"])],
        ["Periods with a rescue cut", percent(details.gate_cuts["rescue"])],
        *([f"Periods over {name}", percent(x, 2)] for name, x in details.overflow_by_space.items()),
    ]
    return [
        Table("Points", ["Point", "Cost", "Mean stock", "Demand", "Lost", "Fill rate"], points),
        Table("Lanes", ["Lane", "Cost", "Units", "Per period"], lanes),
        Table("Gates and limits", ["", "Share"], gates),
    ]


def echelon_table(network: Network, rule: EchelonRule) -> Table:
    """Periods in which a lane's numbers stay the same share a row."""

    def cells(row: dict) -> list[str]:
        level, safety, trend, share = (row[key] for key in list(row)[2:])
        ordering = (
            ["", "", ""] if np.isnan(level) else [number(level), number(safety), f"{trend:z.2f}"]
        )
        return [row["lane"], *ordering, "" if np.isnan(share) else percent(share, 0)]

    rows = []
    for (lane, *numbers), alike in itertools.groupby(rule.rows(network), cells):
        first, *later = (row["period"] for row in alike)
        rows.append([lane, f"{first} to {later[-1]}" if later else str(first), *numbers])
    note = (
        "A lane orders until all that is at, below or on its way to its receiver reaches Level, "
        "plus Trend times the forecast's rise above plan. Safety is the part of Level beyond "
        "planned demand. A rescue lane asks for its share of a shortage. A blank row sends nothing."
    )
    columns = ["Lane", "Periods", "Level", "Safety", "Trend", "Rescue"]
    return Table("Echelon base-stock rule", columns, rows, note)
