"""Histories as tills and ERP systems export them."""

import numpy as np
import pandas as pd
import pytest

from helpers.data.history import load_history, load_new_rows
from helpers.data.history.times import calendar

DAYS = pd.date_range("2025-02-03", periods=28)  # four weeks from a Monday


@pytest.fixture
def load(tmp_path):
    def load(columns, uncertain="tea", **options):
        pd.DataFrame(columns).to_csv(tmp_path / "export.csv", index=False)
        return load_history(tmp_path / "export.csv", uncertain.split(","), **options)

    return load


def receipts(seed, n=400):
    rng = np.random.default_rng(seed)
    times = DAYS[rng.integers(0, 28, n)] + pd.to_timedelta(rng.integers(8 * 3600, 18 * 3600, n), unit="s")
    names = rng.choice(["tea", "jam", "soap"], n, p=[0.6, 0.1, 0.3])
    return pd.DataFrame({"at": times, "receipt": range(n), "what": names, "qty": rng.integers(1, 5, n)})


@pytest.mark.parametrize(("seed", "period", "days"), [(0, "day", 1), (1, "day", 1), (2, "week", 7)])
def test_receipts_are_summed(load, seed, period, days):
    lines = receipts(seed)
    sums = {name: np.zeros(28 // days) for name in ("tea", "jam", "soap")}
    for line in lines.itertuples():
        sums[line.what][(line.at - DAYS[0]).days // days] += line.qty
    history = load(lines, "tea,jam", period=period)
    assert list(history.X["at"]) == list(DAYS[::days])
    assert history.xi.to_dict("list") == {name: list(sums[name]) for name in ("tea", "jam")}

    by_item = load(lines, "demand", period=period, item="what")
    jam = by_item.table.query("what == 'jam'")["demand"]
    assert list(jam) == list(np.trim_zeros(sums["jam"], "f"))


def test_receipts_ask_for_a_period_and_can_be_counted(load):
    lines = receipts(0)
    with pytest.raises(ValueError, match="set period"):
        load(lines, "tea,jam")
    assert "set period" in load(lines[["at", "qty"]], "qty").warnings[0]
    with pytest.raises(ValueError, match="set quantity .* to 1"):
        load(lines.drop(columns="qty"), period="day")
    counted = load(lines.drop(columns="qty"), period="day", quantity="1")
    assert counted.xi["tea"].sum() == (lines["what"] == "tea").sum()


def test_an_incomplete_week_is_left_out_but_a_closed_sunday_is_no_gap(load):
    open_days = DAYS[DAYS.day_of_week < 6]
    assert list(load({"day": open_days, "tea": 1}, period="week").xi["tea"]) == [6, 6, 6, 6]
    assert list(load({"day": open_days[1:-1], "tea": 1}, period="week").X["day"]) == [DAYS[7], DAYS[14]]


def test_absent_dates_are_asked_about_and_filled(load):
    days = DAYS[DAYS.day_of_week < 6].delete([3, 10])
    columns = {"day": days, "tea": np.arange(22) + 1.0}
    assert "2 of 24, the first for 2025-02-06. Were you closed?" in load(columns).warnings[0]
    assert load(columns, absent="closed").warnings == []
    assert list(load(columns, absent="zero").xi["tea"][:8]) == [1, 2, 3, 0, 4, 5, 6, 7]
    columns["tea"][1] = np.nan  # a dropped row is unknown, not zero
    assert list(load(columns, absent="zero", missing="drop").xi["tea"][:3]) == [1, 3, 0]


@pytest.mark.parametrize("step", ["D", "B", "W-FRI", "2W", "MS", "ME", "QS", "h", "15min", "bh"])
def test_the_calendar_goes_on_as_it_began(step):
    dates = pd.date_range("2025-01-06", periods=132, freq=step)
    assert list(calendar(pd.Series(dates[:-12]), 12)) == list(dates)


def test_returns_are_named_and_can_count_as_zero(load):
    columns = {"day": DAYS[:4], "tea": [5, 9, -2, 6]}
    assert "line 4. Set negative" in load(columns).warnings[0]
    assert list(load(columns, negative="zero").xi["tea"]) == [5, 9, 0, 6]
    assert list(load(columns, negative="keep").xi["tea"]) == [5, 9, -2, 6]


@pytest.mark.parametrize(("form", "timezone"), [("%Y-%m-%dT%H:%M%z", ""), ("%F %H:%M", "America/Chicago")])
def test_hours_stay_apart_when_the_clocks_go_back(load, tmp_path, form, timezone):
    hours = pd.date_range("2025-11-01", periods=40, freq="h", tz="America/Chicago")
    history = load({"at": hours[:-1].strftime(form), "tea": range(39)}, timezone=timezone)
    assert list(history.X["at"]) == list(hours[:-1])
    assert history.warnings == []
    (tmp_path / "next.csv").write_text(f"at,note\n{hours[-1].strftime(form)},1\n")
    assert load_new_rows(tmp_path / "next.csv", history)["at"].item() == hours[-1]


@pytest.mark.parametrize(
    ("columns", "form"),
    [
        ({"year": "%G", "week": "%V"}, "%G %V"),
        ({"week": "%G%V"}, "%G%V"),
        ({"week": "%G-%V"}, "%G-%V"),
        ({"span": "%d.%m.%Y %H:%M - %d.%m.%Y 23:59"}, "%d.%m.%Y %H:%M"),
    ],
)
def test_unusual_dates_are_read_with_a_format(load, columns, form):
    mondays = pd.date_range("2024-12-16", periods=12, freq="7D")
    table = {name: mondays.strftime(spelling) for name, spelling in columns.items()} | {"tea": range(12)}
    assert repr(form) in load(table).warnings[0]
    history = load(table, date=list(columns), date_format=form)
    assert list(history.X[history.date]) == list(mondays)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y"])
def test_dates_as_columns(load, form):
    columns = {"name": ["jam", "tea"]} | {day: [1, 50 + k] for k, day in enumerate(DAYS.strftime(form))}
    history = load(columns)
    assert list(history.X["date"]) == list(DAYS)
    assert list(history.xi["tea"]) == list(range(50, 78))


def test_a_rule_under_the_names_is_skipped(load):
    assert list(load({"day": ["-", "2025-02-03", "2025-02-04"], "tea": ["-", 3, 4]}).xi["tea"]) == [3, 4]


def test_the_item_column_can_be_named(load):
    columns = {"day": DAYS[:2].repeat(2), "till": [2, 1, 2, 1], "shop": [1, 2, 1, 2], "qty": [30, 41, 52, 17]}
    assert load(columns, "1,2", item="shop").xi.to_dict("list") == {"1": [30, 52], "2": [41, 17]}


def test_blanks_mean_none_and_last_rows_without_demand_are_upcoming(load):
    columns = {"day": DAYS[:4], "event": ["", "fair", "", ""], "offer": ["1", "", "", "1"]}
    columns["tea"] = [3, 8, 4, None]
    with pytest.raises(ValueError, match="set text to offer"):
        load(columns)
    history = load(columns, text=["offer"])
    assert history.X[["event", "offer"]].to_numpy().tolist() == [
        ["none", "1"],
        ["fair", "none"],
        ["none", "none"],
    ]
    assert history.upcoming.to_numpy().tolist() == [[DAYS[3], "none", "1"]]


def test_a_twelve_hour_clock_is_summed_by_hour(load):
    columns = {"day": DAYS[0], "time": ["11:05 AM", "12:10 PM", "12:50 pm", "1:15 PM"], "tea": [1, 2, 3, 4]}
    history = load(columns, period="hour")
    assert list(history.X["day"].dt.hour) == [11, 12, 13]
    assert list(history.xi["tea"]) == [1, 5, 4]
    with pytest.raises(ValueError, match="no time of day"):
        load({"day": DAYS, "tea": 1}, period="hour")


def test_money_on_a_receipt_is_not_taken_for_the_quantity(load):
    lines = receipts(0).assign(discount=np.arange(400) % 3 / 10)
    with pytest.raises(ValueError, match="set quantity"):
        load(lines.drop(columns="qty"), period="day")
    history = load(lines.assign(sales=2.5 * lines["qty"]), period="day")
    assert history.xi["tea"].sum() == lines.query("what == 'tea'")["qty"].sum()


def test_a_cancelled_invoice_is_read_and_a_line_without_an_item_can_be_dropped(load):
    columns = {"InvoiceNo": ["1", "2", "C3", "4"], "day": DAYS[:2].repeat(2), "qty": [5, 7, -1, 4]}
    columns["what"] = ["tea", "", "tea", "tea"]
    with pytest.raises(ValueError, match="line 3, column 'what'.*'drop'"):
        load(columns, period="day")
    assert list(load(columns, period="day", missing="drop").xi["tea"]) == [5, 3]


def test_two_columns_can_name_an_item(load, tmp_path):
    columns = {"Shop": [1, 1, 2], "what": ["tea", "jam", "tea"]}
    columns |= {day: [k, 10 + k, 20 + k] for k, day in enumerate(DAYS[:3].strftime("%F"))}
    history = load(columns, "demand", item="Shop,what")
    sums = history.table.groupby("shop_what", observed=True)["demand"].sum()
    assert sums.to_dict() == {"1 jam": 33, "1 tea": 3, "2 tea": 63}
    (tmp_path / "next.csv").write_text("date,shop,what\n2025-02-06,2,Tea\n")
    assert load_new_rows(tmp_path / "next.csv", history)["shop_what"].item() == "2 tea"


def test_dates_as_columns_may_have_an_empty_corner(load):
    columns = {"": ["jam", "tea"]} | {day: [1, 50 + k] for k, day in enumerate(DAYS.strftime("%F"))}
    assert list(load(columns).xi["tea"]) == list(range(50, 78))


def test_items_by_year_and_week_ask_for_the_date_format(load):
    with pytest.raises(ValueError, match="set date to their columns"):
        load({"year": 2024, "week": [1, 2, 3], "what": "tea", "qty": [4, 9, 6]})


@pytest.mark.parametrize("name", ["<b>tea</b>&nbsp;", "**Tea**", "\x1b[32mtea\x1b[0m"])
def test_an_item_name_in_markup_is_pointed_out(load, name):
    history = load({"day": DAYS[:2].repeat(2), "what": [name, "tea", "tea", "jam"], "qty": 1}, period="day")
    assert history.warnings[0].startswith(f"{name!r} on line 2 and 'tea' on line 3 count as different items")
