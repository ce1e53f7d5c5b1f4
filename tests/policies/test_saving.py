"""Saved policies decide as before, and the files of every released format still open."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pulp
import pytest
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, Ridge, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from helpers import AD, CART, ERSAA, KNN, LS, M5AD, SAA, AutoAD, LiftedAD, TwoStage, load_policy, save_policy
from helpers.policies.auto.candidates import Corrected
from helpers.problems import two_product_newsvendor, unreliable_newsvendor

STORED = Path(__file__).parent / "saved"
SHOP = two_product_newsvendor()
POLICIES = {
    **{method.__name__: method(SHOP) for method in (AD, M5AD, LS, CART, SAA, KNN, ERSAA, LiftedAD, AutoAD)},
    "splines": AD(SHOP, basis=SplineTransformer(n_knots=3), shrinkage=np.inf),
    "base": AD(SHOP, base=make_pipeline(StandardScaler(), Ridge()), max_evals=20),
    "boosting": AutoAD(SHOP, candidates={"trees": Corrected(SHOP, "boosting", noise=True, max_evals=20)}),
}


def history(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "heat": rng.uniform(0, 1, n),
            "sky": np.resize(["sun", "rain", "Nebel ☁"], n),
            "day": pd.date_range("2024-01-01", periods=n),
        }
    )
    mean = np.column_stack([100 + 90 * (X["heat"] > 0.5), 60 + 30 * (X["sky"] == "sun")])
    return X, pd.DataFrame(mean + rng.normal(0, 8, (n, 2)), columns=SHOP.uncertain)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def edit(old, new):
    return lambda members: members.update({"policy.json": members["policy.json"].replace(old, new)})


@pytest.fixture
def saved(tmp_path):
    save_policy(AD(SHOP, basis=StandardScaler(), max_evals=3).fit(*history(30, 0)), tmp_path / "a.policy")
    return tmp_path / "a.policy"


@pytest.mark.parametrize("name", POLICIES)
def test_a_loaded_policy_decides_identically(name, tmp_path):
    policy, new = POLICIES[name].fit(*history(60, 0)), history(6, 1)[0]
    save_policy(policy, tmp_path / "a.policy")
    loaded = load_policy(tmp_path / "a.policy")
    pd.testing.assert_frame_equal(loaded.decide(new), policy.decide(new), check_exact=True)
    assert vars(loaded).keys() == vars(policy).keys()


@pytest.mark.parametrize("name", POLICIES)
def test_files_of_format_1_open(name):
    expected = json.loads((STORED / "format-1" / "decisions.json").read_text())
    new = pd.DataFrame(expected["features"]).astype({"day": "datetime64[ns]"})
    policy = load_policy(STORED / "format-1" / f"{name}.policy")
    np.testing.assert_allclose(policy.decide(new), expected[name], rtol=1e-6)
    assert policy.get_params().keys() == POLICIES[name].get_params().keys()


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format-[23]/*.policy")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_files_of_later_formats_open(path):
    expected = json.loads((path.parent / "decisions.json").read_text())
    new = pd.DataFrame(expected["features"]).astype({"day": "datetime64[ns]"})
    np.testing.assert_allclose(load_policy(path).decide(new), expected[path.stem], rtol=1e-6)


def test_the_names_of_first_stage_constraints_are_saved_and_older_files_number_them(tmp_path):
    def build(xi):
        m = pulp.LpProblem("stall", pulp.LpMaximize)
        order, sold = m.add_variable("order", 0), m.add_variable("sold", 0, xi["demand"])
        m += 5 * sold - order
        m += sold <= order
        m += order <= 10, "oven"
        return m

    stall = TwoStage.from_pulp(build, ["order"], {"demand": 50})
    save_policy(SAA(stall).fit([0, 1], [20, 30]), tmp_path / "a.policy")
    prices = load_policy(tmp_path / "a.policy").problem.solve([20, 30]).shadow_prices
    assert prices.to_dict() == pytest.approx({"oven": 4})

    for old in ("format-1", "format-2"):
        problem = load_policy(STORED / old / "SAA.policy").problem
        assert problem.model.first_rows == ()
        assert len(problem.solve([[100, 60]]).shadow_prices) == len(problem.model.a_lower) > 0


def test_only_chosen_arguments_are_stored(tmp_path):
    X, xi = history(20, 0)
    save_policy(LS(SHOP, base=Ridge(alpha=3.0)).fit(X, xi), tmp_path / "a.policy")
    with zipfile.ZipFile(tmp_path / "a.policy") as archive:
        text = archive.read("policy.json").decode()
    assert '"alpha"' in text and '"fit_intercept"' not in text and '"clip"' not in text
    assert load_policy(tmp_path / "a.policy").base.get_params() == Ridge(alpha=3.0).get_params()


def test_a_default_that_scikit_learn_has_retired_does_not_stop_a_refit(tmp_path):
    X, xi = history(20, 0)
    save_policy(LS(SHOP, base=Ridge(solver="svd")).fit(X, xi), tmp_path / "a.policy")
    rewrite(tmp_path / "a.policy", edit(b'["solver", "svd"]', b'["solver", "deprecated"]'))
    assert load_policy(tmp_path / "a.policy").fit(X, xi).base_.solver == "auto"


@pytest.mark.parametrize("base", [ElasticNet(), Lasso(), LinearRegression(), RidgeCV()])
def test_pipelines_and_linear_models_are_stored(base, tmp_path):
    rng = np.random.default_rng(0)
    X, xi = pd.DataFrame(rng.uniform(size=(30, 2)), columns=["a", "b"]), rng.uniform(0.5, 1, (30, 2))
    policy = AD(unreliable_newsvendor(), base=base, basis=PolynomialFeatures(), max_evals=5)
    pipeline = make_pipeline(MinMaxScaler(), policy).fit(X, xi)
    save_policy(pipeline, tmp_path / "a.policy")
    loaded = load_policy(tmp_path / "a.policy")
    assert loaded.score(X, xi) == pytest.approx(pipeline.score(X, xi), rel=1e-12)
    np.testing.assert_array_equal(loaded.fit(X, xi).predict(X), pipeline.predict(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": GradientBoostingRegressor(n_estimators=2)}, "policy.base is a GradientBoostingRegressor"),
        ({"basis": FunctionTransformer(np.abs)}, "policy.basis is a FunctionTransformer"),
    ],
)
def test_what_cannot_be_stored_is_named_and_the_old_file_stays(options, message, saved):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=message):
        save_policy(AD(SHOP, max_evals=2, **options).fit(*history(30, 0)), saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_bad_arguments_are_named(saved):
    with pytest.raises(ValueError, match="not fitted"):
        save_policy(AD(SHOP), saved)
    with pytest.raises(ValueError, match="must be a policy"):
        save_policy(saved, load_policy(saved))
    with pytest.raises(ValueError, match="cannot be written"):
        save_policy(load_policy(saved), saved.parent)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (edit(b'"format": 3', b'"format": 4'), "format is 4"),
        (edit(b'"type": "AD"', b'"type": "builtins.print"'), "not part of the format"),
        (edit(b'"scale_"', b'"renamed_"'), "StandardScaler answers differently"),
        (lambda members: members.pop("0.npy"), "damaged"),
        (lambda members: members.pop("policy.json"), "not written by save_policy"),
    ],
)
def test_other_files_are_refused(change, message, saved):
    rewrite(saved, change)
    with pytest.raises(ValueError, match=message):
        load_policy(saved)


def test_a_pickled_array_is_not_opened(saved):
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object), allow_pickle=True)
    rewrite(saved, lambda members: members.update({"0.npy": buffer.getvalue()}))
    with pytest.raises(ValueError, match="allow_pickle"):
        load_policy(saved)


def test_a_file_cut_short_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        load_policy(saved)
