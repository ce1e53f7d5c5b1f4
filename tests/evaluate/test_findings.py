import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers.evaluate.findings import Findings

N = 40


def findings(seed=0, lead=None, broken=None, **means):
    """Costs around these means, which are infinite in the rows that ``broken`` lists for a method."""
    means = {"SAA": 100, "LS": 100, **means}
    rng = np.random.default_rng(seed)
    costs = pd.DataFrame({name: rng.normal(mean, 5, N) for name, mean in means.items()})
    for name, rows in (broken or {}).items():
        costs.loc[rows, name] = np.inf
    return Findings(costs.assign(**{"Perfect foresight": 50.0}), list(means), 0.95, np.arange(N), lead)


@pytest.mark.parametrize("seed", range(25))
def test_the_best_method_broke_a_constraint_least_often(seed):
    rng = np.random.default_rng(seed)
    means = {name: rng.uniform(60, 140) for name in ["SAA", "LS", "AD", "KNN"]}
    broken = {name: rng.choice(5, rng.integers(3), replace=False) for name in means}
    found = findings(seed, broken=broken, CART=np.nan, **means)
    assert len(broken[found.best]) == min(map(len, broken.values()))
    assert "nan" not in found.verdict("cost")


def test_a_safe_method_is_chosen_even_at_a_loss_and_the_verdict_says_so():
    found = findings(AD=70, KNN=120, broken={"SAA": [0, 1], "AD": [0], "LS": [5]})
    assert found.best == found.table.index[0] == "KNN"
    verdict = found.verdict("cost")
    assert f"clear loss: it raises the cost by {-found.table.loc['KNN', 'gain']:.3g} a row" in verdict
    assert "(SAA in 2, LS in 1, AD in 1 of the 40 rows)" in verdict


def test_a_loss_is_called_a_loss():
    assert "There is a clear loss with AD." in findings(AD=120).verdict("cost")
    verdict = Findings(findings(AD=80, LS=60).costs, ["SAA", "AD"], 0.95, np.arange(N), None).verdict(
        "profit"
    )
    assert "(LS), AD makes a clear loss: it lowers the profit by" in verdict
    assert verdict.endswith("Add LS to the methods.")


def test_a_loss_within_chance_is_not_called_a_gain():
    found = findings(LS=98)
    gain = found.table.loc["LS"]
    assert gain["low"] < 0 < gain["gain"]
    assert f"could be chance: it raises the cost by {gain['gain']:.3g}" in found.verdict("cost")


def test_a_test_that_is_too_short_for_its_lead_says_so():
    assert "only 2 independent runs" in findings(lead=10).verdict("cost")
    assert "independent runs" not in findings(lead=1).verdict("cost")


def test_no_share_of_the_gap_is_given_when_foresight_gains_nothing():
    found = findings(SAA=45, AD=30)
    assert found.table["gap_closed"].isna().all() and "gap" not in found.verdict("cost")


def test_unequal_dates_get_the_interval_of_a_ratio():
    rng = np.random.default_rng(0)
    dates = np.repeat(np.arange(12), rng.integers(1, 6, 12))
    gains = rng.normal(3, 2, len(dates))
    costs = pd.DataFrame({"SAA": 10.0, "LS": 10 - gains, "Perfect foresight": 0.0})
    table = Findings(costs, ["SAA", "LS"], 0.95, dates, None).table
    sums, counts = np.bincount(dates, gains), np.bincount(dates)
    margin = stats.t.ppf(0.975, 11) * stats.sem(sums - gains.mean() * counts) / counts.mean()
    assert table.loc["LS", ["low", "high"]].tolist() == pytest.approx(
        gains.mean() + np.array([-margin, margin])
    )


@pytest.mark.slow
def test_intervals_allow_for_rows_that_share_their_demand():
    covered = {1: 0, 7: 0}
    for noise in np.random.default_rng(0).normal(size=(100, 66)):
        weekly = np.convolve(noise, np.ones(7), "valid")
        costs = pd.DataFrame({"SAA": 0.0, "LS": weekly, "Perfect foresight": -99.0})
        for lead in covered:
            row = Findings(costs, ["SAA", "LS"], 0.95, np.arange(60), lead).table.loc["LS"]
            covered[lead] += row["low"] < 0 < row["high"]
    assert covered[1] < 88 <= covered[7]
