"""Write the test files of the current format, once, when that format is released.

    python tests/policies/saved/store.py

Between them the files hold every policy. ``decisions.json`` has what each decides for new rows.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pulp
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

import helpers
from helpers.policies.auto.candidates import Corrected, ErrorScenarios, LiftedForecast
from helpers.policies.saving import FORMAT
from helpers.problems import two_product_newsvendor

HISTORY = 70  # rows; three more are decided for


def store(xi):
    """An integer number of crates, an uncertain price, and a known stock in a first-stage constraint."""
    model = pulp.LpProblem("store")
    crates = model.add_variable("crates", 0, cat="Integer")
    short = model.add_variable("short", 0)
    model += 23 * crates + xi["spot"] * short
    model += xi["stock"] + 10 * crates <= 180
    model += xi["stock"] + 10 * crates + short >= xi["demand"]
    return model


def policies():
    shop = two_product_newsvendor()
    general = helpers.TwoStage.from_pulp(store, ["crates"], {"demand": 99, "spot": 9, "stock": 5}, ["stock"])
    base = make_pipeline(StandardScaler(), Ridge(alpha=2.0))
    methods = ["AD", "M5AD", "LS", "CART", "SAA", "KNN", "ERSAA", "LiftedAD", "AutoAD", "RollingAD"]
    candidates = {
        "boosting": Corrected(shop, "boosting", noise=True),
        "scenarios": ErrorScenarios(shop, "splines", 20),
        "lifted": LiftedForecast(shop, "affine", 30),
    }
    return {
        **{name: getattr(helpers, name)(shop) for name in methods},
        "RollingAD-scenarios": helpers.RollingAD(shop, rule="errors as scenarios"),
        "RollingAD-lifted": helpers.RollingAD(shop, rule="lifted decision"),
        "ForestSAA": helpers.ForestSAA(shop, n_estimators=10),
        "splines": helpers.AD(shop, basis=SplineTransformer(n_knots=3), shrinkage=np.inf),
        "LS-base": helpers.LS(shop, base=base),
        "ERSAA-base": helpers.ERSAA(shop, base=base),
        **{f"AutoAD-{name}": helpers.AutoAD(shop, candidates=[one]) for name, one in candidates.items()},
        **{f"general-{name}": getattr(helpers, name)(general) for name in ("AD", "SAA", "LiftedAD")},
    }


def history(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"heat": rng.uniform(0, 1, n), "stock": rng.uniform(0, 30, n)})
    X["sky"] = np.resize(["sun", "rain", "Nebel ☁"], n)
    X["day"] = pd.date_range("2024-01-01", periods=n)
    first = 100 + 90 * (X["heat"] > 0.5) + rng.normal(0, 8, n)
    second = 60 + 30 * (X["sky"] == "sun") + rng.normal(0, 8, n)
    xi = pd.DataFrame(dict(zip(two_product_newsvendor().uncertain, [first, second], strict=True)))
    X[f"offer_{xi.columns[0]}"] = 1.0 * (X["heat"] > 0.5)
    return X, xi.assign(demand=first, spot=rng.uniform(6, 12, n))


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()  # fails if it is there: released files are never written again
    X, xi = history(HISTORY + 3)
    new = X[HISTORY:]
    expected = {"features": new.astype({"day": str}).to_dict("list")}
    for name, policy in policies().items():
        seen = xi[:HISTORY].copy()
        if isinstance(policy, helpers.RollingAD):
            seen.iloc[::9, 0] = np.nan
        helpers.save_policy(policy.fit(X[:HISTORY], seen), folder / f"{name}.policy")
        expected[name] = policy.decide(new).to_numpy().tolist()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in expected.items()]
    (folder / "decisions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
