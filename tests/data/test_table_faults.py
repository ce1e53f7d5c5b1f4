"""Faults that would give a wrong table without a word, and correct tables that resemble them."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from helpers.data import read_table


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table.csv", **options)

    return load


def column(name, *cells):
    return f"{name},n\n" + "".join(f'"{cell}",1\n' for cell in cells)


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def days(n=42, seed=0, items=("a", "b", "c")):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"weekday": pd.date_range("2024-01-01", periods=n).day_name()})
    table["warmth"] = rng.normal(12, 4, n).round(1)
    return table.assign(**{item: rng.poisson(90, n) for item in items})


def summary(rows, label):
    sums = {name: rows[name].sum() for name in rows.columns[2:]}
    return pd.DataFrame([{"weekday": label, "warmth": round(rows["warmth"].mean(), 1), **sums}])


def weeks(table):
    return [table[i : i + 7] for i in range(0, len(table), 7)]


@pytest.mark.parametrize("items", [("a",), ("a", "b", "c")])
@pytest.mark.parametrize(
    "label",
    ["Total 2024", *(pytest.param(label, marks=pytest.mark.slow) for label in ("Yhteensä", "", "Monday"))],
)
def test_totals_are_refused_wherever_they_stand(load, label, items):
    table = days(items=items)
    total = summary(table, label)
    layouts = [
        ([table, total], 44),
        ([total, table], 2),
        ([table[:20], total, table[20:]], 22),
        ([part for week in weeks(table) for part in (week, summary(week, label))], 9),
        ([part for week in weeks(table) for part in (summary(week, label), week)], 2),
    ]
    for parts, line in layouts:
        with pytest.raises(ValueError, match=f"^table.csv: line {line} looks like a row of totals"):
            load(pd.concat(parts))
    assert len(load(pd.concat([table, total]), check_totals=False)) == 43


def test_one_subtotal_is_found_in_the_middle_of_a_long_table(load):
    table = days(5000)
    with pytest.raises(ValueError, match="line 2502 looks like a row of totals"):
        load(pd.concat([table[:2500], summary(table[2470:2500], "Juni"), table[2500:]]))


def test_other_rows_that_sum_up(load):
    table = days()
    long = table.assign(date=pd.date_range("2024-01-01", periods=42)).melt("date", ["a", "b"])
    daily = long.groupby("date", as_index=False)["value"].sum().assign(variable="both")
    with pytest.raises(ValueError, match=r"line 4 .* \(also: 7, 10"):
        load(pd.concat([long, daily]).sort_values("date", kind="stable"))
    per_weekday = [summary(rows, f"Total {day}") for day, rows in table.groupby("weekday")]
    with pytest.raises(ValueError, match="line 44 "):
        load(pd.concat([table, *per_weekday]))
    means = [week.iloc[:, 1:].mean().round(1).to_frame().T.assign(weekday="Average") for week in weeks(table)]
    with pytest.raises(ValueError, match="line 9 "):
        load(pd.concat(part for pair in zip(weeks(table), means, strict=True) for part in pair))


def test_observations_that_add_up_are_read(load):
    table = days()
    table.loc[[2, 30], ["a", "b", "c"]] = [table.iloc[i : i + 2, 2:].sum().tolist() for i in (0, 28)]
    correct = [
        table,
        table.assign(date=pd.date_range("2024-01-01", periods=42)),
        table.assign(brand=["Total", "Shell", "Esso"] * 14, quality=["average", "good"] * 21),
        table.assign(so_far=table["a"].cumsum()),
        pd.DataFrame({"size": 2 ** np.arange(30)}),
        pd.DataFrame({"a": [100, 200, 300] * 20, "b": [11, 12, 23] * 20}),
        pd.DataFrame({"a": [0, 1237, 0, 1237, 0, 0, 411, 0, 411]}),
    ]
    for table in correct:
        assert len(load(table)) == len(table)


@pytest.mark.parametrize("seed", range(12))
def test_random_demand_is_not_taken_for_totals(load, seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([12, 60, 400])
    level = rng.choice([0.5, 5, 300]) * rng.lognormal(0, rng.choice([0.1, 1.2]), (n, 1))
    table = pd.DataFrame(rng.poisson(level, (n, rng.integers(1, 6)))).add_prefix("item")
    pd.testing.assert_frame_equal(load(table), table)


@pytest.mark.parametrize(
    "content",
    [
        "sold,x\n1.040,1\n1.024,2\n812,3\n",
        "sold,x\n1.041,1\n1.024,2\n812,3\n",
        "sold,x\n1.040,1\n1.024,2\n0,3\n",
        "sold;warmth\n1.040;13.7\n1.024;2.5\n812;3\n",
        "sold,x\n" + "900,1\n" * 300 + "1.041,1\n1.024,2\n812,3\n",
    ],
    ids=range(5),
)
def test_points_that_may_mark_thousands_need_the_option(load, content):
    with pytest.raises(ValueError, match=r"line \d+, column 'sold'.*decimal="):
        load(content)
    assert load(content, decimal=",")["sold"].iloc[-2] == 1024
    assert load(content, decimal=".")["sold"].iloc[-2] == 1.024


def test_thousands_that_a_workbook_shrank_are_refused(load):
    with pytest.raises(ValueError, match="line 2, column 'sold': 1.04 may mean 1040"):
        load(workbook(["sold"], [1.04], [1.024], [812]), decimal=",")


@pytest.mark.parametrize(
    "cells",
    [["1.024", "1.859", "1.700"], ["1.024", "2", "3.125"], ["0.512", "1.024", "812"], ["1.5", "2.25", "250"]],
)
def test_true_decimals_are_read(load, cells):
    assert load(column("x", *cells))["x"].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%Y/%m", "%m.%Y", "%m/%Y", "%b-%y", "%b %Y", "%B %Y", "%Y %b", "%YM%m", "%Y%m", "%Y.%m"]
)
def test_months_are_dates(load, form):
    months = pd.date_range("2023-10-01", periods=15, freq="MS")
    assert list(load(column("when", *months.strftime(form)))["when"]) == list(months)
    assert list(load(column("month", *months[:2].strftime(form)))["month"]) == list(months[:2])


def test_quarters_and_weeks_start_on_their_first_day(load):
    assert list(load(column("t", "2024-Q1", "Q3 2024"))["t"]) == [datetime(2024, 1, 1), datetime(2024, 7, 1)]
    assert list(load(column("t", "2025-W01", "2025W2"))["t"]) == [
        datetime(2024, 12, 30),
        datetime(2025, 1, 6),
    ]
    with pytest.raises(ValueError, match="line 4, column 't': '2024-13' is not a date"):
        load(column("t", "2024-11", "2024-12", "2024-13"))


@pytest.mark.parametrize(
    "cells",
    [
        ["Jan-24", "Jan-25", "Jan-26"],
        ["2009-10", "2010-11", "2011-12"],
        ["A7", "A8", "B1"],
        ["1st", "2nd", "4th", "5th"],
        ["3A", "3B", "4A"],
        ["Store 1", "Store 2"],
        ["v1.2", "v1.3"],
        ["9am", "10am"],
        ["18-24", "25-34", "65+"],
    ],
)
def test_labels_with_digits_stay_labels(load, cells):
    assert load(column("x", *cells))["x"].tolist() == cells


def test_a_rate_is_no_month(load):
    assert load(column("rate", "1.2015", "1.2020"))["rate"].tolist() == [1.2015, 1.202]


@pytest.mark.parametrize("form", ["{}.4C", "{}C", "kr {}", "A${}", "{}pcs", "{} km/h", "R {}.50", "SEK {}"])
def test_units_beside_numbers_are_refused(load, form):
    content = column("x", *map(form.format, (8, 12, 13)))
    with pytest.raises(ValueError, match="line 2, column 'x'.* is not a plain number"):
        load(content)
    assert load(content, text=["x"])["x"][0] == form.format(8)


def test_half_converted_dates_are_refused(load):
    mixed = workbook(["date", "n"], [datetime(2024, 12, 1), 1], ["13/01/2024", 2])
    for content in (mixed, column("date", "2024-12-01", "13/01/2024")):
        with pytest.raises(ValueError, match="line 3.*Date cells and dates as text are mixed"):
            load(content, dayfirst=True)
    assert load(column("date", "2024-01-13", "14/01/2024"))["date"].dt.day.tolist() == [13, 14]


def test_labels_take_their_commonest_spelling(load):
    cells = ["Sun", "sun", "light  rain", "sun", "Light Rain", "SUN.", ""]
    assert load(column("sky", *cells))["sky"][:6].tolist() == [
        "sun",
        "sun",
        "light  rain",
        "sun",
        "light  rain",
        "sun",
    ]
    assert load(column("sky", *cells), text=["sky"])["sky"][0] == "Sun"
    assert load(column("user id", "aB", "Ab"))["user id"].tolist() == ["aB", "Ab"]


@pytest.mark.parametrize(
    "top", ["sky,t,a,b\n,°C,pcs,pcs", "sky,t,Demand,\n,,a,b", "sky,t,a,b\nword,°C,pcs,pcs"]
)
def test_a_header_of_two_rows_is_named(load, top):
    with pytest.raises(ValueError, match="the header has two rows: lines 1 and 2"):
        load(f"{top}\nsun,1,2,3\nrain,4,5,6\nsun,7,8,9\n")


def test_an_accountants_dash_is_zero(load):
    assert load(column("x", " $1,200.00 ", " $-   ", "$ -", "$  980.00"))["x"].tolist() == [1200, 0, 0, 980]


def test_a_dash_for_the_cents_is_no_minus(load):
    assert load(column("x", "12,-", "8,50", "3,50-"))["x"].tolist() == [12, 8.5, -3.5]


def test_a_cell_may_span_lines(load):
    assert load('shop,note\n1,"a\n""b""\nc"\n3,4\n', text=["note"])["note"].tolist() == ['a\n"b"\nc', "4"]


@pytest.mark.parametrize("late", ["007", "1234567890123456789"])
def test_a_late_identifier_keeps_its_digits(load, late):
    assert load(column("a", *["5"] * 210, late))["a"].iloc[-1] == late


def test_a_late_fault_has_its_line(load):
    with pytest.raises(ValueError, match="line 304, column 'date': 'soon' is not a date"):
        load("Sales\n\ndate,n\n" + "2024-01-01,1\n" * 300 + "soon,1\n")


def test_cells_that_repeat_keep_their_spelling(load):
    table = load("shop,open,size,share\n" + "007,true,1.50,+5\n012,FALSE,2,+6\n" * 4, text=["size"])
    assert table[:2].to_numpy().tolist() == [["007", True, "1.50", 5], ["012", False, "2", 6]]


def test_only_commas_group_digits_in_pairs(load):
    assert load(column("x", "1,12,345", "12,34,567.5"))["x"].tolist() == [112345, 1234567.5]
    with pytest.raises(ValueError, match="line 2, column 'x': '1.12,345' is not a plain number"):
        load(column("x", "1.12,345", "2,5"))
