"""A user's own scikit-learn estimators: a ``basis`` that expands features, or a ``base`` that forecasts."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ..model.arrays import Array
from ..model.inputs import as_matrix
from .features import Encoder

FOLDS = 5  # each out-of-fold forecast has seen four fifths of the rows, so it errs about as the final one


def fit_basis(basis: Any, encoder: Encoder, X: Array, Y: Array) -> Any:
    """A fitted copy of the transformer, if there is one."""
    if basis is None:
        return None
    if not hasattr(basis, "transform"):
        raise ValueError(f"basis must be a scikit-learn transformer, not {basis!r}")
    return clone(basis).fit(input_for(basis, encoder, X), _flat_if_single(Y))


def expand(basis: Any, encoder: Encoder, X: Array) -> Array:
    """The output of a fitted basis; without one, the features themselves."""
    if basis is None:
        return X
    return as_matrix(basis.transform(input_for(basis, encoder, X)), "the output of basis")[0]


def fit_base(base: Any, encoder: Encoder, X: Array, Y: Array) -> Any:
    """A copy of the regressor, fitted to all rows."""
    return _for_all_targets(base, Y).fit(input_for(base, encoder, X), _flat_if_single(Y))


def out_of_fold(base: Any, encoder: Encoder, X: Array, Y: Array) -> Array:
    """An out-of-sample forecast of each row, by a copy of the regressor that did not see it."""
    regressor = _for_all_targets(base, Y)
    if len(X) < 2:
        raise ValueError("a base regressor needs at least 2 training rows, for out-of-fold predictions")
    folds = KFold(min(FOLDS, len(X)), shuffle=True, random_state=0)
    forecast = cross_val_predict(regressor, input_for(base, encoder, X), _flat_if_single(Y), cv=folds)
    return as_matrix(forecast.reshape(Y.shape), "the forecast of base")[0]


def forecast_of(base: Any, encoder: Encoder, X: Array) -> Array:
    """What a fitted regressor forecasts, with a column for each target."""
    forecast = base.predict(input_for(base, encoder, X))
    return as_matrix(np.reshape(forecast, (len(X), -1)), "the forecast of base")[0]


def input_for(estimator: Any, encoder: Encoder, X: Array) -> Any:
    """The encoded features as an array, or as a table for an estimator that picks its columns by name.

    A text or date column that it picks is handed over as text or dates, for it to encode in its own way.
    """
    parts = [estimator, *estimator.get_params().values()] if hasattr(estimator, "get_params") else []
    picked = []
    for part in parts:
        if isinstance(part, ColumnTransformer):
            for _, _, columns in part.transformers:
                picked += _names_in(columns, encoder)
    return encoder.table(X, restored=picked) if picked else X


def _names_in(columns: Any, encoder: Encoder) -> list[str]:
    """The names that a step of a ``ColumnTransformer`` may ask for."""
    by_range = isinstance(columns, slice) and str in (type(columns.start), type(columns.stop))
    if callable(columns) or by_range:
        return encoder.columns
    return [str(name) for name in np.ravel(columns) if isinstance(name, str)]


def _for_all_targets(base: Any, Y: Array) -> Any:
    """An unfitted copy, repeated for each target if it cannot take several."""
    if not hasattr(base, "predict"):
        raise ValueError(f"base must be a scikit-learn regressor, not {base!r}")
    last_step = base[-1] if isinstance(base, Pipeline) else base
    if Y.shape[1] == 1 or get_tags(last_step).target_tags.multi_output:
        return clone(base)
    return MultiOutputRegressor(clone(base))


def _flat_if_single(Y: Array) -> Array:
    """scikit-learn wants a single target flat."""
    return Y[:, 0] if Y.shape[1] == 1 else Y
