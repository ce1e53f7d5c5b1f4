"""Read a history: features and scenarios as checked matrices that describe the same rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..forecast.features import Encoder
from ..model.arrays import Array, Model
from ..model.inputs import align, as_matrix, same_length, shortlist
from ..solve.two_stage import TwoStage


def read_history(
    problem: TwoStage, X: Any, xi: Any, takes_nan: bool = False
) -> tuple[Encoder, Array, Array, pd.Index | None]:
    """The encoder of ``X``, the features, the scenarios in the order of ``X``, and their labels if any."""
    encoder = Encoder.learn(X)
    features, labels = encoder(X)
    scenarios, index = read_scenarios(problem, encoder, features, labels, xi, takes_nan)
    problem._check_history(filled(scenarios), index)
    return encoder, features, scenarios, index


def read_scenarios(
    problem: TwoStage,
    encoder: Encoder,
    features: Array,
    labels: pd.Index | None,
    xi: Any,
    takes_nan: bool = False,
) -> tuple[Array, pd.Index | None]:
    """The scenarios that go with the rows of ``features``, with the known values as their last columns."""
    model = problem.model
    known = known_values(model, encoder, features)
    names = problem.uncertain
    if isinstance(xi, np.ndarray) and xi.shape[1:] == (len(model.uncertain),):
        xi = xi[:, : len(names)]
    outcomes, index = as_matrix(xi, "xi", names, model.named, takes_nan)
    same_length(X=features, xi=outcomes)
    if index is not None:
        order = align(np.arange(len(index)), index, labels, "xi")
        outcomes = outcomes[order]
        index = index[order]
    return np.hstack([outcomes, known]), index


def filled(xi: Array) -> Array:
    """The scenarios for checks of the model: NaN is replaced by its column's mean, or else by zero."""
    is_missing = np.isnan(xi)
    means = np.nansum(xi, axis=0) / np.maximum((~is_missing).sum(axis=0), 1)
    return np.where(is_missing, means, xi)


def known_values(model: Model, encoder: Encoder, features: Array) -> Array:
    """The columns of the encoded features that hold what is known when deciding."""
    names = encoder.names if model.known else []
    if missing := [name for name in model.known if name not in names]:
        raise ValueError(
            f"X has no column of numbers named {shortlist(missing)}. Known values are read from X by name, "
            "so pass a DataFrame that holds them"
        )
    return features[:, [names.index(name) for name in model.known]]
