import numpy as np
import pandas as pd
import pytest

from helpers.data import BikeData, read_stations, read_trips
from helpers.data import trips as trips_module
from helpers.problems.bikes import bike_sharing

HEADER = "ride_id,started_at,ended_at,start_station_id,end_station_id\n"
STATIONS = pd.DataFrame(
    {"id": ["A", "B-2", "C"], "capacity": [5, 8, 3], "lat": [0.0, 0.01, 0.03], "lon": [10.0, 10.0, 10.0]}
)
TOWN = HEADER + (
    "1,2024-07-03 08:00,2024-07-03 08:10,A,B-2\n"
    "2,2024-07-03 08:01,2024-07-03 08:11,A,B-2\n"
    "3,2024-07-03 09:00,2024-07-03 09:10,B-2,A\n"
    "4,2024-07-03 09:10,2024-07-03 09:30,A,B-2\n"
    "5,2024-07-04 08:00,2024-07-04 15:00,A,B-2\n"
    "6,2024-07-04 23:50,2024-07-05 00:10,B-2,A\n"
    "7,2024-07-04 10:00,2024-07-04 10:10,A,elsewhere\n"
)


@pytest.fixture
def save(tmp_path):
    def save(text, name="trips.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("babs_2013_original", ["Start Date", "Start Terminal", "End Terminal", "End Date"]),
        ("citibike_jc_2020_legacy", ["starttime", "start station id", "end station id", "stoptime"]),
        ("citibike_jc_2021_lyft", ["started_at", "start_station_id", "end_station_id", "ended_at"]),
        ("divvy_2021_lyft", ["started_at", "start_station_id", "end_station_id", "ended_at"]),
    ],
)
def test_published_layouts_give_a_model_that_solves(data_dir, name, columns):
    path = data_dir / "trip-formats" / f"{name}.csv.gz"
    raw = pd.read_csv(path, dtype=str)[columns]
    usable = raw[pd.to_datetime(raw[columns[0]]) <= pd.to_datetime(raw[columns[3]])].dropna()
    trips = read_trips(path)
    assert list(trips.dropped["line"]) == list(raw.index.difference(usable.index) + 2)
    assert list(trips.table["start"]) == list(pd.to_datetime(usable[columns[0]]))
    assert (
        trips.table[["origin", "destination"]].to_numpy().tolist() == usable[columns[1:3]].to_numpy().tolist()
    )

    ids = usable[columns[1]].value_counts().index[:25]
    bikes = BikeData.from_trips(
        trips, pd.DataFrame({"id": ids, "docks": 15, "lat": np.arange(25) / 99, "lon": 0})
    )
    assert 0 < bikes.demand().sum().item() <= usable[columns[1:3]].isin(list(ids)).all(axis=1).sum()
    problem, demand = bike_sharing(bikes.stations, demand="observed"), bikes.demand("observed")
    assert problem.solve(demand).value <= problem.cost(np.zeros(25), demand).mean() + 1e-6


def test_kaggles_layout_waits_for_a_chunk_that_shows_the_date_order(save, monkeypatch):
    monkeypatch.setattr(trips_module, "CHUNK", 2)
    header = "id,duration,start_date,start_station_name,start_station_id,end_date,end_station_name,"
    header += "end_station_id,bike_id,subscription_type,zip_code\n"
    rows = [f"{d},63,9/{d}/2013 9:05,North,6.0,9/{d}/2013 9:06,South,{d},1,Customer,\n" for d in range(8, 15)]
    table = read_trips(save(header + "".join(rows))).table
    assert list(table["start"]) == list(pd.date_range("2013-09-08 09:05", periods=7))
    assert list(table["destination"]) == [str(d) for d in range(8, 15)]
    assert set(table["origin"]) == {"6"} and set(table["seconds"]) == {63}

    early = save(header + "".join(rows[:4]))
    with pytest.raises(ValueError, match="line 2.*dayfirst"):
        read_trips(early)
    assert read_trips(early, dayfirst=False).table["start"].equals(table["start"][:4])


def test_every_dropped_row_has_its_file_line_and_reason(save):
    bad = {
        "8,soon,2024-07-03 08:10,A,C": "unreadable start time",
        "9,2024-07-03 08:00,,A,C": "unreadable end time",
        "10,2024-07-03 08:00,2024-07-03 08:10,NULL,C": "no start station",
        "11,2024-07-03 08:00,2024-07-03 08:10,A,": "no end station",
        "12,2024-07-03 08:00,2024-07-03 07:10,A,C": "ends before it starts",
        "13,2024-07-03 08:00,2024-07-03 08:10,A": "wrong number of cells",
        TOWN.splitlines()[1]: "repeats an earlier trip",
    }
    trips = read_trips([save(TOWN), save(HEADER + "\n".join(bad), "more.csv")])
    assert len(trips.table) == 7
    assert trips.dropped.to_numpy().tolist() == [
        ["more.csv", n, why] for n, why in enumerate(bad.values(), 2)
    ]
    assert "7 read, 7 dropped" in repr(trips)


def test_a_duration_in_minutes_is_not_taken_for_seconds(save):
    path = save("duration,start,end,origin,destination\n420,2024-07-03 08:00,2024-07-03 15:00,A,B\n")
    assert read_trips(path).table["seconds"].item() == 7 * 3600


def test_an_accent_names_the_same_station_however_it_is_encoded(tmp_path):
    rows = "1,2024-07-03 08:00,2024-07-03 08:10,Cafe\u0301,Caf\u00e9\n"
    (tmp_path / "trips.csv").write_text(HEADER + rows, encoding="utf-8")
    trip = read_trips(tmp_path / "trips.csv").table.iloc[0]
    assert trip["origin"] == trip["destination"] == "Caf\u00e9"


def test_unusable_trip_files_are_refused(save):
    with pytest.raises(ValueError, match="trips.csv: no column is called start_station_id or"):
        read_trips(save(TOWN.replace("start_station_id", "from")))
    with pytest.raises(ValueError, match="no end station: 1"):
        read_trips(save(HEADER + "1,2024-07-03 08:00,2024-07-03 08:10,A,\n"))


def test_station_ids_stay_text_and_other_columns_do_not_matter(save):
    path = save("Station ID;Opened;Capacity;Lat;Lng\n6140.10;1/2/2020;15;40,7;-74\n6140.1;?;9;40,8;-74\n")
    stations = read_stations(path)
    assert list(stations.index) == ["6140.10", "6140.1"]
    assert stations.to_numpy().tolist() == [[15, 40.7, -74, 0], [9, 40.8, -74, 0]]


def test_a_fault_in_a_station_file_has_its_line(save):
    with pytest.raises(ValueError, match="trips.csv: line 4, station B: latitude"):
        read_stations(save("id,docks,lat,lon\nA,5,1,2\n\nB,5,,2\n"))


def test_a_small_town_counted_by_hand(save):
    bikes = BikeData.from_trips(read_trips(save(TOWN)), STATIONS)
    assert bikes.withdrawals.to_numpy().tolist() == [[3, 1, 0], [0, 1, 0]]
    assert bikes.returns.to_numpy().tolist() == [[1, 3, 0], [1, 0, 0]]
    assert bikes.demand("observed").iloc[0].to_dict() == {"net_A": 2, "net_B_2": -2, "net_C": 0}
    assert list(bikes.features["business_day"]) == [1, 0]
    assert "5 trips, leaving out 1 with an end off the route and 1 longer than 6 hours" in bikes.source

    km = 1.11195  # in 0.01 degrees of latitude
    expected = {
        "penalty": [46 * (1 + km), 46 * (1 + km), 46 * (1 + 2 * km)],
        "withdrawal_share": [4 / 6, 2 / 6, 0],
        "return_share": [2 / 6, 4 / 6, 0],
        "withdrawal_run": [(2 / 3 + 1) / 2, 1, 0],
        "return_run": [1, (2 / 3 + 1) / 2, 0],
        "north_km": np.array([-4, -1, 5]) * km / 3,
    }
    for column, values in expected.items():
        np.testing.assert_allclose(bikes.stations[column], values, rtol=1e-5, err_msg=column)
    for demand in ("shares", "observed", "flows"):
        assert list(bike_sharing(bikes.stations, demand=demand).uncertain) == list(bikes.demand(demand))


def test_the_route_and_the_holidays_can_be_chosen(save):
    bikes = BikeData.from_trips(read_trips(save(TOWN)), STATIONS, route=["B-2", "A"], holidays=["2024-07-03"])
    assert list(bikes.stations.index) == list(bikes.withdrawals) == ["B-2", "A"]
    assert list(bikes.features["business_day"]) == [0, 1]


@pytest.mark.parametrize(
    ("stations", "options", "message"),
    [
        (STATIONS.drop(columns="capacity"), {}, "no column is called docks or"),
        (STATIONS.assign(capacity=[5, 0, 3]), {}, "station B-2: docks"),
        (STATIONS.assign(id=["A", "C", "C"]), {}, "C is listed twice"),
        (STATIONS.assign(id=["A", None, "C"]), {}, "row 2"),
        (STATIONS.assign(id=[1, 2, 3]), {}, "no trip has both ends on the route"),
        (STATIONS, {"route": ["A", "Z"]}, "station Z"),
        (STATIONS, {"route": ["A", "A"]}, "A twice"),
        (STATIONS, {"max_hours": 0.01}, "max_hours"),
    ],
)
def test_a_bad_station_table_or_route_is_named(save, stations, options, message):
    with pytest.raises(ValueError, match=message):
        BikeData.from_trips(read_trips(save(TOWN)), stations, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Start date,End date,Start station,Start station number,End station,End station number\n"
        "2024-05-06 08:00,2024-05-06 08:10,Park,01,Rail,2\n",
        "start_date,start_station_code,end_date,end_station_code\n2024-05-06 08:00,01,2024-05-06 08:10,2\n",
        "start_date,start_time,end_date,end_time,start_station_id,end_station_id\n"
        "2024-05-06,8:00,2024-05-06,08:10:00,01,2\n",
        "date,start_time,end_time,from_station_id,to_station_id\n6 May 2024,8:00 AM,8:10 AM,01,2\n",
    ],
)
def test_other_operators_layouts(save, text):
    trip = read_trips(save(text)).table.iloc[0]
    assert list(trip) == [pd.Timestamp("2024-05-06 08:00"), pd.Timestamp("2024-05-06 08:10"), 600, "01", "2"]
