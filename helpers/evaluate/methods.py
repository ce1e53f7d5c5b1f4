"""The methods that the experiments compare, by their labels."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from .. import policies
from ..policies.base import Policy
from ..solve import TwoStage

#: The labels of the paper's seven methods (Table 1).
PAPER_METHODS = ("AD", "M5+AD", "LS", "CART", "SAA", "KNN", "ER-SAA")

#: The labels of LiftedAD, AutoAD and Spline AD, which this book adds to the experiments.
NEW_METHODS = ("LiftedAD", "AutoAD", "Spline AD")

#: Baselines on the splines of "Spline AD", and on a forest.
FAIR_BASELINES = ("Spline LS", "Spline ER-SAA", "ForestSAA")

#: The methods that need a history in time. "Rolling LS" plans for RollingAD's forecast, without a margin.
ROLLING_METHODS = ("RollingAD", "Rolling LS")

#: Every label that ``compare`` takes.
METHODS = (*PAPER_METHODS, *NEW_METHODS, *FAIR_BASELINES, *ROLLING_METHODS)

DEFAULT_METHODS = (*PAPER_METHODS, "LiftedAD", "AutoAD")
FORECAST_THEN_PLAN = ("LS", "CART", "Spline LS", "Rolling LS")
FORESIGHT = "Perfect foresight"

_SPLINES = SplineTransformer(degree=2, n_knots=3, knots="quantile", extrapolation="continue")
_SPLINE_REGRESSION = make_pipeline(_SPLINES, LinearRegression())
_METHODS: dict[str, Callable[[TwoStage], Policy]] = {
    "AD": policies.AD,
    "M5+AD": policies.M5AD,
    "LS": policies.LS,
    "CART": policies.CART,
    "SAA": policies.SAA,
    "KNN": policies.KNN,
    "ER-SAA": policies.ERSAA,
    "LiftedAD": policies.LiftedAD,
    "AutoAD": policies.AutoAD,
    "Spline AD": partial(policies.AD, basis=_SPLINES, shrinkage=np.inf),
    "Spline LS": partial(policies.LS, base=_SPLINE_REGRESSION),
    "Spline ER-SAA": partial(policies.ERSAA, base=_SPLINE_REGRESSION),
    "ForestSAA": policies.ForestSAA,
    "RollingAD": policies.RollingAD,
    "Rolling LS": partial(policies.RollingAD, rule="mean forecast"),
}


def make_policy(method: str, problem: TwoStage, **trees: Any) -> Policy:
    """The unfitted policy with this label, without a progress bar. ``trees`` limits CART and M5+AD."""
    policy = clone(_METHODS[method](problem))
    if method in ("CART", "M5+AD"):
        policy.set_params(**trees)
    return policy.set_params(progress=False) if "progress" in policy.get_params() else policy


def check_methods(methods: Iterable[str], *others: str) -> None:
    """Refuse an empty list, a label given twice, and one that is neither a method's nor among ``others``."""
    labels = list(methods)
    known = [*METHODS, *others]
    if not labels or len(set(labels)) < len(labels) or not set(labels) <= set(known):
        raise ValueError(f"methods must be a list of distinct labels among {known}, not {methods!r}")
