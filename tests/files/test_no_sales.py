"""Cancelled, refunded, reversed and repeated rows are no sales."""

import numpy as np
import pandas as pd
import pytest
from exports import assert_same, notes, plus, steady, till, total
from problems import CASES

import jaxomni as jo
from jaxomni.files.upcoming import read_upcoming

CLEAN = steady()
SOLD = CLEAN.units.sum()


def with_others(column, sold, other):
    rows = CLEAN.assign(**{column: sold}), CLEAN.assign(units=20, **{column: other})
    return pd.concat(rows).sort_values("date", kind="stable")


@pytest.mark.parametrize(
    ("column", "sold", "other"),
    [
        ("status", "paid", "cancelled"),
        ("status", "Partially refunded", "Order cancelled"),
        ("Order Status", "wc-on-hold", "wc-failed"),
        ("order-status", "Shipped", "Canceled by buyer"),
        ("payment_status", "not paid", "DECLINED"),
        ("status", "not cancelled", "VOID"),
        ("status", "", "refunded"),
        ("type", "sale", "refund"),
        ("Document type", "Invoice", "Credit note"),
        ("state", "done", "cancel"),
        ("Bestellstatus", "Abgeschlossen", "Storniert"),
        ("Status", "In Bearbeitung", "Rückerstattet"),
        ("Statut de la commande", "Terminée", "Annulée"),
        ("Estado del pedido", "Completado", "Reembolsado"),
        ("Stato", "Spedito", "Fallito"),
        ("Situação", "Concluído", "Cancelado"),
        ("Status", "Afgerond", "Geannuleerd"),
        ("Status zamówienia", "Zrealizowane", "Anulowane"),
        ("outcome", "success", "failed"),
        ("remark", "for Ann's party", "cancelled"),
        ("is_cancelled", False, True),
        ("Voided", "", "x"),
        ("refunded", 0, 1),
        ("Storniert", "nein", "ja"),
        ("Cancelled at", "", "2025-07-01 10:00"),
        ("Qty Refunded", 1, 20),
        ("Refund date", "", "2025-07-01"),
        ("Erstattungsdatum", "", "01.07.2025"),
        ("Fecha de reembolso", "", "2025-07-01"),
        ("Cancel reason", "none", "customer"),
        ("Cancelled by", "", "Ann"),
        ("Stornogrund", "", "Kunde"),
        ("Motif d'annulation", "", "client"),
    ],
)
def test_rows_that_were_no_sale_are_left_out_and_counted(column, sold, other):
    frame = with_others(column, sold, other)
    assert_same(frame, CLEAN)
    assert "voided orders left out: 70 (the first is row 2)" in notes(frame)


@pytest.mark.parametrize(
    ("column", "one", "other"),
    [
        ("state", "OK", "Texas"),
        ("Customer type", "New", "Return"),
        ("Ticket type", "Single", "Return"),
        ("Payment type", "Cash", "Credit"),
        ("Marital status", "single", "married"),
        ("returns", 0, 1),
        ("type", "Regular", "Draft"),
        ("status", "paid", "Paid, partially refunded"),
        ("status", "A", "A"),
        ("Return date", "2025-07-01", "2025-08-01"),
        ("Restocked at", "", "2025-07-01"),
        ("Order type", "Sale", "Delivery"),
        ("Type", "Dine in", "Delivery"),
        ("Type", "Purchase", "Subscription"),
        ("Type", "Regular", "Sale"),
        ("Type", "Shirt", "Transfer"),
        ("Transaction type", "Cash", "Transfer"),
        ("Payment type", "Invoice", "Transfer"),
        ("Product type", "Sale", "Shoes"),
    ],
)
def test_other_columns_take_no_sale_away(column, one, other):
    assert total(with_others(column, one, other)) == SOLD + 1400


@pytest.mark.parametrize("other", ["Zurückgestellt", "7", "refund declined", "not completed"])
def test_an_unknown_status_is_a_question(other):
    frame = with_others("status", "paid", other)
    with pytest.raises(jo.InputError, match=f"--sold-status '?{other}.*--where 'status!={other}'"):
        jo.load_sales(frame)
    assert total(frame, where=f"status!={other}") == total(frame, where="status=paid") == SOLD
    assert total(frame, sold_status=other) == total(frame, ignore_column="status") == SOLD + 1400


def test_the_command_line_asks_and_takes_the_answer(cli, saved):
    path = saved(with_others("status", "paid", "parked").to_csv(index=False))
    command = "fit", path, "--settings", CASES / "sales" / "settings.toml"
    status, _, error = cli(*command)
    assert status == 2 and "--sold-status parked" in error
    assert cli(*command, "--sold-status", "parked")[0] == 0


def test_a_cancelled_sale_s_own_reversal_takes_no_other():
    frame = plus(CLEAN.assign(status="paid"), *[("2025-05-01", x, "void") for x in (700, -700)])
    assert total(plus(frame, ("2025-05-01", 700, "paid"))) == SOLD + 700


def test_a_refund_row_takes_its_order_s_sale():
    frame = CLEAN.assign(order=range(70), type="sale")
    rows = ("2025-05-01", 900, 99, "sale"), ("2025-05-04", 900, 99, "refund")
    assert_same(plus(frame, *rows), CLEAN)


@pytest.mark.parametrize("later", ["2025-06-10", "2025-06-11", "2025-06-30", "2025-07-02"])
@pytest.mark.parametrize("size", [5000, 200, 17])
def test_a_reversal_cancels_its_sale(later, size):
    assert_same(plus(CLEAN, ("2025-06-10", size), (later, -size)), CLEAN)
    numbered = CLEAN.assign(invoice=[f"A{i}" for i in range(70)])
    frame = plus(numbered, ("2025-06-10", size, "A900"), (later, -size, "C900"))
    assert_same(frame[::-1], CLEAN)
    assert_same(frame, CLEAN, returns="net")
    assert f"Reversals, each left out with its sale: 1 of {size:,} units" in notes(frame)


def test_reversals_in_a_total_in_part_and_in_another_file():
    inside = CLEAN.assign(units=CLEAN.units + 5000 * (CLEAN.date == "2025-06-10"))
    assert_same(plus(inside, ("2025-06-12", -5000)), CLEAN)
    assert total(plus(CLEAN, ("2025-06-10", 5000), ("2025-06-10", -4950))) == SOLD + 50
    files = [plus(CLEAN[:50], ("2025-06-09", 800)), plus(CLEAN[50:], ("2025-06-12", -800))]
    assert_same(files, CLEAN)


def test_a_reversal_keeps_to_its_product_and_a_return_is_no_reversal():
    two = pd.concat([CLEAN.assign(sku=sku) for sku in "ab"])
    frame = plus(two, ("2025-06-10", 900, "a"), ("2025-06-10", -900, "b"), ("2025-06-11", -2, "a"))
    assert total(frame) == 2 * SOLD + 900
    assert jo.load_sales(frame).counts["returns"] == 2


KINDS = {
    "totals": CLEAN,
    "slow totals": steady(level=1),
    "till": till(),
    "receipts": till(columns=("receipt", "item")),
    "times": till(columns=("time",)),
    "bare till": till(columns=("item",)),
}


def days_of(frame, first, last):
    return frame[(frame.date - frame.date.min().floor("D")).dt.days.between(first, last)]


@pytest.mark.parametrize("kind", KINDS)
def test_overlapping_exports_count_once(kind, saved):
    clean = KINDS[kind]
    parts = [days_of(clean, 0, 27), days_of(clean, 14, 99)]
    for files in (parts, parts[::-1], [clean, clean], [clean, parts[1], days_of(clean, 9, 20)]):
        assert_same(files, clean)
    assert_same([days_of(clean, 0, 20), days_of(clean, 20, 99)], clean)
    for pasted in (pd.concat(parts), pd.concat([clean] * 2), pd.concat([clean] * 3)):
        path = saved(pasted.to_csv(index=False))
        assert total(path) == pytest.approx(clean.units.sum(), rel=0.01 * (kind == "bare till"))
    assert total(parts, repeats="add") == total(pd.concat(parts), repeats="add")
    assert total(parts, repeats="add") == pd.concat(parts).units.sum()


def test_repeats_that_are_sorted_in_or_few():
    assert_same(pd.concat([CLEAN, CLEAN[-14:]]).sort_values("date"), CLEAN)
    assert_same(pd.concat([CLEAN, CLEAN[-1:]]), CLEAN)
    assert_same(pd.concat([till()[:300], till()[296:]]), till())
    assert "overlap, left out: 14 (the first is row 71)" in notes(pd.concat([CLEAN, CLEAN[-14:]]))
    pairs = pd.concat([CLEAN] * 2).sort_values("date")
    with pytest.raises(jo.InputError, match=r"--repeats once.*--repeats add"):
        jo.load_sales(pairs)
    assert (total(pairs, repeats="once"), total(pairs, repeats="add")) == (SOLD, 2 * SOLD)


def test_the_newer_export_knows_more():
    early = CLEAN[:50].assign(units=CLEAN.units[:50] - 30 * (np.arange(50) == 49))
    assert_same([early, CLEAN[40:]], CLEAN)
    assert_same([early, CLEAN[49:]], CLEAN)
    log = till().assign(status="paid")
    newer = log[200:].assign(status=np.where(log.index[200:] == 250, "cancelled", "paid"))
    assert total([log[:300], newer]) == log.units.sum() - log.units[250]


@pytest.mark.parametrize(
    "columns", [(), ("item",), ("time",), ("receipt", "item"), ("time", "item")]
)
def test_equal_sales_on_a_till_are_all_sales(columns):
    for seed in range(40):
        log = till(seed=seed, rate=(0.5, 2, 6, 30)[seed % 4], columns=columns)
        for frame in (log, log.assign(units=1)):
            assert "repeat" not in notes(frame), seed
    assert total(pd.concat([steady().assign(units=1)] * 2).sort_values("date")) == 140


def test_the_files_of_two_shops_are_added():
    for one, other in [
        (CLEAN, steady(seed=1)),
        (till(), till(seed=1)),
        (steady(level=1), steady(level=1, seed=1)),
    ]:
        assert total([one, other]) == one.units.sum() + other.units.sum()
    assert total([CLEAN.assign(shop="North"), CLEAN.assign(shop="South")]) == 2 * SOLD
    assert total([CLEAN.assign(sku="a"), CLEAN.assign(sku="b")]) == 2 * SOLD


def test_files_that_disagree_or_leave_a_gap_are_a_question():
    files = [CLEAN[:50].assign(units=CLEAN.units[:50] + 1), CLEAN[30:]]
    with pytest.raises(jo.InputError, match=r"--repeats once.*--repeats add"):
        jo.load_sales(files)
    assert total(files, repeats="once") == SOLD + 32  # of the two outer days, the larger figure
    with pytest.raises(jo.InputError, match="--missing unknown"):
        jo.load_sales([CLEAN[:20], CLEAN[50:]])
    assert len(jo.load_sales([CLEAN[:20], CLEAN[50:]], {"missing": "unknown"}).dates) == 70


def test_each_entry_keeps_its_row(saved):
    frame = pd.concat([with_others("status", "paid", "void"), CLEAN[-14:].assign(status="paid")])
    frame = frame.assign(sku=np.where(frame.date.dt.day % 2, "b", "a"))
    sales = jo.load_sales(saved(frame.to_csv(index=False)))
    rows = frame.iloc[sales._file_rows - 2]
    np.testing.assert_array_equal(rows.units, sales.units)
    np.testing.assert_array_equal(rows.date.to_numpy("M8[D]"), sales.dates[sales.period])


@pytest.mark.filterwarnings("ignore:Columns of the --upcoming file")
def test_a_cancelled_promotion_is_not_upcoming():
    coming = CLEAN[:3][["date"]].assign(promo=0, status="planned", note="")
    reading = {"drivers": ["promo"]}
    called_off = plus(coming, ("2025-04-23", 1, "cancelled", ""))
    assert not read_upcoming(called_off, reading).records.extras["promo"].any()
    with pytest.raises(jo.InputError, match="rows 2 and 4 give 'promo' two values"):
        read_upcoming(plus(coming, ("2025-04-23", 1, "planned", "")), reading)


@pytest.mark.parametrize(
    ("column", "sold", "other"),
    [
        ("Type", "Sale", "Transfer"),
        ("Type", "Sale", "Purchase"),
        ("Type", "Sale", "Waste"),
        ("Type", "Order", "Quote"),
        ("Movement", "Sale", "Delivery"),
        ("Entry type", "POS sale", "Write-off"),
        ("Reason", "Sold", "Damaged"),
        ("Bewegungsart", "Verkauf", "Wareneingang"),
        ("Type de mouvement", "Vente", "Achat"),
        ("Tipo", "Venta", "Merma"),
        ("Causale", "Vendita", "Carico"),
    ],
)
def test_other_movements_of_stock_are_left_out_and_counted(column, sold, other):
    frame = with_others(column, sold, other)
    assert_same(frame, CLEAN)
    assert f"({other}), left out: 70 (the first is row 2)" in notes(frame)
    assert total(frame, sold_status=other) == SOLD + 1400


@pytest.mark.parametrize(
    ("column", "sold", "other"),
    [("Type", "Sale", "XJ"), ("Type", "Sale", "Delivery"), ("Movement", "Out", "In")],
)
def test_a_row_of_unknown_type_is_a_question(column, sold, other):
    frame = with_others(column, sold, other)
    with pytest.raises(jo.InputError, match=f"Only these: --where {column}={sold}\n"):
        jo.load_sales(frame)
    assert total(frame, where=f"{column}={sold}") == SOLD
    assert total(frame, ignore_column=column) == SOLD + 1400


def test_a_ledger_may_have_statuses_too():
    others = [CLEAN.assign(units=99, Type=kind) for kind in ("Purchase", "Waste", "Void")]
    assert_same(pd.concat([CLEAN.assign(Type="Sale"), *others]), CLEAN)


def test_a_products_own_type_is_no_question():
    frame = pd.concat([CLEAN.assign(sku="a", Type="Sale"), CLEAN.assign(sku="b", Type="Shoes")])
    assert jo.load_sales(frame).products == ("a", "b")


@pytest.mark.parametrize(
    "beside",
    [{"status": "Partially refunded"}, {"Qty refunded": 1}, {"Refund amount": 2, "Total": 40.5}],
)
def test_the_date_of_a_partial_refund_takes_no_sale_away(beside):
    frame = with_others("Refund date", "", "2025-07-01")
    for name, value in beside.items():
        frame[name] = [value if date else "" for date in frame["Refund date"]]
    assert total(frame) == SOLD + 1400


def test_a_ledgers_sales_may_be_below_zero():
    frame = with_others("Movement", "Sale", "Purchase")
    frame["units"] = frame.units.where(frame.Movement != "Sale", -frame.units)
    assert total(frame) == total(frame, where="Movement=Sale") == SOLD
