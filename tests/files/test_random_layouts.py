"""A known history in random layouts, among decoys: the true totals or a question, never others."""

import numpy as np
import pandas as pd
import pytest

import jaxomni as jo

UNITS = ["units", "Qty", "Quantity", "Units Sold", "qty_sold", "Menge", "Count", "Sales", "Pieces"]
DATES = ["date", "Date", "Order Date", "Datum", "day", "When"]
STYLES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%d %a", "%A, %d %B %Y", "%d/%m/%Y 09:15 %a"]
HEADINGS = [jo.CHANNELS, ("In-Store", "BOPIS", "Web"), ("Store Qty", "Pickup Qty", "Online Qty")]


def decoys(rng, frame, units):
    count, price = len(frame), rng.choice([2.5, 4.0, 13.95, 120])
    serial = 10 ** rng.integers(1, 7) + np.arange(count)
    made = [
        (["Order #", "Order ID", "InvoiceNo", "Receipt", "Transaction", "order_number"], serial),
        (["Store", "Store ID", "Shop No", "Branch", "Till"], np.full(count, rng.integers(1, 500))),
        (["Customer ID", "Cashier", "Loyalty card", "Zip"], rng.integers(10_000, 99_999, count)),
        (["Price", "Unit Price", "Cost", "Preis"], np.full(count, price)),
        (["Revenue", "Net Sales", "Sales Amount", "Total", "Umsatz", "Amount"], units * price),
        (["Sales", "Gross", "Value"], [f"${x * price:.2f}" for x in units]),
        (["Promo", "is_holiday", "Open", "on_promotion"], rng.integers(0, 2, count)),
        (["Year", "Fiscal Year", "Week", "Jahr"], np.full(count, 2024)),
        (["Stock", "On hand", "Qty Returned", "Customers"], rng.integers(0, 90, count)),
    ]
    for index in rng.permutation(len(made))[: rng.integers(0, 5)]:
        name = rng.choice(made[index][0])
        if name.lower() not in [column.lower() for column in frame.columns]:
            frame.insert(int(rng.integers(frame.shape[1] + 1)), name, made[index][1])
    return frame


def written(seed):
    """The file's text, its options, and the true totals by product and channel."""
    rng = np.random.default_rng(seed)
    layout = ("long", "wide", "log", "products", "dates", "rows", "shops")[seed % 7]
    products = [("A17", "B2"), ("scone", "bagel", "rye loaf"), ("1001", "1002")][rng.integers(3)]
    channels = jo.CHANNELS[: 1 if layout in ("products", "shops") else rng.choice([1, 3])]
    days = pd.date_range("2024-03-01", periods=rng.integers(25, 45)).strftime(
        STYLES[rng.integers(6)]
    )
    index = pd.MultiIndex.from_product([days, products, channels], names=["d", "p", "channel"])
    level = 3 if layout == "rows" else rng.choice([3, 40, 900])
    frame = pd.DataFrame({"u": rng.poisson(level, len(index))}, index).reset_index()
    truth, options = frame.groupby(["p", "channel"]).u.sum().to_dict(), {}
    if layout in ("log", "shops"):
        part = rng.binomial(frame.u, 0.5)
        frame = pd.concat([frame.assign(u=part), frame.assign(u=frame.u - part)])
        if layout == "shops":
            frame[rng.choice(["Store", "shop", "store_nbr"])] = np.repeat([1, 2], len(part))
    if layout == "rows":
        frame = frame.loc[frame.index.repeat(frame.u)].assign(u=1)
        options = {"count_rows": True} if rng.random() < 0.8 else {}
    if len(channels) == 1 and layout != "wide":
        frame = frame.drop(columns="channel")
    units = frame.u.to_numpy()
    if layout == "wide":
        frame = frame.pivot(index=["d", "p"], columns="channel", values="u").reset_index()
        units = frame.store.to_numpy()
        frame = frame.rename(columns=dict(zip(jo.CHANNELS, HEADINGS[rng.integers(3)], strict=True)))
    elif layout == "products":
        frame = frame.pivot(index="d", columns="p", values="u").reset_index()
        units = frame[list(products)].sum(axis=1).to_numpy()
    elif layout == "dates":
        labels = [name for name in ("p", "channel") if name in frame]
        frame = frame.pivot(index=labels, columns="d", values="u").reset_index()
        units = frame[list(days)].sum(axis=1).to_numpy()
    names = {"d": rng.choice(DATES), "p": rng.choice(["sku", "Item", "Product ID"])}
    frame = frame.drop(columns=["u"] * (layout == "rows"))
    frame = decoys(rng, frame.rename(columns=names | {"u": rng.choice(UNITS)}), units)
    separator = ",;\t"[rng.integers(3)]
    text = frame.to_csv(index=False, sep=separator, decimal="," if separator == ";" else ".")
    return "Sales report\n\n" * (rng.random() < 0.2) + text, options, truth


@pytest.mark.slow
def test_the_true_totals_or_a_question(tmp_path):
    wrong, questions, seeds = [], [], range(700)
    for seed in seeds:
        text, options, truth = written(seed)
        (tmp_path / "sales.csv").write_text(text)
        try:
            sales = jo.load_sales(tmp_path / "sales.csv", options)
        except jo.InputError as error:
            assert "--" in str(error), seed
            questions.append(seed)
            continue
        totals = {(h.product, c): x for h in sales for c, x in h.to_dict()["totals"].items()}
        if totals != truth:
            wrong.append(seed)
    assert wrong == []
    assert len(questions) <= len(seeds) / 10
