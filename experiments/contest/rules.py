"""The contest's data and rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd

ROUNDS, LEAD, HOLDING, LOST = 6, 2, 0.2, 1.0


class Data(NamedTuple):
    """Tables have a row for each shop and product, and a column for each week."""

    sales: pd.DataFrame
    in_stock: pd.DataFrame
    groups: pd.Series

    def until(self, weeks):
        return Data(self.sales.iloc[:, :weeks], self.in_stock.iloc[:, :weeks], self.groups)

    @property
    def demand(self):
        return self.sales.where(self.in_stock)

    @property
    def level(self):
        return self.demand.iloc[:, -52:].mean(axis=1).fillna(0).to_numpy()


def load(folder):
    rows = pd.read_csv(folder / "sales.csv.gz", parse_dates=["date"])
    wide = rows.pivot(index=["shop", "sku"], columns="date")
    groups = pd.read_csv(folder / "products.csv").set_index(["shop", "sku"])["group"]
    return Data(wide["units"], wide["in_stock"] > 0, groups.reindex(wide.index))


def replay(data, weeks, method):
    """The cost of the weeks that six orders reach, after so many weeks of history.

    `method(past, stock, on_order)` gives a round's orders. The stretch opens with one and a half
    weeks' sales in stock, and one week's due in its second week.
    """
    level, cost = data.until(weeks).level, 0.0
    stock, on_order = np.round(1.5 * level), [0 * level, np.round(level)]
    for t in range(weeks, weeks + ROUNDS + LEAD):
        order = method(data.until(t), stock, on_order) if t < weeks + ROUNDS else 0 * level
        arriving, *on_order = *on_order, np.round(np.maximum(order, 0))
        net = stock + arriving - data.sales.iloc[:, t].to_numpy()
        stock = np.maximum(net, 0)
        if t >= weeks + LEAD:
            cost += (HOLDING * stock + LOST * (stock - net)).sum()
    return cost
