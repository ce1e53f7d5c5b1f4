"""What all policies share: ``fit``, ``decide`` and ``score``, on checked inputs.

Inside a policy, ``X`` is the matrix of encoded features. ``xi`` has a column for each quantity of the
model: first those to forecast, then the known values, which are among the features too.

A policy is a dataclass of its arguments, which leaves comparing and printing to scikit-learn. What it learns
has a name that ends in an underscore.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from ..forecast.features import Encoder, as_table
from ..model.arrays import Array
from ..model.inputs import as_matrix, as_weights, shortlist
from ..solve.engine import Engine
from ..solve.failures import check_plans
from ..solve.two_stage import TwoStage, check_problem, labelled
from .guard import Guard, is_forecast
from .history import filled, known_values, read_history, read_scenarios

BAR_DELAY = 2  # seconds of work before a progress bar appears


class Policy(BaseEstimator, ABC):
    """A rule from features to first-stage decisions, as a scikit-learn estimator."""

    problem: TwoStage
    encoder_: Encoder
    guard_: Guard
    n_features_in_: int
    _takes_nan = False  # in xi, for a value that was not observed

    def fit(self, X: Any, xi: Any = None, *, y: Any = None) -> Self:
        """Learn from features ``X`` and the scenarios ``xi`` that came with them, one row per observation.

        Text and date columns of a DataFrame are encoded, and known values are read from it by name. Rows
        with the same labels in another order are aligned. Every observation must be feasible in the model.
        ``y`` is scikit-learn's name for ``xi``.
        """
        check_problem(self.problem)
        encoder, features, observed, index = read_history(self.problem, X, _either(xi, y), self._takes_nan)
        scenarios = filled(observed)
        problem = self.problem._sized_for(scenarios)
        engine = Engine(problem.model)  # cold, so that a fit depends on nothing but its data
        self._check_rows(engine, scenarios, index)

        # A copy is fitted, and then takes this one's place: a fit that fails leaves the last one intact.
        fitted = self._prepared(engine, encoder, scenarios)
        fitted.problem = problem
        fitted._fit_table(engine, X, features, observed)  # the method itself: see each policy's _fit
        unlearnt = {key: value for key, value in vars(self).items() if not key.endswith("_")}
        self.__dict__ = unlearnt | vars(fitted)
        return self

    def decide(self, X: Any) -> Any:
        """The first-stage decision for each row of ``X``, with a column for each first-stage variable."""
        check_is_fitted(self)
        features, index = self.encoder_(X)
        decisions = self._decide(Engine(self.problem.model), features)
        return labelled(decisions, index, self.problem.first_stage)

    def score(self, X: Any, xi: Any = None, sample_weight: Any = None, *, y: Any = None) -> float:
        """The mean profit, or minus the mean cost, of the decisions: higher is better."""
        decisions = np.asarray(self.decide(X))
        features, labels = self.encoder_(X)
        scenarios, index = read_scenarios(self.problem, self.encoder_, features, labels, _either(xi, y))
        values = self.problem.cost(decisions, labelled(scenarios, index, list(self.problem.model.uncertain)))
        weights = as_weights(sample_weight, scenarios, labels if index is None else index)
        return -self.problem.model.sense * float(weights @ np.asarray(values))

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The columns of ``X`` in training. As in scikit-learn, it exists only if they had names."""
        if not self.encoder_.named:
            raise AttributeError("feature_names_in_ is not set, since the columns of X had no names")
        return np.array(self.encoder_.columns, dtype=object)

    def _check_rows(self, engine: Engine, xi: Array, index: Any) -> None:
        """Refuse a history with a row that has no plan."""
        check_plans(engine.model, engine.plan(xi).value, xi, index)

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        """Learn from encoded features and checked scenarios."""
        raise NotImplementedError

    def _decide(self, engine: Engine, X: Array) -> Array:
        """The decision for each row of encoded features."""
        raise NotImplementedError

    def _prepared(self, engine: Engine, encoder: Encoder, xi: Array) -> Self:
        """A copy that has what every policy learns, and is ready for ``_fit``."""
        copy = type(self)(**self.get_params(deep=False))
        copy.encoder_ = encoder
        copy.n_features_in_ = len(encoder.columns)
        copy.guard_ = Guard.learn(engine, xi, getattr(self, "clip", True))
        return copy

    def _fit_table(self, engine: Engine, table: Any, X: Array, xi: Array) -> None:
        """A policy that needs the dates in ``table``, the features as given, replaces this method."""
        self._fit(engine, X, xi)

    def _targets(self, xi: Array) -> Array:
        """The columns that have to be forecast."""
        return xi[:, : is_forecast(self.problem.model).sum()]

    def _known(self, X: Array) -> Array:
        return known_values(self.problem.model, self.encoder_, X)

    def _with_known(self, forecast: Array, X: Array) -> Array:
        """Complete scenarios, from a forecast and the known values in each row of ``X``."""
        return np.hstack([forecast, self._known(X)])

    def _check_number(self, name: str, least: float, integer: bool = False, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if not isinstance(value, Integral if integer else Real) or not float(value) >= least:
            kind = "an integer" if integer else "a number"
            raise ValueError(f"{name} must be {kind} of at least {least}, not {value!r}")


class ForecastPolicy(Policy):
    """A policy that forecasts one scenario and plans as if it were certain (80)."""

    def predict(self, X: Any) -> Any:
        """The scenario that the policy plans for, at each row of ``X``, with a column for each quantity."""
        check_is_fitted(self)
        features, index = self.encoder_(X)
        forecast = self._with_known(self._forecast(features), features)
        guarded, _ = self.guard_.plan(Engine(self.problem.model), forecast)
        return labelled(self._targets(guarded), index, self.problem.uncertain)

    def _decide(self, engine: Engine, X: Array) -> Array:
        forecast = self._with_known(self._forecast(X), X)
        return self.guard_.decide(engine, forecast)

    @abstractmethod
    def _forecast(self, X: Array) -> Array:
        """The forecast for each row, without the known values."""


def final_policy(estimator: Any, what: str, problem: TwoStage | None = None) -> Policy:
    """The policy itself, or the last step of a pipeline. It must suit ``problem``, if that is given."""
    policy = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if not isinstance(policy, Policy):
        raise ValueError(f"{what} must be a policy, such as AD(problem), not {policy!r}")
    for side in ("first_stage", "uncertain") if problem else ():
        if getattr(policy.problem, side, None) != getattr(problem, side):
            raise ValueError(f"{what} is for another problem: its {side} names differ")
    return policy


def decisions_of(estimator: Any, X: Any) -> Any:
    """``decide``, also for a pipeline that ends in a policy."""
    if not isinstance(estimator, Pipeline):
        return estimator.decide(X)
    policy = estimator[-1]
    transformed = estimator[:-1].transform(X) if len(estimator) > 1 else X
    if known := list(policy.problem.model.known):
        before = as_matrix(as_table(X), "X", known)[0]
        after = as_matrix(transformed, "the output of the pipeline", known)[0]
        if not np.array_equal(before, after):
            raise ValueError(
                f"the pipeline changes the known values {shortlist(known)}; let them pass through as they are"
            )
    return policy.decide(transformed)


def foresight_costs(engine: Engine, xi: Array) -> Array:
    """The cost of each scenario after the plan for that very scenario: no policy does better."""
    return engine.cost(engine.plan(xi).outputs, xi).value


def progress_bar(steps: Iterable[Any] | None, label: str, shown: bool, **options: Any) -> tqdm:
    """A bar that appears only once the work has taken a while."""
    if not shown:
        options["disable"] = True
    return tqdm(steps, desc=label, delay=BAR_DELAY, leave=False, **options)


def _either(xi: Any, y: Any) -> Any:
    if xi is not None and y is not None:
        raise ValueError("xi and y are two names for the scenarios; pass only one of them")
    return y if xi is None else xi
