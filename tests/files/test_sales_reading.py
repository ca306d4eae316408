import datetime
import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest
from problems import outside

import jaxomni as jo

DATES = pd.date_range("2024-02-20", periods=30)
SALES = np.round(np.random.default_rng(0).uniform(0, 2500, (30, 3)), 2)
WIDE = pd.DataFrame({"date": DATES, **dict(zip(jo.CHANNELS, SALES.T, strict=True))})
LONG = WIDE.melt("date", var_name="channel", value_name="units")
CLEAN = WIDE.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "sales.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jo.load_sales(path, options).total()

    return from_content


def assert_clean(history):
    np.testing.assert_allclose(history.sales, SALES)
    np.testing.assert_array_equal(history.dates, DATES.to_numpy("M8[D]"))


def spelt(number, separator=";"):
    cells = WIDE.assign(**{name: WIDE[name].map(number) for name in jo.CHANNELS})
    return cells.to_csv(index=False, sep=separator)


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252 title": ("Umsätze für März\n\nExported:,2024-04-01\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": WIDE.to_csv(index=False, sep=";", decimal=","),
    "thousands": spelt("{:,.2f}".format, ","),
    "german": spelt(lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,"))),
    "spaces": spelt(lambda x: f"{x:,.2f}".replace(",", "\xa0").replace(".", ",")),
    "empty rows": "sep=,\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "totals": CLEAN + "Total,1,2,3\nPrinted by the till\n",
    "unlabelled totals": CLEAN + ",{},{},{}\n".format(*SALES.sum(0).round(2)),
    "unsorted": WIDE.sample(frac=1, random_state=0).to_csv(index=False),
    "names": CLEAN.replace("date,store,pickup,online", " DAY ,In-Store,Click & Collect,Web sales"),
    "long": LONG.replace({"pickup": "BOPIS"}).rename(columns={"units": "Qty"}).to_csv(index=False),
    "a row a sale": pd.concat([LONG.assign(units=LONG.units * x) for x in (0.25, 0.75)]).to_csv(),
    "pasted twice": pd.concat([LONG] * 2).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_history(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    "style",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%y-%m-%d"),
        *("%d-%b-%y", "%B %d, %Y", "%a %d %b %Y", "%Y-%m-%dT23:30:00+02:00", "%m/%d/%Y 1:05 PM"),
    ],
)
def test_date_spellings(read, style):
    assert_clean(read(WIDE.to_csv(index=False, date_format=style)))


def test_workbooks_parquet_and_frames(tmp_path):
    with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
        pd.DataFrame({"Read me": ["first"]}).to_excel(book, sheet_name="Notes")
        WIDE.to_excel(book, sheet_name="Sales", index=False, startrow=2, startcol=1)
    LONG.to_parquet(tmp_path / "s.parquet")
    frames = WIDE, WIDE.set_index("date"), pl.from_pandas(LONG)
    for source in (tmp_path / "s.xlsx", tmp_path / "s.parquet", *frames):
        assert_clean(jo.load_sales(source).total())


def test_ambiguity_names_the_option_that_settles_it(read):
    dates = "date,store\n01/04/2024,1\n02/04/2024,2\n03/04/2024,3\n"
    with pytest.raises(jo.InputError, match="--date-order"):
        read(dates)
    assert read(dates, date_order="day-first").frequency == "daily"
    assert read(dates, date_order="month-first").frequency == "monthly"
    numbers = "date;store\n2024-01-01;1.234\n2024-01-02;940\n"
    for text in (numbers, numbers.replace(";", ",")):
        with pytest.raises(jo.InputError, match="--decimal"):
            read(text)
    assert read(numbers, decimal=",").sales[0, 0] == 1234
    assert read(numbers, decimal=".").sales[0, 0] == 1.234


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "2024-03-21,5,about 7,1\n", "row 32, column 'pickup' is 'about 7'"),
        (CLEAN + "2024-13-21,5,7,1\n" * 3, "row 32, column 'date'.*--stray-dates drop"),
        ("date,store\n1924-03-21,5\n2024-03-21,5\n", "row 2.*mistyped"),
        (CLEAN + "2024-03-21,5,7,1,50\n", "row 32 has more cells"),
        (CLEAN.replace("store,pickup,online", "a,b,c"), "--store"),
        (CLEAN.replace("pickup", "web"), "could all be online"),
        ("date,channel,units\n2024-01-01,phone,3\n", "row 2.*'phone'.*--ignore-channel"),
        ("date,store\n", "no rows of sales"),
        ("", "empty"),
    ],
)
def test_bad_histories(read, content, words):
    with pytest.raises(jo.InputError, match=f"sales.csv: .*{words}"):
        read(content)


def test_gaps_blanks_and_returns_follow_their_rules(read):
    text = "date,store\n2024-01-01,5\n2024-01-01,-2\n2024-01-02,\n2024-01-04,7\n"
    usual = read(text)
    np.testing.assert_array_equal(usual.sales[:, 0], [5, np.nan, 0, 7])
    assert [usual.counts[key] for key in ("missing_periods", "blank_cells", "returns")] == [1, 1, 1]
    other = read(text, returns="net", blanks="zero", missing="unknown")
    np.testing.assert_array_equal(other.sales[:, 0], [3, 0, np.nan, 7])
    for option in ("returns", "blanks", "missing"):
        with pytest.raises(jo.InputError, match=f"--{option}"):
            read(text, **{option: "error"})


def test_weeks_months_and_named_columns(read):
    weeks = read(CLEAN, weekly=True, store=["pickup", "store"])
    assert (weeks.frequency, weeks.channels) == ("weekly", ("store", "online"))
    np.testing.assert_allclose(weeks.sales[-1, 0], SALES[-7:, :2].sum())
    months = read("month,web\n2023-12-31,1\n2024-01-31,2\n2024-02-29,3\n")
    assert months.future(1)[0] == datetime.date(2024, 3, 31)


def test_product_codes_stay_as_typed(tmp_path):
    rows = "".join(f"2024-01-0{d},{code},1\n" for d in (1, 2) for code in ("00123", "1E5", "NA"))
    (tmp_path / "s.csv").write_text("date,sku,qty\n" + rows)
    sales = jo.load_sales(tmp_path / "s.csv")
    assert sales.products == ("00123", "1E5", "NA")
    assert sales.of("1E5").sales.sum() == 2
    assert "3 products were summed" in sales.total().notes[-1]


def test_files_as_their_owners_saved_them():
    def summary(name, **options):
        return jo.load_sales(outside(f"data/as-saved/{name}"), options).total().to_dict()

    tulips = summary("tulips-semicolon.csv", store="SoldTulips", online="WholesaleTulips")
    assert (tulips["periods"], tulips["first"]) == (95, "2020-02-07")
    assert tulips["totals"] == {"store": 11338, "online": 12057}
    till = summary(
        "garden-till-decimal-comma.csv", store="CutFlowers", pickup="Commodity", online="PotOwn"
    )
    assert (till["periods"], till["first"]) == (1359, "2016-12-12")
    assert list(till["totals"].values()) == pytest.approx([331591.57, 114629.03, 196040.23])
    retail = summary("online-retail-returns.csv")
    assert (retail["rows"], retail["missing_periods"], retail["periods"]) == (2795, 124, 374)
    assert (retail["totals"]["store"], retail["returned_units"]) == (29105, 693)
    with pytest.raises(jo.InputError, match="column of dates"):
        summary("census-title-rows.xlsx")
