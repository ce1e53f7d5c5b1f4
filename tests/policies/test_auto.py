"""AutoAD on dated histories and on problems that need hedging, and the race that picks its candidate."""

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import ERSAA, LS, AutoAD, TwoStage, load_policy, save_policy
from helpers.policies.selection import Race, forward_folds, shuffled_folds
from helpers.problems import newsvendor
from helpers.solve.engine import Engine

SHOP = newsvendor(cost=0, price=0, holding=1, shortage=3)


def wavy_history(n=90):
    rng = np.random.default_rng(0)
    demand = 100 + 30 * np.sin(np.arange(n) / 7) + rng.normal(0, 2, n)
    return pd.DataFrame({"day": pd.date_range("2024-01-01", periods=n)}), pd.DataFrame({"demand": demand})


@pytest.mark.slow
def test_no_curve_in_time_is_extrapolated_and_the_order_of_rows_does_not_matter():
    X, xi = wavy_history()
    X["counter"] = np.arange(len(X))
    weeks = np.array([-8, -4, 0, 4, 8])
    new = pd.DataFrame({"day": X["day"].iloc[-1] + pd.to_timedelta(weeks, "W"), "counter": 89 + 7 * weeks})
    forecast = AutoAD(SHOP).fit(X, xi).predict(new)["demand"].to_numpy()
    assert np.diff(forecast, 2) == pytest.approx(0, abs=2)
    mixed = X.sample(frac=1, random_state=0)
    assert AutoAD(SHOP).fit(mixed, xi.loc[mixed.index]).predict(new)["demand"].to_numpy() == pytest.approx(
        forecast
    )


@pytest.mark.parametrize("dates_in", ["column", "index"])
def test_candidates_are_judged_only_on_later_rows(dates_in):
    folds = []

    class Spy(LS):
        def _fit(self, engine, X, xi):
            self.latest_ = X[:, 0].max()
            super()._fit(engine, X, xi)

        def _forecast(self, X):
            folds.append((self.latest_, X[:, 0].min()))
            return super()._forecast(X)

    X, xi = wavy_history(30)
    X.insert(0, "counter", np.arange(30))
    X = X.set_index("day") if dates_in == "index" else X
    AutoAD(SHOP, candidates=[Spy(SHOP)]).fit(X[::-1], xi[::-1].to_numpy())
    assert len(folds) == 5 and all(latest < first for latest, first in folds)


def test_rows_of_one_date_share_a_fold():
    times = np.repeat(np.arange(10), 7)
    assert all(times[seen].max() < times[unseen].min() for seen, unseen in forward_folds(times, 4))


def test_it_hedges_where_no_scenario_can_and_still_predicts(tmp_path):
    """Known demand is met by the cheap, rigid supplier alone. Uncertain demand also needs an option."""

    def build(xi):
        m = pulp.LpProblem("option")
        firm, option, used, short = (m.add_variable(name, 0) for name in ("firm", "option", "used", "short"))
        m += 10 * firm + option + 10 * used + 60 * short
        m += used <= option
        m += firm + used + short >= xi["demand"]
        return m

    problem = TwoStage.from_pulp(build, ["firm", "option"], {"demand": 50})
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 100)
    demand = 50 + 100 * x + rng.uniform(-20, 20, 100)
    policy = AutoAD(problem).fit(x, demand)
    assert policy.best_name_ in ("errors as scenarios", "lifted decision")
    new = [0.2, 0.8]
    assert policy.decide(new) == pytest.approx(ERSAA(problem).fit(x, demand).decide(new), rel=0.15)
    assert policy.predict(new)[:, 0] == pytest.approx([70, 130], abs=4)
    save_policy(policy, tmp_path / "a.policy")
    assert (load_policy(tmp_path / "a.policy").predict(new) == policy.predict(new)).all()


def race_of_orders(demand):
    """A race, and a maker of candidates that always order the same amount."""
    race = Race(Engine(SHOP.model), demand[:, None], shuffled_folds(len(demand), 5, 0), 1, tie=1.0)
    return race, lambda order: lambda engine, seen, unseen: np.full((len(unseen), 1), float(order))


def test_a_beaten_candidate_drops_out_and_its_cost_is_still_estimated():
    demand = np.linspace(0, 100, 200)
    race, always = race_of_orders(demand)
    assert race.champion({"far": always(300), "best": always(75)}) == "best"
    assert np.isfinite(race.costs["far"]).sum() == 40 and "dropped after 1" in race.notes["far"]
    mean, behind, _ = race.standings(["far", "best"])
    assert mean == pytest.approx([250, SHOP.cost([75], demand).mean()], rel=0.05) and behind[1] == 0


@pytest.mark.parametrize(("held", "winner"), [(72, "holder"), (50, "challenger")])
def test_a_challenger_needs_more_than_a_near_tie(held, winner):
    race, always = race_of_orders(np.linspace(0, 100, 200))
    race.champion({"holder": always(held)})
    assert race.challenge("holder", "challenger", always(75), lambda error: 0.75) == winner


def test_a_favoured_challenger_wins_unless_the_holder_proves_nearly_as_good():
    race, always = race_of_orders(np.linspace(0, 100, 50))
    race.champion({"holder": always(75)})
    assert race.regret("holder") == pytest.approx(37.5, rel=0.03)
    assert race.challenge("holder", "close", always(70), lambda error: 0.75 - 2 * error) == "close"
    assert race.challenge("holder", "far", always(20), lambda error: 0.75 - 2 * error) == "holder"


@pytest.mark.parametrize(("wins_early", "rows"), [(False, 200), (True, 40)])
def test_a_clear_winner_may_be_spared_the_remaining_folds(wins_early, rows):
    race, always = race_of_orders(np.linspace(0, 100, 200))
    race.wins_early = wins_early
    race.champion({"holder": always(10)})
    assert race.challenge("holder", "best", always(75), lambda error: error) == "best"
    assert np.isfinite(race.costs["best"]).sum() == rows
