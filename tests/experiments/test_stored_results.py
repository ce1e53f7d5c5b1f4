"""The tables in book/results are what today's code gives. When this fails, run ``make paper``."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers.evaluate.methods import FAIR_BASELINES, ROLLING_METHODS
from helpers.experiments import (
    NEW_METHODS,
    PAPER_METHODS,
    BikeExperiment,
    SyntheticExperiment,
    load_results,
    run_grid,
)

FOLDER = Path(__file__).resolve().parents[2] / "book" / "results"
METHODS = [*PAPER_METHODS, *NEW_METHODS, *FAIR_BASELINES]
# These stop at a tolerance on a kinked surface, so another CPU's rounding can lead them to another point.
TRAINED = ["AD", "M5+AD", *NEW_METHODS]
# Relative and absolute room, for the other methods and for the trained ones.
ROOM = {"gap": [(0.01, 0.005), (0.2, 0.05)], "cost": [(1e-4, 0), (1e-3, 0)]}


@pytest.fixture(scope="module")
def stored():
    return load_results(FOLDER)[0]


def stale(new, old):
    """The recomputed rows that are absent from the stored table, or far from it."""
    *keys, value = new.columns
    both = new.merge(old, how="left", on=keys, suffixes=("", "_stored"))
    relative, absolute = np.transpose([ROOM[value][method in TRAINED] for method in both["method"]])
    close = (both[value] - both[f"{value}_stored"]).abs() <= both[value].abs() * relative + absolute
    return both[~close].to_dict("records")


def test_the_tables_are_complete_and_at_the_papers_sizes(stored):
    counts = stored["synthetic"].groupby("method")["gap"].count().to_dict()
    assert counts == dict.fromkeys(METHODS, 2 * 3 * 3 * 30)
    splits = stored["bike"].groupby("method")["cost"].count().to_dict()
    assert splits == dict.fromkeys(METHODS, 10 + 10 + 6) | dict.fromkeys(ROLLING_METHODS, 1)
    means = stored["bike_days"].groupby(["model", "demand", "split", "method"], as_index=False)["cost"].mean()
    assert stale(stored["bike"], means) == []
    settings = load_results(FOLDER)[1]["settings"]
    assert settings["shipment"] == SyntheticExperiment("shipment").settings()
    assert settings["resource_allocation"]["instance"] == "published"
    assert len(settings["bike_static"]["features"]) == 6


def test_shipment(stored):
    new = run_grid(SyntheticExperiment("shipment", [2], [100], METHODS, n_covariates=1))["synthetic"]
    assert stale(new, stored["synthetic"]) == []
    assert len(stale(new.assign(gap=1.5 * new["gap"] + 0.1), stored["synthetic"])) == len(METHODS)


@pytest.mark.slow
def test_resource_allocation(stored, data_dir):
    methods = ["AD", "LS", "KNN"]
    sample = SyntheticExperiment(
        "resource_allocation", [1], [100], methods, n_covariates=1, data_dir=data_dir
    )
    assert stale(run_grid(sample)["synthetic"], stored["synthetic"]) == []


def test_bikes_without_features(stored):
    sample = [BikeExperiment(model, methods=["SAA"], splits=[9]) for model in ("static", "consecutive")]
    assert stale(run_grid(*sample)["bike"], stored["bike"]) == []


@pytest.mark.slow
def test_bikes_with_the_weather(stored, data_dir):
    static = BikeExperiment(methods=["AD", "LS"], splits=[0], data_dir=data_dir)
    observed = BikeExperiment("static", "observed", ["LS"], splits=[5], data_dir=data_dir)
    assert stale(run_grid(static, observed)["bike"], stored["bike"]) == []


def test_the_model_with_uncertain_prices():
    script = runpy.run_path(str(FOLDER / "general_models.py"))
    methods = ["LS", "AD", "ER-SAA"]
    new = script["regrets"](script["purchase"], 6, methods)
    old = pd.read_csv(FOLDER / "general_models.csv").query("model == 'purchase' and seed == 6")
    assert new[methods].mean().tolist() == pytest.approx(old[methods].mean().tolist(), rel=0.02)


def test_every_method_is_timed_on_both_models():
    times = pd.read_csv(FOLDER / "run_times.csv")
    counts = times[times["seconds"] > 0].groupby("method").size().to_dict()
    assert counts == dict.fromkeys([*METHODS, *ROLLING_METHODS], 2 * 2) | {"compare": 3}


def test_the_authors_quartiles_are_those_of_their_results(data_dir):
    keys = ["problem", "degree", "n_train", "method"]
    ours = pd.read_csv(FOLDER / "authors_synthetic.csv", index_col=keys).sort_index()
    theirs = pd.read_csv(data_dir / "reference" / "synthetic_gaps.csv", index_col=keys).sort_index()
    pd.testing.assert_frame_equal(ours, theirs[["q25", "median", "q75"]])
