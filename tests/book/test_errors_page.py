"""Each message that book/errors.md quotes is provoked here, and is quoted as it appears."""

import re
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import AD, LS, RollingAD, TwoStage, compare, read_table
from helpers.notebook import check_parameters

PAGE = (Path(__file__).resolve().parents[2] / "book" / "errors.md").read_text(encoding="utf-8")
QUOTES = dict(re.findall(r"^### (.+)\n\n```text\n((?:.+\n)+?)```", PAGE, re.MULTILINE))
DAYS = pd.DataFrame({"heat": np.arange(20.0)})
DEMAND = pd.DataFrame({"demand": 40 + DAYS["heat"] + np.tile([0, 3, 1, 5], 5)})
DATES = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=20)})


def stall(demand, price=5, waste=1, most=None, must_serve=False):
    m = pulp.LpProblem("stall", pulp.LpMaximize)
    order = m.add_variable("order", 0, most)
    sold = m.add_variable("sold", 0)
    m += price * sold - order
    m += waste * sold <= order, "stock"
    m += (sold == demand) if must_serve else (sold <= demand), "demand"
    return m


def read(build=lambda xi: stall(xi["demand"]), first_stage="order", **others):
    return TwoStage.from_pulp(build, [first_stage], {"demand": 50} | others)


def with_a_paid_order(xi):
    m = stall(xi["demand"])
    m.objective += 2 * m.variablesDict()["order"]
    return m


def with_a_fixed_order(xi):
    m = stall(xi["demand"])
    m += m.variablesDict()["order"] == 50
    return m


def use_a_classic_variable():
    """This imitates the error of PuLP 4, so that the test also runs under PuLP 3."""

    def build(xi):
        raise TypeError("LpVariable.__init__() got an unexpected keyword argument 'lowBound'")

    with patch.object(pulp, "__version__", "4.0.0"):
        read(build)


def use_random_numbers():
    rng = np.random.default_rng(0)
    read(lambda xi: stall(xi["demand"] + rng.random()))


def change_a_price_after_reading():
    prices = [5]
    problem = read(lambda xi: stall(xi["demand"], prices[-1]))
    prices.append(6)
    problem.solve(DEMAND)


def meet_a_new_category():
    weather = pd.DataFrame({"weather": ["sun", "rain"] * 10})
    LS(read()).fit(weather, DEMAND).decide(pd.DataFrame({"weather": ["snow"]}))


def decide_long_after_the_history():
    policy = RollingAD(read(), rule="one scenario").fit(DATES, DEMAND)
    policy.decide(pd.DataFrame({"date": pd.to_datetime(["2024-05-01"])}))


def read_file(text):
    Path("history.csv").write_text(text, encoding="utf-8")
    read_table("history.csv")


CAUSES = {
    "A parameter is misspelt": lambda: check_parameters({"In": ["# Parameters\nsead = 1"]}, seed=int),
    "A parameter has no value": lambda: check_parameters({}, seed=int),
    "The model function fails": lambda: read(lambda xi: stall(xi["sales"])),
    "The model function returns nothing": lambda: read(lambda xi: None),
    "The model was written for PuLP 3": use_a_classic_variable,
    "A first-stage variable is not found": lambda: read(first_stage="orders"),
    "The model is not affine": lambda: read(lambda xi: stall(min(xi["demand"], 80))),
    "Two uncertain values are multiplied": lambda: read(
        lambda xi: stall(xi["demand"] * xi["share"]), share=0.5
    ),
    "A second-stage coefficient is uncertain": lambda: read(
        lambda xi: stall(xi["demand"], waste=xi["waste"]), waste=1.1
    ),
    "A first-stage bound is uncertain": lambda: read(
        lambda xi: stall(xi["demand"], most=xi["room"]), room=90
    ),
    "The model function is not repeatable": use_random_numbers,
    "The model function has changed": change_a_price_after_reading,
    "The model is infeasible": lambda: read(lambda xi: stall(xi["demand"], most=100, must_serve=True)).solve(
        [50, 120]
    ),
    "The second stage is infeasible": lambda: read(lambda xi: stall(xi["demand"], must_serve=True)).cost(
        [50], [40, 60]
    ),
    "The model is unbounded": lambda: read(with_a_paid_order).plan([50]),
    "A column is missing": lambda: read().solve(DEMAND.rename(columns={"demand": "Demand"})),
    "A value is missing": lambda: LS(read()).fit(DAYS.mask(DAYS == 7), DEMAND),
    "The tables differ in length": lambda: LS(read()).fit(DAYS[1:], DEMAND),
    "A date could be read in two ways": lambda: read_file("date,demand\n01/02/2024,5\n03/04/2024,7\n"),
    "A file has a row of totals": lambda: read_file("day,demand\nMon,51\nTue,72\nWed,64\nTotal,187\n"),
    "A category is new": meet_a_new_category,
    "There are too few rows": lambda: compare(read(), DAYS[:3], DEMAND[:3], ["LS"]),
    "Dates repeat": lambda: RollingAD(read()).fit(DATES.iloc[[0, *range(19)]].set_axis(DAYS.index), DEMAND),
    "The decision cost is flat": lambda: AD(read(with_a_fixed_order)).fit(DAYS, DEMAND),
    "A rolling policy is out of date": decide_long_after_the_history,
}


def test_every_quoted_message_has_its_cause_here():
    assert list(QUOTES) == list(CAUSES)
    assert PAGE.count("```text") == len(QUOTES)


@pytest.mark.parametrize("heading", CAUSES)
def test_the_message_is_quoted_as_it_appears(heading, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(), pytest.raises((ValueError, UserWarning)) as caught:
        warnings.simplefilter("error", UserWarning)
        CAUSES[heading]()
    message = f"{caught.type.__name__}: {caught.value}"
    # Three dots stand for words that the page leaves out.
    parts = re.split(r"(?<= )\.\.\.", " ".join(QUOTES[heading].split()))
    assert re.fullmatch(".*".join(map(re.escape, parts)), message), message
