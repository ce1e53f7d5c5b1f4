import numpy as np
import pandas as pd
import pytest

from helpers.data.history import load_history, load_new_rows

ITEMS = ["Loaves", "rolls"]
FEATURES = ["date", "sky", "warmth"]
rng = np.random.default_rng(0)
DAYS = pd.DataFrame(
    {
        "date": pd.date_range("2024-01-01", periods=60).as_unit("us"),
        "sky": rng.choice(["sun", "rain"], 60),
        "warmth": rng.normal(10, 4, 60).round(1),
        "Loaves": rng.poisson(90, 60),
        "rolls": rng.poisson(250, 60),
    }
)
LONG = DAYS.melt(["date", "sky", "warmth"], var_name="item", value_name="n").sort_values(["date", "item"])


@pytest.fixture
def save(tmp_path):
    def save(table, name="past.csv"):
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


def same(history, table=DAYS):
    read = history.X.join(history.xi).reset_index(drop=True)
    pd.testing.assert_frame_equal(read, table, check_dtype=False)


def test_a_clean_history_comes_oldest_first_and_without_remarks(save):
    history = load_history(save(DAYS[::-1]), ITEMS, FEATURES)
    same(history)
    assert history.notes + history.warnings == []
    assert history.describe().loc["date"].tolist() == ["time, feature", "dates", "2024-01-01 to 2024-02-29"]
    assert history.describe().loc["rolls", "use"] == "uncertain"


def test_dates_that_are_no_feature_still_give_the_time(save):
    history = load_history(save(DAYS), ITEMS, features=["Sky"], known=["warmth"])
    assert list(history.X) == ["Sky", "warmth"]
    assert list(history.scenarios) == [*ITEMS, "warmth"]
    assert list(history.X.index) == list(history.xi.index) == list(DAYS["date"])
    assert list(history.rows) == ["date", "Sky", "warmth"]
    assert history.precedes(DAYS.assign(date=DAYS["date"] + pd.Timedelta(days=60)))
    assert not history.precedes(DAYS[-1:])
    assert not history.precedes(DAYS[["sky"]])


def test_the_long_layout_gives_the_wide_table(save):
    same(load_history(save(LONG.sample(frac=1, random_state=0)), ITEMS))
    numbered = LONG.assign(item=LONG["item"].map({"Loaves": 90, "rolls": 250}))
    same(load_history(save(numbered), ["90", "250"]), DAYS.rename(columns={"Loaves": "90", "rolls": "250"}))


def test_a_long_layout_with_a_price_for_each_item(save):
    priced = LONG.assign(price=rng.uniform(1, 2, len(LONG)).round(2))
    with pytest.raises(ValueError, match=r"past.csv: .*set quantity .*\['n', 'price'\]"):
        load_history(save(priced), ITEMS)
    history = load_history(save(priced), ITEMS, quantity="N")
    assert list(history.X["price_rolls"]) == list(priced["price"][1::2])
    new = load_new_rows(save(priced[:4].drop(columns="n").assign(price=3), "next.csv"), history)
    assert new[["price_loaves", "price_rolls"]].to_numpy().tolist() == [[3, 3], [3, 3]]


def test_faults_of_the_long_layout(save):
    with pytest.raises(ValueError, match="line 122, column 'item': 'Loaves' repeats"):
        load_history(save(pd.concat([LONG, LONG[:1]])), ITEMS)
    with pytest.raises(ValueError, match="no item 'buns'"):
        load_history(save(LONG), ["rolls", "buns"])
    with pytest.raises(ValueError, match="line 2, column 'Loaves'.*no quantity for the date.*'zero'"):
        load_history(save(LONG[1:]), ITEMS)
    assert load_history(save(LONG[1:]), ITEMS, missing="zero").xi.iloc[0].tolist() == [0, DAYS["rolls"][0]]


def test_a_missing_value_is_named_by_its_line_or_dropped(save):
    path = save(DAYS.assign(warmth=DAYS["warmth"].mask(DAYS.index == 10)))
    with pytest.raises(ValueError, match="past.csv: line 12, column 'warmth'.*'drop'.*features"):
        load_history(path, ITEMS)
    same(load_history(path, ITEMS, missing="drop"), DAYS.drop(10).reset_index(drop=True))
    assert len(load_history(path, ITEMS, ["sky"]).X) == 60


@pytest.mark.parametrize(
    "extra",
    [{"code": [f"R{i}" for i in range(60)]}, {"n": range(60)}, {"order id": rng.permutation(999)[:60]}],
)
def test_an_identifier_is_left_out_by_name(save, extra):
    history = load_history(save(DAYS.assign(**extra)), ITEMS)
    same(history)
    assert repr(*extra) in history.notes[0]
    assert load_history(save(DAYS.assign(**extra)), ITEMS, list(extra)).features == list(extra)


def test_a_counter_is_kept_when_it_is_the_only_time(save):
    assert "week" in load_history(save(DAYS.drop(columns="date").assign(week=range(60))), ITEMS).features


def test_copied_rows_count_once_and_repeated_dates_are_named(save):
    history = load_history(save(pd.concat([DAYS, DAYS[-14:]])), ITEMS)
    same(history)
    assert "14 of them, the first on line 62" in history.notes[0]
    history = load_history(save(pd.concat([DAYS, DAYS[:1].assign(rolls=7)])), ITEMS, FEATURES)
    assert "repeat an earlier date: 1 of them, the first on line 62" in history.warnings[0]


@pytest.mark.parametrize("clock", [{"hour": [8, 9, 10] * 20}, {"at": ["8:00", "09:00", "10:00:00"] * 20}])
def test_hourly_rows_that_share_a_date_get_their_time(save, clock):
    table = DAYS.assign(date=DAYS["date"][:20].repeat(3).to_numpy(), **clock)
    history = load_history(save(table), ITEMS, FEATURES)
    assert history.warnings == []
    assert list(history.X["date"].dt.hour) == [8, 9, 10] * 20
    assert load_new_rows(save(table[1:2], "next.csv"), history)["date"].item().hour == 9


def test_numbers_that_were_not_listed_as_features_are_named(save):
    path = save(DAYS.assign(both=DAYS["Loaves"] + DAYS["rolls"]))
    history = load_history(path, ITEMS)
    assert history.unlisted == ["warmth", "both"]
    assert "features: warmth, both." in history.warnings[0]
    assert "set features to date,sky." in history.warnings[0]
    assert load_history(path, ITEMS, ["date", "warmth"]).warnings == []


def test_sales_that_stop_at_a_limit_are_named(save):
    history = load_history(save(DAYS.assign(rolls=DAYS["rolls"].clip(upper=260))), ITEMS, FEATURES)
    assert "'rolls' stops at its largest value, 260" in history.warnings[0]
    stock = rng.integers(240, 280, 60)
    history = load_history(
        save(DAYS.assign(stock=stock, rolls=DAYS["rolls"].clip(upper=stock))), ITEMS, FEATURES
    )
    assert "stops at the column 'stock'" in history.warnings[0]


def test_a_demand_that_may_be_in_thousands_is_named(save):
    path = save(DAYS.assign(rolls=(DAYS["rolls"] + 1000) / 1000))
    assert "marks thousands" in load_history(path, ITEMS, FEATURES).warnings[0]
    assert load_history(path, ITEMS, FEATURES, decimal=".").warnings == []


def test_new_rows_follow_the_history(save):
    history = load_history(save(DAYS), ITEMS)
    new = DAYS[:2].assign(sky=["SUN", "fog"]).drop(columns=ITEMS)
    assert list(load_new_rows(save(new, "next.csv"), history)["sky"]) == ["sun", "fog"]
    with pytest.raises(ValueError, match="next.csv: line 3, column 'warmth': the value is missing"):
        load_new_rows(save(new.assign(warmth=[1, None]), "next.csv"), history)
    with pytest.raises(ValueError, match="line 2, column 'warmth': 'hot' is not like the history"):
        load_new_rows(save(new.assign(warmth="hot"), "next.csv"), history)


def test_a_column_that_cannot_be_uncertain_is_named(save):
    with pytest.raises(ValueError, match="past.csv: line 2, column 'sky'.* not a plain number"):
        load_history(save(DAYS), ["sky"])
    with pytest.raises(ValueError, match="past.csv: there is no column 'buns'"):
        load_history(save(DAYS), ["buns"])
    with pytest.raises(ValueError, match="'rolls' is uncertain"):
        load_history(save(DAYS), ITEMS, ["rolls"])
